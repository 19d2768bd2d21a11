"""A map's columns, with a panel for each, or for each of their layers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialcp._maps.gridding import Gridded, drawn_grid
from spatialcp._maps.places import ColumnsAt, MapPlaces
from spatialcp._maps.stacks import find_stack
from spatialcp._notices import Notices, listed
from spatialcp._plots import canvas, panel_grid
from spatialcp._plots.canvas import Axes, Figure
from spatialcp._plots.site_axes import finish_map, point_size, site_axes, site_positions
from spatialcp._plots.surface import Mesh, Surface, mesh_of, points_of
from spatialcp._sites.crs import beside
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array, Columns

_MOST_CELLS = 500_000  # about as many as a lone panel has pixels
_MOST_LAYERS = 24  # two years of months; more panels are too small to read
_COLOUR_QUANTILES = (0.005, 0.995)  # so that a few wild places do not take all the colours
_STYLES: dict[str, dict[str, Any]] = {
    "rmse": {"cmap": "magma_r"},
    "chance_above": {"cmap": "YlOrRd", "vmin": 0, "vmax": 1},
    "extrapolated": {"cmap": "Greys", "vmin": -0.2, "vmax": 2},
}


@dataclass(frozen=True)
class _Layer:
    """`columns` are of the places that the `surface` shows. A map's only layer has no `name`."""

    name: str
    surface: Surface
    columns: Columns

    @property
    def is_extrapolated(self) -> Array:
        return self.columns["extrapolated"]


@dataclass(frozen=True)
class _Backdrop:
    """What every panel has: the sites' `marks`, and limits close around the whole map."""

    sites: Sites
    marks: Array
    xlim: tuple[float, float]
    ylim: tuple[float, float]


def surfaces(
    places: MapPlaces, sites: Sites, at: ColumnsAt, titles: dict[str, str], ax: Any
) -> Figure:
    """`titles` names the columns to draw. `ax` has axes for each, or for each and each layer."""
    gridded = drawn_grid(places, sites)
    chosen = _chosen_layers(places, sites, gridded.cells)
    panel_grid.check_axes(ax, len(titles), len(chosen))
    _, marks = site_positions(sites)
    layers = []
    for name, which in chosen:
        surface: Surface
        if gridded.grid:
            surface = _mesh(which, gridded, places.sites(sites, slice(1)).crs, len(chosen))
        else:
            surface = points_of(which, places, sites, marks)
        layers.append(_Layer(name=name, surface=surface, columns=at(surface.which)))
    backdrop = _backdrop(sites, marks, layers)
    if ax is None:
        panels = panel_grid.new_panels(len(titles), len(layers))
    elif np.size(ax) == len(titles) * len(layers):
        panels = panel_grid.given_panels(ax, len(titles), len(layers))
    else:
        return _draw_within(np.ravel(ax), titles, layers, backdrop)
    for block, (column, title) in zip(panels, titles.items(), strict=True):
        drawn = _draw_block(block, column, layers, backdrop)
        last_in_row = panel_grid.row_length(len(layers)) - 1 if ax is None else -1
        _add_colour_bar(block[last_in_row], column, drawn)
        for panel, layer in zip(block, layers, strict=True):
            finish_map(panel, sites, title)
            if layer.name:
                panel.set_title(f"{panel.get_title()}\n{canvas.plain(layer.name)}")
    figure = canvas.figure_of(panels[0, 0])
    if ax is None:
        panel_grid.fit_figure(figure, panels, _key(layers))
    return figure


def _chosen_layers(places: MapPlaces, sites: Sites, cells: Array) -> list[tuple[str, Array]]:
    """The name and the places of each layer that is drawn."""
    stack = find_stack(places, sites, cells)
    if stack is None:
        return [("", np.arange(len(cells)))]
    numbers = np.arange(len(stack))
    if len(stack) > _MOST_LAYERS:
        numbers = np.linspace(0, len(stack) - 1, _MOST_LAYERS).round().astype(int)
        Notices().warn(
            f"The map has {len(stack):,} layers, by {listed(stack.layers.columns)}, so only "
            f"{_MOST_LAYERS} are drawn, spread evenly from the first to the last. To see others, "
            "give predict_at only those, or draw them from map_frame() or save_map()."
        )
    names = stack.names(equals=" = ", between=", ")
    return [(names[k], np.flatnonzero(stack.layer_of_place == k)) for k in numbers]


