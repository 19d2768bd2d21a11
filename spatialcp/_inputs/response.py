"""Read a formula's left-hand side as its family wants it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialcp._formula.design import Design, LeftSide
from spatialcp._formula.formula import Formula
from spatialcp._notices import Notices, listed
from spatialcp._typing import Array

_LARGEST_COUNT = 2.0**53  # floats skip whole numbers beyond it


class Response(NamedTuple):
    """A binomial one is the share of its `trials` that were the `event`."""

    values: Array
    trials: Array | None = None
    event: str | None = None
    labels: tuple[str, ...] = ()  # as the data spell them: the other, then the event


class ResponseReader(ABC):
    """The part of a family that the inputs need."""

    name: str

    @abstractmethod
    def read(self, left: LeftSide, labels: pd.Index) -> Response: ...

    @abstractmethod
    def separate_offset(
        self, designs: Sequence[Design], formulas: list[Formula], response: Array, notices: Notices
    ) -> tuple[Array | None, list[Design]]:
        """The offset that is to be taken from the response, and the designs without it."""

    def stabilised(self, values: Array) -> Array:
        """On a scale where large values are no more spread out than small ones."""
        return values


def one_response(lefts: Sequence[LeftSide], family: ResponseReader, labels: pd.Index) -> Response:
    first, *others = (family.read(left, labels) for left in lefts)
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


def one_column(left: LeftSide) -> Array:
    if left.levels and left.levels != ["False", "True"]:
        remedy = "Convert it to numbers" + ", or use family='binomial'" * (len(left.levels) == 2)
        raise ValueError(
            f"The response must be numeric, but {left.name!r} holds categories "
            f"({listed(left.levels)}). {remedy}."
        )
    if left.values.shape[1] > 1:
        raise ValueError(
            f"The response {left.name!r} must be one column of numbers. Compute it as one, or "
            "for cbind(successes, failures) use family='binomial'."
        )
    return left.values[:, 0]


def refuse_rows(left: LeftSide, bad: Array, labels: pd.Index, need: str, remedy: str) -> None:
    if bad.any():
        rows = np.flatnonzero(bad.any(axis=1))
        others = ", and 1 other row is like it" * (len(rows) == 2)
        others += f", and {len(rows) - 1:,} other rows are like it" * (len(rows) > 2)
        raise ValueError(
            f"{need}, but {left.name} is {left.values[bad][0]:.10g} in row "
            f"{listed(labels[rows[:1]])}{others}. {remedy}"
        )


def whole_counts(left: LeftSide, labels: pd.Index, family: str, remedy: str) -> Array:
    values = left.values
    whole = np.round(left.values)
    bad = (whole < 0) | (np.abs(values - whole) > 1e-9) | (whole > _LARGEST_COUNT)
    refuse_rows(left, bad, labels, f"family={family!r} needs whole numbers of 0 or more", remedy)
    return np.asarray(whole + 0.0)
