"""Checks of a formula's offset(), whether it is added or lies on the scale of a link."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import log_softmax

from spatialcp._formula.design import Design
from spatialcp._formula.formula import Formula
from spatialcp._notices import Notices
from spatialcp._typing import Array

_SHOWS_LOG = re.compile(r"(?i)offset\([^)]*(log|\bln)")
_MOST_OFFSET = 40  # on the log scale, which no real effort reaches


def check_same_offset(designs: Sequence[Design], formulas: list[Formula]) -> None:
    first: Any = designs[0].offset
    for design, formula in zip(designs, formulas, strict=True):
        offset: Any = design.offset
        if not np.array_equal(offset, first):
            raise ValueError(
                f"The formulas {formulas[0].text!r} and {formula.text!r} have different offsets, "
                "but share one covariance. Give them the same offset, or make it a term."
            )


def check_offsets_on_link(designs: Sequence[Design], formulas: list[Formula]) -> None:
    for design, formula in zip(designs, formulas, strict=True):
        if design.offset is None:
            continue
        largest = np.abs(design.offset).max()
        if largest > _MOST_OFFSET:
            raise ValueError(
                f"The offset in formula={formula.text!r} reaches {largest:.4g}, but "
                "it is on the scale of the link. Write offset(log(effort))."
            )


def warn_if_unlogged(offset: Array, counts: Array, text: str, notices: Notices) -> None:
    """A column may hold logarithms already, so the counts decide how loudly to ask."""
    if offset.min() < 0 or _SHOWS_LOG.search(text):
        return
    message = (
        f"The offset in formula={text!r} is read as a logarithm. If it is the effort itself, "
        "write offset(log(effort))."
    )
    if _fits_better_as_effort(offset, counts):
        notices.warn(message)
    else:
        notices.note(message)


def _fits_better_as_effort(offset: Array, counts: Array) -> bool:
    """By the multinomial likelihood of the counts, given their total."""
    is_positive = offset > 0
    if not is_positive.any():
        return False
    as_effort = log_softmax(np.log(offset[is_positive]))
    as_logarithm = log_softmax(offset[is_positive])
    return bool(counts[is_positive] @ (as_effort - as_logarithm) > 1e-6)
