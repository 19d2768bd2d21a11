"""A formula's offset(), which is added to the prediction or lies on the scale of a link."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax

from spatialcp._formula.design import Design
from spatialcp._formula.formula import Formula
from spatialcp._notices import Notices
from spatialcp._typing import Array

_MOST_OFFSET = 40  # on the log scale, which no real effort reaches


def _offsets(
    designs: Sequence[Design], formulas: list[Formula], has_link: bool
) -> tuple[Array | None, tuple[Design, ...]]:
    """Without a link, an offset is taken from the response, so that every model can have one."""
    for design, formula in zip(designs, formulas, strict=True):
        offset = design.offset
        if has_link and offset is not None and np.abs(offset).max() > _MOST_OFFSET:
            raise ValueError(
                f"The offset in formula={formula.text!r} reaches {np.abs(offset).max():.4g}, but "
                "it is on the scale of the link. Write offset(log(effort))."
            )
        if not has_link and not np.array_equal(offset, designs[0].offset):  # type: ignore[arg-type]
            raise ValueError(
                f"The formulas {formulas[0].text!r} and {formula.text!r} have different offsets, "
                "but share one covariance. Give them the same offset, or make it a term."
            )
    if has_link:
        return None, tuple(designs)
    return designs[0].offset, tuple(replace(design, offset=None) for design in designs)


def _warn_if_unlogged(offset: Array, counts: Array, text: str, notices: Notices) -> None:
    """A column may hold logarithms already, so the counts decide how loudly to ask."""
    if offset.min() < 0 or re.search(r"(?i)offset\([^)]*(log|\bln)", text):
        return
    counts = counts[offset > 0]
    effort = offset[offset > 0]
    gain = counts @ (log_softmax(np.log(effort)) - log_softmax(effort)) if len(effort) else 0
    (notices.warn if gain > 1e-6 else notices.note)(
        f"The offset in formula={text!r} is read as a logarithm. If it is the effort itself, "
        "write offset(log(effort))."
    )
