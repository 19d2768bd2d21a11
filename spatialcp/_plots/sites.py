"""Maps of the sites: their residuals and their folds."""

from itertools import cycle

import numpy as np
import pandas as pd

from spatialcp._geometry import site_numbers
from spatialcp._plots import canvas
from spatialcp._plots.canvas import COLOURS, GREY, MARKERS, Axes, Figure
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


def site_axes(sites: Sites, ax: Axes | None) -> tuple[Axes, Array, Array, list[str]]:
    """Axes, each row's site, the sites' positions, and the axis labels."""
    ax = canvas.axes(ax, 4.8)
    site_of_row = site_numbers(sites.horizontal)
    positions = np.zeros((sites.count, 2))
    positions[site_of_row, : len(sites.names)] = sites.values[:, :2]
    if sites.lonlat:
        east = positions[:, 0] % 360
        centred = (positions[:, 0] + 180) % 360 - 180
        positions[:, 0] = east if np.ptp(east) < np.ptp(centred) - 1e-6 else centred
        ax.set_aspect(1 / max(np.cos(np.radians(positions[:, 1].mean())), 0.1), "datalim")
    elif len(sites.names) > 1:
        ax.set_aspect("equal", "datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="x", nbins=5)
    return ax, site_of_row, positions, [*sites.names, ""][:2]


def thinned(count: int) -> Array:
    return np.random.default_rng(0).permutation(count)[: canvas.MOST_POINTS]


def point_size(count: int) -> float:
    return float(np.clip(6000 / count, 1, 30))


def residual_map(sites: Sites, residuals: Array, name: str, ax: Axes | None) -> Figure:
    ax, site_of_row, positions, labels = site_axes(sites, ax)
    means = np.bincount(site_of_row, residuals) / np.bincount(site_of_row)
    shown = thinned(sites.count)
    limit = float(np.quantile(np.abs(means), 0.99)) or 1.0
    x, y = positions[shown].T
    size = point_size(len(shown))
    edge = 0.3 * (len(shown) < 2000)
    dots = ax.scatter(x, y, size, means[shown], cmap="RdBu_r", ec=GREY, lw=edge)
    dots.set_clim(-limit, limit)
    ax.figure.colorbar(dots, ax=ax, label=canvas.plain(f"Residual of {name}", 45), extend="both")
    is_pooled = len(means) < len(residuals)
    title = f"Mean residual at each of {len(means):,} sites" if is_pooled else "Residuals"
    return canvas.finish(ax, labels[0], labels[1], title)


def fold_map(sites: Sites, folds: pd.Categorical, title: str, ax: Axes | None) -> Figure:
    from matplotlib.transforms import offset_copy

    ax, site_of_row, positions, labels = site_axes(sites, ax)
    present = np.unique(np.column_stack([site_of_row, folds.codes]), axis=0)
    # Where a site's rows fall in several folds, their marks form a ring about it.
    is_mixed = len(present) > 1.1 * sites.count
    shown, codes = present[thinned(len(present))].T
    size = point_size(len(shown))
    figure = ax.figure
    styles = [(-1, "not used", "#BBBBBB", "x")] * bool((codes < 0).any())
    styles += zip(range(len(folds.categories)), folds.categories, cycle(COLOURS), MARKERS)
    for number, (code, name, colour, marker) in enumerate(styles):
        x, y = positions[shown[codes == code]].T
        dots = ax.scatter(x, y, s=size, c=colour, marker=marker, lw=float(code < 0), label=name)
        turn = 2 * np.pi * number / len(styles)
        radius = is_mixed * np.sqrt(size)
        east = radius * np.sin(turn)
        north = radius * np.cos(turn)
        dots.set_offset_transform(offset_copy(ax.transData, figure.figure, east, north, "points"))
    canvas.legend_beside(ax, markerscale=np.sqrt(30 / size))
    title += ": one fold" * ("held out" in folds.categories)
    return canvas.finish(ax, labels[0], labels[1], title)
