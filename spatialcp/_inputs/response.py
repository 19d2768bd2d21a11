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
_ROUNDING = 1e-14  # of the largest value; arithmetic on a constant leaves this much spread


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
    def read(self, left: LeftSide, index: pd.Index) -> Response: ...

    @abstractmethod
    def separate_offset(
        self, designs: Sequence[Design], formulas: list[Formula], response: Array, notices: Notices
    ) -> tuple[Array | None, list[Design]]:
        """The offset that is to be taken from the response, and the designs without it."""

    def stabilised(self, values: Array) -> Array:
        """On a scale where large values are no more spread out than small ones."""
        return values


def one_response(lefts: Sequence[LeftSide], family: ResponseReader, index: pd.Index) -> Response:
    first_left, *other_lefts = lefts
    first, *others = (family.read(left, index) for left in lefts)
    _refuse_constant(first_left, first)
    for left, other in zip(other_lefts, others, strict=True):
        is_close = np.allclose(other.values, first.values, rtol=1e-12, atol=0)
        if not (is_close and np.array_equal(other.trials, first.trials)):  # type: ignore[arg-type]
            raise ValueError(
                f"The formulas have different responses, {first_left.name!r} and {left.name!r}, "
                "whose errors cannot be compared. Give them the same response."
            )
    return first


def _refuse_constant(left: LeftSide, response: Response) -> None:
    if np.ptp(response.values) > _ROUNDING * np.abs(response.values).max():
        return
    if not left.levels:
        value = f"{left.values[0, 0]:g}"
    elif response.values[0] > 0:
        value = left.levels[-1]
    else:
        value = left.levels[0]
    raise ValueError(
        f"The response {left.name!r} is constant ({value} in every row), so there is "
        "nothing to predict. Check the column."
    )


def one_column(left: LeftSide) -> Array:
    if left.levels and left.levels != ["False", "True"]:
        alternative = ", or use family='binomial'" if len(left.levels) == 2 else ""
        raise ValueError(
            f"The response must be numeric, but {left.name!r} holds categories "
            f"({listed(left.levels)}). Convert it to numbers{alternative}."
        )
    if left.values.shape[1] > 1:
        raise ValueError(
            f"The response {left.name!r} must be one column of numbers. Compute it as one, or "
            "for cbind(successes, failures) use family='binomial'."
        )
    return left.values[:, 0]


def refuse_rows(left: LeftSide, bad: Array, index: pd.Index, need: str, remedy: str) -> None:
    if not bad.any():
        return
    rows = np.flatnonzero(bad.any(axis=1))
    if len(rows) == 1:
        others = ""
    elif len(rows) == 2:
        others = ", and 1 other row is like it"
    else:
        others = f", and {len(rows) - 1:,} other rows are like it"
    raise ValueError(
        f"{need}, but {left.name} is {left.values[bad][0]:.10g} in row "
        f"{listed(index[rows[:1]])}{others}. {remedy}"
    )


def whole_counts(left: LeftSide, index: pd.Index, family: str, remedy: str) -> Array:
    whole = np.round(left.values)
    bad = (whole < 0) | (np.abs(left.values - whole) > 1e-9) | (whole > _LARGEST_COUNT)
    refuse_rows(left, bad, index, f"family={family!r} needs whole numbers of 0 or more", remedy)
    return np.asarray(whole + 0.0)  # which turns -0.0 into 0.0
