"""The areas of a grid's cells: in km² if its CRS has a unit, and otherwise in its own units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from spatialcp._rasters.grid import Grid
from spatialcp._sites.crs import read_crs
from spatialcp._typing import Array

CellAreas = Callable[[Array], Array]  # from the cells' numbers

_WIDEST_REGION = 90  # degrees of longitude; a CRS for more, such as Web Mercator, is for the world
_LEAST_DISTORTION = 0.01  # less is within the difference between the ellipsoid and a sphere
_NODES = 129  # along each axis, between which a projection's distortion is interpolated


def cell_areas(grid: Grid) -> CellAreas:
    """A regional projection is taken at its word. One for the world is corrected to the ground."""
    nominal = abs(np.linalg.det(grid.transform[:, :2]))
    if not grid.crs:
        return partial(_even, nominal)
    crs = read_crs(grid.crs)
    unit = crs.axis_info[0].unit_conversion_factor  # to radians or metres
    if crs.is_geographic:
        radius = (2 * crs.ellipsoid.semi_major_metre + crs.ellipsoid.semi_minor_metre) / 3000
        return partial(_on_sphere, grid, radius, unit)
    nominal *= (unit / 1000) ** 2
    distortions = _distortions(grid, crs)
    if np.abs(distortions - 1).max() < _LEAST_DISTORTION:
        return partial(_even, nominal)
    return partial(_interpolated, grid, nominal / distortions)


def _even(area: float, cells: Array) -> Array:
    return np.broadcast_to(area, len(cells))


def _on_sphere(grid: Grid, radius: float, radians: float, cells: Array) -> Array:
    """Each cell is its share of the zone between two parallels. It may overhang a pole."""
    height = np.abs(grid.transform[1, :2]).sum() * radians
    width = abs(np.linalg.det(grid.transform[:, :2])) * radians**2 / height
    latitudes = grid.centres(cells)[:, 1] * radians
    north = np.sin(np.minimum(latitudes + height / 2, np.pi / 2))
    south = np.sin(np.maximum(latitudes - height / 2, -np.pi / 2))
    return np.asarray(radius**2 * width * (north - south))


def _distortions(grid: Grid, crs: Any) -> Array:
    """Area on the map over area on the ground, on a lattice from the first cell to the last."""
    import pyproj

    if not crs.is_projected or _is_regional(crs):
        return np.ones(1)
    rows, columns = np.meshgrid(
        *(np.linspace(0.5, size - 0.5, _NODES) for size in grid.shape), indexing="ij"
    )
    x, y = np.tensordot(grid.transform, [columns, rows, np.ones_like(rows)], axes=1)
    try:
        projection = pyproj.Proj(crs)
        factors = np.asarray(projection.get_factors(*projection(x, y, inverse=True)).areal_scale)
    except pyproj.exceptions.ProjError:
        return np.ones(1)
    # A world map's corners may lie off the globe.
    is_known = np.isfinite(factors) & (factors > 0)
    return np.where(is_known, factors, np.median(factors[is_known]) if is_known.any() else 1)


def _is_regional(crs: Any) -> bool:
    authority = crs.to_authority()  # a file's own description seldom has the area of use
    area = crs.area_of_use or (authority and read_crs(":".join(authority)).area_of_use)
    return bool(area) and 0 < (area.east - area.west) % 360 < _WIDEST_REGION


def _interpolated(grid: Grid, at_nodes: Array, cells: Array) -> Array:
    spans = np.maximum(np.subtract(grid.shape, 1), 1)[:, None]
    nodes = np.array(np.divmod(cells, grid.shape[1])) / spans * (_NODES - 1)
    return np.asarray(map_coordinates(at_nodes, nodes, order=1, mode="nearest"))
