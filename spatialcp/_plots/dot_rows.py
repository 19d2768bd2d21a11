"""Charts with a row of dots for each estimate, which one wild value must not flatten."""

from typing import Any

import numpy as np

from spatialcp._plots import canvas
from spatialcp._plots.canvas import Axes
from spatialcp._reports.panels import number
from spatialcp._typing import Array

_WILD = 12  # times a typical value
_GAP = 9  # in points, between an arrow and its number


def set_limits(ax: Axes, values: Array, *, always: Array, typical: float) -> tuple[float, float]:
    """Set and return limits that hold zero, `always`, and the `values` that are not wild."""
    values = values[np.isfinite(values)]
    tame = values[np.abs(values) <= _WILD * typical]
    shown = np.concatenate([tame, always, [0.0]])
    margin = 0.06 * (np.ptp(shown) or 1.0)
    return ax.set_xlim(shown.min() - margin / 2, shown.max() + margin)


def mark(ax: Axes, values: Any, rows: Any, limits: tuple[float, float], **style: Any) -> None:
    """A value beyond the limits is an arrow at the edge, with its number."""
    values = np.atleast_1d(values)
    rows = np.atleast_1d(rows)
    left, right = limits
    is_within = (values >= left) & (values <= right)
    ax.plot(values[is_within], rows[is_within], linestyle="none", **style)
    for value, row in zip(values[~is_within], rows[~is_within], strict=True):
        is_right = value > 0
        edge = right if is_right else left
        arrow = ">" if is_right else "<"
        ax.plot(edge, row, arrow, color=style["color"], clip_on=False, scalex=False)
        ax.annotate(
            number(value, 3),
            xy=(edge, row),
            xytext=(-_GAP if is_right else _GAP, 0),
            textcoords="offset points",
            horizontalalignment="right" if is_right else "left",
            verticalalignment="center",
            fontsize="x-small",
            backgroundcolor="w",
        )


def label_rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), [canvas.plain(label, 30) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)
