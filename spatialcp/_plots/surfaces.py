"""A map's columns, drawn as a raster or as points."""

import textwrap
from typing import Any

import numpy as np

from spatialcp._maps.gridding import cells_of
from spatialcp._maps.places import ColumnsAt, MapPlaces
from spatialcp._plots import canvas
from spatialcp._plots.canvas import Axes, Figure
from spatialcp._plots.sites import point_size, site_axes, thinned
from spatialcp._rasters.grid import Grid
from spatialcp._sites.crs import beside, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

_MOST_CELLS = 500_000  # about as many as a panel has pixels
_LONG_SIDE = 5.0
_BAR = 0.9
_LABELS = 1.0  # in inches: of a panel, beside it, and around them all
_LETTERS_AN_INCH = 11
_STYLES: dict[str, dict[str, Any]] = {
    "rmse": {"cmap": "magma_r"},
    "chance_above": {"cmap": "YlOrRd", "vmin": 0, "vmax": 1},
    "extrapolated": {"cmap": "Greys", "vmin": -0.2, "vmax": 2},
}


def surfaces(
    places: MapPlaces, sites: Sites, at: ColumnsAt, titles: dict[str, str], ax: Any
) -> Figure:
    if ax is not None and (np.size(ax) != len(titles) or isinstance(ax, str)):
        wanted = "a pair of axes" if len(titles) == 2 else f"{len(titles)} axes"
        raise ValueError(f"ax={ax!r} is not {wanted}. Give one for each column named in what=.")
    grid, cells = cells_of(places, sites)
    if grid:
        grid, cells, which = _coarsened(grid, cells)
        rows, across = np.indices((grid.shape[0] + 1, grid.shape[1] + 1))
        corners = np.stack([across.ravel(), rows.ravel(), np.ones(rows.size)]).T @ grid.transform.T
        xy = reprojected(corners, grid.crs, places.sites(sites, slice(1)).crs)
        x, y = xy.T.reshape(2, *rows.shape)
    else:
        which = thinned(len(places.rows))
        x, y = np.pad(places.sites(sites, which).values, [(0, 0), (0, 1)]).T[:2]
    columns = at(which)
    outside = columns.get("extrapolated", np.zeros(len(which), dtype=bool))
    panels = _panels(len(titles)) if ax is None else np.ravel(ax)
    for panel, (name, title) in zip(panels, titles.items(), strict=True):
        _, _, marks, labels = site_axes(sites, panel)
        x = beside(x, marks[:, 0]) if sites.lonlat and not grid else x
        if sites.lonlat and grid:
            marks[:, 0] = beside(marks[:, 0], x)
        values = columns[name].astype(float)
        low, high = np.quantile(values, [0.005, 0.995])
        style = {"vmin": low, "vmax": high, "rasterized": True} | _STYLES.get(name, {})
        if grid:
            drawn = _draw_raster(panel, x, y, cells, values, outside, style)
        else:
            size = 1.5 * point_size(len(x))
            drawn = panel.scatter(x, y, size, values, lw=0, **style)
            greyed = 0.4 * drawn.to_rgba(values[outside])[:, :3] + 0.6 * 0.8
            panel.scatter(x[outside], y[outside], 1.3 * size, greyed, lw=0, rasterized=True)
            _frame(panel, x, y)
        marks = marks[thinned(len(marks))]
        size = point_size(len(marks)) / 3
        panel.scatter(*marks.T, size, c="white", ec="black", lw=min(size / 12, 0.5))
        if name != "extrapolated":
            extend = "neither" if name == "chance_above" else "both"
            panel.figure.colorbar(drawn, cax=panel.inset_axes([1.04, 0, 0.05, 1]), extend=extend)
        figure = canvas.finish(panel, labels[0], labels[1], title)
    key = f"; {'hatched' if grid else 'greyed'} places are extrapolated" * bool(outside.any())
    if ax is None:
        _fit_figure(figure, panels, f"Circles are sites{key}.")
    return figure


def _panels(count: int) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(1, count, layout="compressed", squeeze=False, sharey=True)[1][0]


def _coarsened(grid: Grid, cells: Array) -> tuple[Grid, Array, Array]:
    """A grid that a screen can show, its cells that have a place, and one place in each."""
    step = int(np.ceil(np.sqrt(grid.size / _MOST_CELLS)))
    height, width = (-(-side // step) for side in grid.shape)
    rows, columns = np.divmod(cells, grid.shape[1])
    which = np.full(height * width, -1)
    which[rows // step * width + columns // step] = np.arange(len(cells))
    coarse = Grid(grid.transform * [step, step, 1], (height, width), grid.crs)
    return coarse, np.flatnonzero(which >= 0), which[which >= 0]


def _draw_raster(
    ax: Axes, x: Array, y: Array, cells: Array, values: Array, outside: Array, style: Any
) -> Any:
    layers = np.full((2, len(x) - 1, x.shape[1] - 1), np.nan)
    layers.reshape(2, -1)[:, cells] = values, outside
    drawn = ax.pcolormesh(x, y, layers[0], **style)
    if outside.any():
        centres = [(v[1:, 1:] + v[:-1, :-1]) / 2 for v in (x, y)]
        marked = np.nan_to_num(layers[1])
        ax.contourf(*centres, marked, [0.5, 1.5], colors="none", hatches=["///"])
    _frame(ax, *(np.append(v[1:, 1:].flat[cells], v[:-1, :-1].flat[cells]) for v in (x, y)))
    return drawn


def _frame(ax: Axes, x: Array, y: Array) -> None:
    """Close around the map, wherever the sites lie."""
    margin = 0.02 * max(np.ptp(x), np.ptp(y)) or 1.0
    ax.set(xlim=(x.min() - margin, x.max() + margin), ylim=(y.min() - margin, y.max() + margin))
    ax.set_adjustable("box")


def _fit_figure(figure: Figure, panels: Any, key: str) -> None:
    first = panels[0]
    aspect = panels[0].get_aspect()
    shape = 1.0 if aspect == "auto" else aspect * first.get_data_ratio()
    width, height = _LONG_SIDE * np.clip([1 / shape, shape], 0.2, 1)
    figure.set_size_inches(len(panels) * (width + _BAR) + _LABELS, height + 1.3 * _LABELS)
    key = textwrap.fill(key, int(_LETTERS_AN_INCH * figure.get_figwidth()))
    figure.supxlabel(key, size="small")
    for panel in panels:
        panel.label_outer()
        panel.locator_params(axis="x", nbins=max(int(width), 2))
        letters = int(_LETTERS_AN_INCH * (width + _BAR))
        panel.set_title(textwrap.fill(panel.get_title(), letters), size="medium")
