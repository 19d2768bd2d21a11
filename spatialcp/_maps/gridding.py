"""The grid on which a map is drawn, and the one on which it is saved."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._maps.places import MapPlaces
from spatialcp._rasters.grid import Grid
from spatialcp._sites.crs import crs_of, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


class Gridded(NamedTuple):
    """The cell of each place. Without a `grid`, each distinct position counts as a cell."""

    grid: Grid | None
    cells: Array


def drawn_grid(places: MapPlaces, sites: Sites) -> Gridded:
    """The raster's grid, or the one that the places form, to be drawn among the sites."""
    if places.grid:
        crs = places.grid.crs or crs_of(sites)
        return Gridded(replace(places.grid, crs=_as_text(crs)), places.cell_numbers)
    positions = _positions(places)
    crs = crs_of(sites) or places.crs
    if places.geometry is not None and places.geometry.crs:
        positions = reprojected(positions, crs, places.geometry.crs)
        crs = places.geometry.crs
    return _grid_under(positions, crs, places)


def saved_grid(places: MapPlaces, sites: Sites) -> Gridded:
    """A grid that lies where its CRS says, which coordinate columns beside a geometry may not."""
    if places.geometry is None or not places.geometry.crs:
        return drawn_grid(places, sites)
    crs = places.geometry.crs
    centroids = centroids_of(places.geometry)
    by_geometry = _grid_under(centroids, crs, places)
    if by_geometry.grid:
        return by_geometry
    by_position = _grid_under(_positions(places), crs_of(sites) or crs, places)
    if crs_of(sites) or by_position.grid is None:
        return by_position
    # The sites have no CRS, so the columns are in the geometry's only if the two agree.
    agree = by_position.grid.cells_at(centroids[places.rows]) == by_position.cells
    return by_position if agree.all() else by_geometry


def _positions(places: MapPlaces) -> Array:
    return np.asarray(places.positions)[:, :2]


def centroids_of(frame: Any) -> Array:
    import shapely

    return np.asarray(shapely.bounds(shapely.centroid(np.asarray(frame.geometry)))[:, :2])


def _grid_under(positions: Array, crs: Any, places: MapPlaces) -> Gridded:
    """`positions` has every row of the table, since those left out still show where cells lie."""
    numbers = _position_numbers(positions)
    is_known: Any = ~np.isnan(positions).any(axis=1)
    # A position that is repeated must not make sparse places pass for a full grid.
    is_first = ~pd.Index(numbers).duplicated()
    grid = None
    if is_known[places.rows].all():
        grid = Grid.under(positions[is_known & is_first], _as_text(crs))
    if grid is None:
        return Gridded(None, numbers[places.rows])
    return Gridded(grid, grid.cells_at(positions[places.rows]))


def _position_numbers(positions: Array) -> Array:
    packed = positions[:, 0] + 1j * positions[:, -1]  # one value a row, which can be hashed
    return np.asarray(pd.factorize(packed)[0])


def _as_text(crs: Any) -> str | None:
    return str(crs) if crs else None
