"""Maps of the sites: their residuals and their folds."""

from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialcp._plots import canvas
from spatialcp._plots.canvas import COLOURS, GREY, MARKERS, Axes, Figure
from spatialcp._plots.site_axes import finish_map, point_size, site_axes, site_positions
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

_MOST_OUTLINED = 2000  # the outlines of more dots would hide their colours


class _FoldStyle(NamedTuple):
    code: int
    name: str
    colour: str
    marker: str
    linewidth: float = 0.0


_UNUSED = _FoldStyle(code=-1, name="not used", colour="#BBBBBB", marker="x", linewidth=1.0)


def residual_map(sites: Sites, residuals: Array, name: str, ax: Axes | None) -> Figure:
    site_of_row, positions = site_positions(sites)
    ax = site_axes(ax, sites, positions)
    means = np.bincount(site_of_row, residuals) / np.bincount(site_of_row)
    shown = canvas.thinned(sites.count)
    x, y = positions[shown].T
    dots = ax.scatter(
        x,
        y,
        s=point_size(len(shown)),
        c=means[shown],
        cmap="RdBu_r",
        edgecolor=GREY,
        linewidth=0.3 if len(shown) < _MOST_OUTLINED else 0.0,
    )
    limit = float(np.quantile(np.abs(means), 0.99)) or 1.0
    dots.set_clim(-limit, limit)
    ax.figure.colorbar(dots, ax=ax, label=canvas.plain(f"Residual of {name}", 45), extend="both")
    is_pooled = len(means) < len(residuals)
    title = f"Mean residual at each of {len(means):,} sites" if is_pooled else "Residuals"
    return finish_map(ax, sites, title)


def fold_map(sites: Sites, folds: pd.Categorical, title: str, ax: Axes | None) -> Figure:
    from matplotlib.transforms import offset_copy

    site_of_row, positions = site_positions(sites)
    ax = site_axes(ax, sites, positions)
    pairs = np.unique(np.column_stack([site_of_row, folds.codes]), axis=0)
    shown, codes = pairs[canvas.thinned(len(pairs))].T
    size = point_size(len(shown))
    # Where a site's rows fall in several folds, their marks form a ring about it.
    is_mixed = len(pairs) > 1.1 * sites.count
    radius = np.sqrt(size) if is_mixed else 0.0
    styles = _fold_styles(folds, has_unused=(codes == _UNUSED.code).any())
    for position, style in enumerate(styles):
        x, y = positions[shown[codes == style.code]].T
        dots = ax.scatter(
            x,
            y,
            s=size,
            c=style.colour,
            marker=style.marker,
            linewidth=style.linewidth,
            label=style.name,
        )
        angle = 2 * np.pi * position / len(styles)
        on_ring = offset_copy(
            ax.transData,
            fig=ax.figure.figure,
            x=radius * np.sin(angle),
            y=radius * np.cos(angle),
            units="points",
        )
        dots.set_offset_transform(on_ring)
    canvas.legend_beside(ax, markerscale=np.sqrt(30 / size))
    if "held out" in folds.categories:
        title += ": one fold"
    return finish_map(ax, sites, title)


def _fold_styles(folds: pd.Categorical, has_unused: bool) -> list[_FoldStyle]:
    styles = [_UNUSED] if has_unused else []
    for code, (name, colour, marker) in enumerate(zip(folds.categories, cycle(COLOURS), MARKERS)):
        styles.append(_FoldStyle(code=code, name=name, colour=colour, marker=marker))
    return styles