def _mesh(which: Array, gridded: Gridded, crs: Any, n_layers: int) -> Mesh:
    assert gridded.grid is not None
    cells = gridded.cells if n_layers == 1 else gridded.cells[which]  # a copy could be large
    return mesh_of(which, cells, gridded.grid, crs=crs, most_cells=_MOST_CELLS // n_layers)


def _backdrop(sites: Sites, marks: Array, layers: list[_Layer]) -> _Backdrop:
    surface = layers[0].surface
    if sites.lonlat and isinstance(surface, Mesh):
        marks = np.column_stack([beside(marks[:, 0], surface.x), marks[:, 1]])
    x, y = np.hstack([layer.surface.outline() for layer in layers])
    margin = 0.02 * max(np.ptp(x), np.ptp(y)) or 1.0
    return _Backdrop(
        sites=sites,
        marks=marks,
        xlim=(x.min() - margin, x.max() + margin),
        ylim=(y.min() - margin, y.max() + margin),
    )


def _draw_within(
    hosts: Array, titles: dict[str, str], layers: list[_Layer], backdrop: _Backdrop
) -> Figure:
    """Each column's layers share one of the user's axes."""
    for host, (column, title) in zip(hosts, titles.items(), strict=True):
        block = panel_grid.divide(host, len(layers))
        drawn = _draw_block(block, column, layers, backdrop)
        _add_colour_bar(host, column, drawn)
        for panel, layer in zip(block, layers, strict=True):
            panel.set(xticks=[], yticks=[])
            panel.set_title(canvas.plain(layer.name), size="small", pad=3)
        figure = finish_map(host, backdrop.sites, title)
    return figure


def _draw_block(block: Any, column: str, layers: list[_Layer], backdrop: _Backdrop) -> Any:
    """Draw each layer of a column on one scale of colours, and return the last drawing."""
    values = [layer.columns[column].astype(float) for layer in layers]
    style = _style(column, np.concatenate(values))
    for panel, layer, of_layer in zip(block, layers, values, strict=True):
        site_axes(panel, backdrop.sites, backdrop.marks)
        drawn = layer.surface.draw(panel, of_layer, layer.is_extrapolated, style)
        panel.set(xlim=backdrop.xlim, ylim=backdrop.ylim)
        panel.set_adjustable("box")
        _mark_sites(panel, backdrop.marks, len(layers))
    return drawn


def _style(column: str, values: Array) -> dict[str, Any]:
    from matplotlib.colors import Normalize

    low, high = np.quantile(values, _COLOUR_QUANTILES)
    own = _STYLES.get(column, {})
    # The layers share one object, since a colour bar widens its limits if they are equal.
    norm = Normalize(vmin=own.get("vmin", low), vmax=own.get("vmax", high))
    return {"norm": norm, "cmap": own.get("cmap"), "rasterized": True}


def _mark_sites(panel: Axes, marks: Array, n_layers: int) -> None:
    x, y = marks[canvas.thinned(len(marks))].T
    size = point_size(len(x)) / 3 / np.sqrt(n_layers)
    panel.scatter(x, y, s=size, c="white", edgecolor="black", linewidth=min(size / 12, 0.5))


def _add_colour_bar(ax: Axes, column: str, drawn: Any) -> None:
    if column == "extrapolated":
        return
    extend = "neither" if column == "chance_above" else "both"
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.04, 0, 0.05, 1)), extend=extend)


def _key(layers: list[_Layer]) -> str:
    if not any(layer.is_extrapolated.any() for layer in layers):
        return "Circles are sites."
    marking = "hatched" if isinstance(layers[0].surface, Mesh) else "greyed"
    return f"Circles are sites; {marking} places are extrapolated."
