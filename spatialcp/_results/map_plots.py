"""Maps: of the sites, of their folds, and of predictions."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._geometry import site_numbers
from spatialcp._inputs.sites import Sites
from spatialcp._maps.records import Map
from spatialcp._results import canvas
from spatialcp._results.canvas import COLOURS, GREY, MARKERS, Axes, Figure
from spatialcp._typing import Array

_MOST_CELLS_A_PLACE = 30  # a sparser grid reads better as points


def _map(sites: Sites, ax: Axes | None) -> tuple[Axes, Array, Array, list[str]]:
    """Axes, each row's site, the sites' positions, and the axis labels."""
    ax, site_of_row = canvas.axes(ax, 4.8), site_numbers(sites.horizontal)
    positions = np.zeros((sites.count, 2))
    positions[site_of_row, : len(sites.names)] = sites.values[:, :2]
    if sites.lonlat:
        east, centred = positions[:, 0] % 360, (positions[:, 0] + 180) % 360 - 180
        positions[:, 0] = east if np.ptp(east) < np.ptp(centred) - 1e-6 else centred
        ax.set_aspect(1 / max(np.cos(np.radians(positions[:, 1].mean())), 0.1), "datalim")
    elif len(sites.names) > 1:
        ax.set_aspect("equal", "datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="x", nbins=5)
    return ax, site_of_row, positions, [*sites.names, ""][:2]


def _thinned(count: int) -> Array:
    return np.random.default_rng(0).permutation(count)[: canvas.MOST_POINTS]


def _point_size(count: int) -> float:
    return float(np.clip(6000 / count, 1, 30))


def residual_map(sites: Sites, residuals: Array, name: str, ax: Axes | None) -> Figure:
    ax, site_of_row, positions, labels = _map(sites, ax)
    means = np.bincount(site_of_row, residuals) / np.bincount(site_of_row)
    shown = _thinned(sites.count)
    limit = float(np.quantile(np.abs(means), 0.99)) or 1.0
    (x, y), size, edge = positions[shown].T, _point_size(len(shown)), 0.3 * (len(shown) < 2000)
    dots = ax.scatter(x, y, size, means[shown], cmap="RdBu_r", ec=GREY, lw=edge)
    dots.set_clim(-limit, limit)
    ax.figure.colorbar(dots, ax=ax, label=canvas.plain(f"Residual of {name}", 45), extend="both")
    is_pooled = len(means) < len(residuals)
    title = f"Mean residual at each of {len(means):,} sites" if is_pooled else "Residuals"
    return canvas.finish(ax, labels[0], labels[1], title)


def fold_map(sites: Sites, folds: pd.Categorical, title: str, ax: Axes | None) -> Figure:
    from matplotlib.transforms import offset_copy

    ax, site_of_row, positions, labels = _map(sites, ax)
    present = np.unique(np.column_stack([site_of_row, folds.codes]), axis=0)
    # Where a site's rows fall in several folds, their marks form a ring about it.
    is_mixed = len(present) > 1.1 * sites.count
    shown, codes = present[_thinned(len(present))].T
    size, figure = _point_size(len(shown)), ax.figure
    styles = [(-1, "not used", "#BBBBBB", "x")] * bool((codes < 0).any())
    styles += zip(range(len(folds.categories)), folds.categories, cycle(COLOURS), MARKERS)
    for number, (code, name, colour, marker) in enumerate(styles):
        x, y = positions[shown[codes == code]].T
        dots = ax.scatter(x, y, s=size, c=colour, marker=marker, lw=float(code < 0), label=name)
        turn, radius = 2 * np.pi * number / len(styles), is_mixed * np.sqrt(size)
        east, north = radius * np.sin(turn), radius * np.cos(turn)
        dots.set_offset_transform(offset_copy(ax.transData, figure.figure, east, north, "points"))
    canvas.legend_beside(ax, markerscale=np.sqrt(30 / size))
    return canvas.finish(
        ax, labels[0], labels[1], title + ": one fold" * ("held out" in folds.categories)
    )


def prediction_map(found: Map, sites: Sites, name: str, ax: Any) -> Figure:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")[1]
    if np.shape(ax) != (2,):
        raise ValueError(f"ax={ax!r} is not a pair of axes. Give two, as plt.subplots(1, 2) makes.")
    places = found.places.positions[found.places.complete]
    x, y = np.column_stack([places, np.zeros(len(places))]).T[:2]
    panels = [
        (found.predicted, "viridis", f"Predicted {name}"),
        (found.rmse, "magma_r", "Expected error (RMSE)"),
    ]
    for panel, (values, colours, title) in zip(ax, panels, strict=True):
        panel, _, positions, labels = _map(sites, panel)
        if sites.lonlat:  # on the same side of the date line as the sites
            x = (x - positions[:, 0].mean() + 180) % 360 - 180 + positions[:, 0].mean()
        low, high = np.quantile(values, [0.005, 0.995])
        style = {"cmap": colours, "vmin": low, "vmax": high, "rasterized": True}
        drawn: Any
        if (raster := _raster(x, y, values)) is not None:
            drawn = panel.pcolormesh(*raster, shading="nearest", **style)
        else:
            shown = _thinned(len(x))
            drawn = panel.scatter(
                x[shown], y[shown], 1.5 * _point_size(len(shown)), values[shown], lw=0, **style
            )
        marks = positions[_thinned(len(positions))]
        size = _point_size(len(marks)) / 3
        panel.scatter(marks[:, 0], marks[:, 1], size, c="white", ec="black", lw=min(size / 12, 0.5))
        panel.figure.colorbar(drawn, ax=panel, extend="both")
        figure = canvas.finish(panel, labels[0], labels[1], f"{title}; circles are sites")
    return figure


def _raster(x: Array, y: Array, values: Array) -> tuple[Array, Array, Array] | None:
    """The centres of a regular grid's columns and rows, and its cells; None if it is not one."""
    centres, cells = [], []
    for axis in (x, y):
        gaps = np.diff(np.unique(axis))
        gaps = gaps[gaps > 1e-6 * np.ptp(axis)]
        if not len(gaps) or np.ptp(axis) / gaps.min() > len(axis):
            return None
        count = round(np.ptp(axis) / np.median(gaps[gaps < 1.5 * gaps.min()]))
        steps = (axis - axis.min()) / np.ptp(axis) * count
        if np.abs(steps - steps.round()).max() > 0.1:
            return None
        centres.append(np.linspace(axis.min(), axis.max(), count + 1))
        cells.append(steps.round().astype(int))
    shape = len(centres[1]), len(centres[0])
    if shape[0] * shape[1] > _MOST_CELLS_A_PLACE * len(x):
        return None
    flat = cells[1] * shape[1] + cells[0]
    totals, counts = (
        np.bincount(flat, v, shape[0] * shape[1]).reshape(shape) for v in (values, None)
    )
    return centres[0], centres[1], np.ma.masked_where(counts == 0, totals / np.maximum(counts, 1))
