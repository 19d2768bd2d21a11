"""Coordinate reference systems, and the two conventions for longitude."""

from typing import Any

import numpy as np

from spatialcp._checks import optional_module
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


def read_crs(crs: Any) -> Any:
    return optional_module("pyproj", "Reading a CRS").CRS(crs)


def crs_of(sites: Sites) -> Any:
    return sites.crs or ("EPSG:4326" if sites.lonlat else None)


def is_same_crs(first: Any, second: Any) -> bool:
    """Where one is not known, it is taken to be the other."""
    if not (first and second) or first == second:
        return True
    return bool(read_crs(first).equals(read_crs(second), ignore_axis_order=True))


def reprojected(positions: Array, source: Any, target: Any) -> Array:
    """East first; NaN where the target has no such place."""
    if is_same_crs(source, target):
        return positions
    from pyproj import Transformer

    transformer = Transformer.from_crs(source, target, always_xy=True)
    moved = np.column_stack(transformer.transform(*positions.T[:2]))
    return np.where(np.isfinite(moved), moved, np.nan)


def beside(longitudes: Array, others: Array) -> Array:
    """Longitudes, each moved by whole turns to lie nearest the span of `others`."""
    turns = np.round((longitudes - (np.nanmin(others) + np.nanmax(others)) / 2) / 360)
    return np.asarray(longitudes - 360 * turns)
