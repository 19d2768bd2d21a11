"""Coordinate reference systems, and the two conventions for longitude."""

from functools import lru_cache
from typing import Any

import numpy as np

from spatialcp._checks import optional_module
from spatialcp._geometry import EARTH_RADIUS_KM
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


def read_crs(crs: Any) -> Any:
    return optional_module("pyproj", "Reading a CRS").CRS(crs)


def crs_of(sites: Sites) -> Any:
    return sites.crs or ("EPSG:4326" if sites.lonlat else None)


@lru_cache  # like those below, since each of many polygons asks again
def unit_in_metres(crs: Any) -> float:
    """For an angle, at the equator."""
    factor = read_crs(crs).axis_info[0].unit_conversion_factor
    return float(factor * 1000 * EARTH_RADIUS_KM if is_geographic(crs) else factor)


@lru_cache
def is_geographic(crs: Any) -> bool:
    return bool(crs) and bool(read_crs(crs).is_geographic)


@lru_cache
def is_same_crs(first: Any, second: Any) -> bool:
    """On the ground, whatever they say of heights. One that is not known is taken as the other."""
    if not (first and second) or first == second:
        return True
    return bool(_horizontal(first).equals(_horizontal(second), ignore_axis_order=True))


def _horizontal(crs: Any) -> Any:
    whole = read_crs(crs)
    return whole.sub_crs_list[0] if whole.is_compound else whole


@lru_cache
def transformer_between(source: Any, target: Any) -> Any:
    """It takes and gives east first."""
    pyproj = optional_module("pyproj", "Changing a CRS")
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"PROJ has no way to move places from {_described(source)} to {_described(target)}. "
            "Give data, predict_at and any areas in one CRS. If their coordinates already agree, "
            "say so with set_crs(..., allow_override=True) or gdal_edit -a_srs."
        ) from None


def _described(crs: Any) -> str:
    known = read_crs(crs)
    if known.is_engineering:
        return f"the local CRS {known.name!r} (which is not tied to the Earth)"
    return f"the CRS {known.name!r}"


def reprojected(positions: Array, source: Any, target: Any) -> Array:
    """East first; NaN where the target has no such place."""
    if is_same_crs(source, target):
        return positions
    moved = np.column_stack(transformer_between(source, target).transform(*positions.T[:2]))
    return np.where(np.isfinite(moved), moved, np.nan)


def beside(longitudes: Array, others: Array) -> Array:
    """Longitudes, each moved by whole turns to lie nearest the span of `others`."""
    turns = np.round((longitudes - (np.nanmin(others) + np.nanmax(others)) / 2) / 360)
    return np.asarray(longitudes - 360 * turns)
