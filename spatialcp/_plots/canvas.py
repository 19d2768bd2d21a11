"""What all plots share. Colour never carries meaning alone, and matplotlib loads on first use."""

import textwrap
from typing import TYPE_CHECKING, Any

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


def plain(label: Any, width: int = 70) -> str:
    """A user's label, safe from mathtext and from the legend's rule on underscores."""
    text = textwrap.fill(str(label), width).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def axes(ax: Axes | None, height: float = 4.0, width: float = 6.4) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_beside(ax: Axes, **style: Any) -> None:
    """Outside the axes, where it can cover no data."""
    columns = 1 + len(ax.get_legend_handles_labels()[1]) // 20
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), ncols=columns, **LEGEND, **style)


def legend_below(ax: Axes) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, **LEGEND)


def finish(ax: Axes, x: str, y: str, title: str) -> Figure:
    ax.set(xlabel=plain(x), ylabel=plain(y, 45), title=plain(title))
    figure: Any = ax.figure
    return figure.figure
