"""Read a formula's left-hand side as its family wants it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialcp._notices import counted, listed
from spatialcp._typing import Array

FAMILIES = ("gaussian", "poisson", "binomial")
_LARGEST_COUNT = 2.0**53


class LeftSide(NamedTuple):
    """Columns of numbers; or, if there are `levels`, one column of positions in them."""

    name: str
    values: Array
    levels: list[str] | None = None


@dataclass(frozen=True)
class Response:
    """A binomial one is the share of its `trials` that were the `event`."""

    values: Array
    trials: Array | None = None
    event: str | None = None


def one_response(lefts: Sequence[LeftSide], family: str, labels: pd.Index) -> Response:
    first, *others = (_read(left, family, labels) for left in lefts)
    if np.ptp(first.values) <= 1e-14 * np.abs(first.values).max():
        value = (lefts[0].levels or [f"{lefts[0].values[0, 0]:g}"])[int(first.values[0] > 0) * -1]
        raise ValueError(
            f"The response {lefts[0].name!r} is constant ({value} in every row), so there is "
            "nothing to predict. Check the column."
        )
    for left, other in zip(lefts[1:], others, strict=True):
        is_close = np.allclose(other.values, first.values, rtol=1e-12, atol=0)
        if not (is_close and np.array_equal(other.trials, first.trials)):  # type: ignore[arg-type]
            raise ValueError(
                f"The formulas have different responses, {lefts[0].name!r} and {left.name!r}, "
                "whose errors cannot be compared. Give them the same response."
            )
    return first


def _read(left: LeftSide, family: str, labels: pd.Index) -> Response:
    width = left.values.shape[1]
    if family == "binomial" and width <= 2:
        return _of_trials(left, labels) if width == 2 else _of_labels(left, labels)
    if left.levels not in (None, ["False", "True"]):
        assert left.levels is not None
        remedy = "Convert it to numbers" + ", or use family='binomial'" * (len(left.levels) == 2)
        raise ValueError(
            f"The response must be numeric, but {left.name!r} holds categories "
            f"({listed(left.levels)}). {remedy}."
        )
    if width > 1:
        raise ValueError(
            f"The response {left.name!r} must be one column of numbers. Compute it as one, or "
            "for cbind(successes, failures) use family='binomial'."
        )
    if family == "poisson":
        remedy = "Give the counts as they were made, with any effort as offset(log(effort))."
        return Response(_counts(left, labels, family, remedy)[:, 0])
    return Response(left.values[:, 0])


def _refuse(left: LeftSide, bad: Array, labels: pd.Index, need: str, remedy: str) -> None:
    if bad.any():
        rows = np.flatnonzero(bad.any(axis=1))
        others = f", and {counted(len(rows) - 1, 'other row')} is like it" * (len(rows) == 2)
        others += f", and {len(rows) - 1:,} other rows are like it" * (len(rows) > 2)
        raise ValueError(
            f"{need}, but {left.name} is {left.values[bad][0]:.10g} in row "
            f"{listed(labels[rows[:1]])}{others}. {remedy}"
        )


def _counts(left: LeftSide, labels: pd.Index, family: str, remedy: str) -> Array:
    values, whole = left.values, np.round(left.values)
    bad = (whole < 0) | (np.abs(values - whole) > 1e-9) | (whole > _LARGEST_COUNT)
    _refuse(left, bad, labels, f"family={family!r} needs whole numbers of 0 or more", remedy)
    return np.asarray(whole + 0.0)


def _of_trials(left: LeftSide, labels: pd.Index) -> Response:
    counts = _counts(left, labels, "binomial", "Write cbind(successes, trials - successes).")
    trials = counts.sum(axis=1)
    if not trials.all():
        raise ValueError(
            f"{left.name} has no trials in {counted((trials == 0).sum(), 'row')} (index "
            f"{listed(labels[trials == 0])}), so nothing was observed there. Remove them."
        )
    return Response(counts[:, 0] / trials, trials, f"a success, the first column of {left.name}")


def _of_labels(left: LeftSide, labels: pd.Index) -> Response:
    values, levels = left.values[:, 0], left.levels
    if levels is None:
        distinct = np.unique(values)
        if len(distinct) > 2 or (distinct % 1).any():
            remedy = "Give shares as cbind(successes, failures), and counts as I(count > 0)."
            need = "family='binomial' needs 0 or 1, or two labels"
            _refuse(left, ~np.isin(left.values, (0, 1)), labels, need, remedy)
        levels, values = [f"{value:g}" for value in distinct], values > distinct[0]
    if len(levels) > 2:
        raise ValueError(
            f"family='binomial' needs two labels, but {left.name} has {len(levels)}: "
            f"{listed(levels)}. Name the event, as in I({left.name} == {levels[0]!r}) ~ ..."
        )
    label = repr(levels[-1]) if left.levels and levels[-1] != "True" else levels[-1]
    return Response(values.astype(float), np.ones(len(values)), f"{left.name} = {label}")
