"""What all plots share. Colour never carries meaning alone, and matplotlib loads on first use."""

import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialcp._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

# Okabe and Ito's palette, which survives the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
MARKERS = "os^DvP<X>*"
DASHES = ("-", "--", "-.", ":")
GREY = "#777777"
LEGEND: dict[str, Any] = {"fontsize": "small", "frameon": False}
MOST_POINTS = 50_000  # more only overlap
MOST_VECTOR_POINTS = 5_000  # more make a PDF slow to open
_LEGEND_ROWS = 20


def plain(label: Any, width: int = 70) -> str:
    """A user's label, safe from mathtext and from the legend's rule on underscores."""
    text = textwrap.fill(str(label), width).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def thinned(count: int) -> Array:
    """Which of so many points to draw, in an order that favours none."""
    return np.random.default_rng(0).permutation(count)[:MOST_POINTS]


def axes(ax: Axes | None, *, height: float = 4.0, width: float = 6.4) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_beside(ax: Axes, **style: Any) -> None:
    """Outside the axes, where it can cover no data."""
    _, labels = ax.get_legend_handles_labels()
    columns = 1 + len(labels) // _LEGEND_ROWS
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), ncols=columns, **LEGEND, **style)


def legend_below(ax: Axes) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, **LEGEND)


def finish(ax: Axes, *, x: str, y: str, title: str) -> Figure:
    """Label the axes, and give the figure that a plot method returns."""
    ax.set(xlabel=plain(x), ylabel=plain(y, 45), title=plain(title))
    return figure_of(ax)


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if the axes are in a subfigure, to be shown once in a notebook."""
    parent: Any = ax.figure
    figure = parent.figure
    if _is_shown_inline(figure):
        figure._repr_mimebundle_ = partial(_close_when_shown, figure)
    return figure


def _is_shown_inline(figure: Figure) -> bool:
    import matplotlib

    return figure.canvas.manager is not None and matplotlib.get_backend().endswith("inline")


def _close_when_shown(figure: Figure, **options: Any) -> None:
    """A notebook shows a cell's value, and then shows and closes each figure that is still open.

    IPython calls this as it shows the figure, and given None it draws the figure as usual.
    """
    import matplotlib.pyplot as plt

    plt.close(figure)
