"""Lay out a map's panels: a block for each of its columns, with a panel for each layer."""

import math
import textwrap
from typing import Any

import numpy as np

from spatialcp._plots.canvas import Axes, Figure
from spatialcp._typing import Array

_MOST_IN_A_ROW = 6
_LETTERS_AN_INCH = 11
# In inches.
_LONG_SIDE = 5.0  # of a panel
_SHORTEST_LONG_SIDE = 2.2
_ROW = 13.0  # the width that a stack's panels share
_BAR = 0.9  # beside a panel, for its colours
_GAP = 0.2  # beside a panel that has no bar
_TITLE = 0.55  # above each further row
_LABELS = 1.0  # around all the panels
# As shares of an Axes that is divided.
_INSET_GAP = 0.06
_INSET_TITLE = 0.2


def check_axes(ax: Any, n_columns: int, n_layers: int) -> None:
    if ax is None:
        return
    is_axes = all(hasattr(each, "inset_axes") for each in np.ravel(ax))
    if is_axes and np.size(ax) in (n_columns, n_columns * n_layers):
        return
    wanted = "a pair of axes" if n_columns == 2 else f"{n_columns} axes"
    remedy = "Give one for each column named in what="
    if n_layers > 1:
        remedy += (
            f", or {n_columns * n_layers}: one for each of those and each of {n_layers} layers"
        )
    raise ValueError(f"ax={ax!r} is not {wanted}. {remedy}.")


def row_length(n_layers: int) -> int:
    """Of a block whose rows are as even as they can be."""
    n_rows = math.ceil(n_layers / _MOST_IN_A_ROW)
    return math.ceil(n_layers / n_rows)


def new_panels(n_columns: int, n_layers: int) -> Array:
    """With a row for each column, in a new figure. A lone layer's panels stand side by side."""
    import matplotlib.pyplot as plt

    if n_layers == 1:
        _, panels = plt.subplots(1, n_columns, layout="compressed", squeeze=False, sharey=True)
        return np.asarray(panels.T)
    across = row_length(n_layers)
    down = n_columns * math.ceil(n_layers / across)
    _, panels = plt.subplots(down, across, layout="compressed", squeeze=False)
    blocks = panels.reshape(n_columns, -1)
    for spare in blocks[:, n_layers:].flat:
        spare.remove()
    return np.asarray(blocks[:, :n_layers])


def given_panels(ax: Any, n_columns: int, n_layers: int) -> Array:
    """The user's axes, with a row for each column."""
    panels = np.asarray(ax, dtype=object)
    if n_columns != n_layers and panels.shape == (n_layers, n_columns):
        return panels.T
    return panels.reshape(n_columns, n_layers)


def divide(ax: Axes, n_layers: int) -> list[Axes]:
    """Small panels within one Axes, whose labels then serve them all."""
    across = math.ceil(math.sqrt(n_layers))
    down = math.ceil(n_layers / across)
    size = ((1 - _INSET_GAP) / across, (1 - _INSET_TITLE) / down)
    panels = []
    for layer in range(n_layers):
        row, column = divmod(layer, across)
        corner = ((column + _INSET_GAP / 2) / across, 1 - (row + 1) / down)
        panels.append(ax.inset_axes((*corner, *size)))
    ax.set(xticks=[], yticks=[], frame_on=False)
    return panels


def fit_figure(figure: Figure, panels: Array, key: str) -> None:
    """Size a new figure to the shape of its map, and write the `key` below."""
    n_columns, n_layers = panels.shape
    if n_layers == 1:
        width, height = _panel_size(panels[0, 0], _LONG_SIDE)
        room = width + _BAR
        figure.set_size_inches(n_columns * room + _LABELS, height + 1.3 * _LABELS)
        n_ticks = int(width)
    else:
        across = row_length(n_layers)
        down = n_columns * math.ceil(n_layers / across)
        long_side = np.clip(_ROW / max(across, down), _SHORTEST_LONG_SIDE, _LONG_SIDE)
        width, height = _panel_size(panels[0, 0], long_side)
        room = max(width, _SHORTEST_LONG_SIDE - _BAR) + _GAP
        whole_height = down * (height + _TITLE) + _LABELS
        figure.set_size_inches(across * room + _BAR + _LABELS, whole_height)
        n_ticks = int(0.7 * width)  # no bar parts the labels of neighbours
    figure.supxlabel(_wrapped(key, figure.get_figwidth()), size="small")
    for panel in panels.flat:
        panel.label_outer()
        panel.locator_params(axis="x", nbins=max(n_ticks, 2))
        lines = panel.get_title().splitlines() if n_layers > 1 else [panel.get_title()]
        panel.set_title("\n".join(_wrapped(line, room) for line in lines), size="medium")


def _panel_size(panel: Axes, long_side: float) -> tuple[float, float]:
    aspect = panel.get_aspect()
    tallness = 1.0 if aspect == "auto" else aspect * panel.get_data_ratio()
    width, height = long_side * np.clip([1 / tallness, tallness], 0.2, 1)
    return width, height


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, int(_LETTERS_AN_INCH * inches))
