"""Read coordinates in any accepted form."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._notices import listed
from spatialcp._sites.axis_names import (
    LATITUDE,
    LONGITUDE,
    east_and_north_among,
    names_matching,
)
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import read_column
from spatialcp._tables.dates import as_days
from spatialcp._tables.table import Table
from spatialcp._typing import Array


def coordinate_columns(coords: Any) -> list[Hashable]:
    """The column names in `coords`; none if it holds the coordinates themselves."""
    if isinstance(coords, str):
        if coords.lstrip().startswith("~"):
            return [name.strip().strip("`") for name in coords.lstrip()[1:].split("+")]
        return [coords]
    named = isinstance(coords, list | tuple | pd.Index | np.ndarray)
    if named and len(coords) and all(isinstance(name, str) for name in coords):
        return [str(name) for name in coords]
    return []


def read_sites(coords: Any, table: Table, lonlat: bool | None) -> Sites | None:
    names = coordinate_columns(coords)
    if coords is None:
        if not table.geometry_columns:
            return None
        names = table.geometry_columns[:1]
    if len(set(names)) < len(names):
        raise ValueError(f"coords={coords!r} names a column twice. Name each axis once.")
    if names:
        sites = _by_compass(table.columns(names, "coords"), lonlat, takes_third=True)
        crs = sites.crs or crs_of_columns(sites, table)
        if crs and crs.is_geographic and lonlat is None and not sites.lonlat:
            sites = _by_compass(table.columns(names, "coords"), True, takes_third=True)
            sites = replace(sites, reason=" (from the CRS)")
        return replace(sites, crs=crs)
    if np.ndim(coords) == 0:
        raise TypeError(f"coords={coords!r} is not valid. Give column names or an array.")
    return _by_compass(table.aligned(coords, "coords"), lonlat, takes_third=False)


def _by_compass(coords: Any, lonlat: bool | None, takes_third: bool) -> Sites:
    """With the easting first and the northing next, if their names say which they are."""
    names = list(map(str, getattr(coords, "columns", [])))
    found = east_and_north_among(names) if len(names) in (2, 3) else None
    if found is None:
        return sites_from(coords, lonlat, "coords", takes_third)
    east, north = found
    order = list(dict.fromkeys([east, north, 0, 1, 2]))
    frame = Table(coords, "coords").frame.iloc[:, order[: len(names)]]
    sites = sites_from(frame, lonlat, "coords", takes_third)
    return replace(sites, latitude_was_first=north < east, third_position=order[2])


def crs_of_columns(sites: Sites, table: Table) -> Any:
    """The frame's CRS, if the coordinate columns are its geometry's."""
    if not table.geometry_columns or len(sites.names) < 2:
        return None
    geometry = table.column(table.geometry_columns[0], "coords").array
    bounds = geometry[:1000].bounds
    values = sites.values[:1000, :2]
    known = values[~np.isnan(values).any(axis=1)]
    slack = 0.01 * np.abs(known - known.mean(axis=0)).max() if len(known) else 0.0
    is_outside = (values < bounds[:, :2] - slack) | (values > bounds[:, 2:] + slack)
    return None if is_outside.mean() > 0.1 else geometry.crs


def sites_from(coords: Any, lonlat: bool | None, argument: str, takes_third: bool = False) -> Sites:
    """Sites from an array, a frame of coordinate columns, or geometries.

    Columns beside a geometry are ignored, unless it `takes_third`.
    """
    if lonlat not in (None, True, False):
        raise ValueError(f"lonlat={lonlat!r} is not valid. Give True, False or None.")
    if np.ndim(coords) not in (1, 2):
        raise ValueError(f"{argument} has shape {np.shape(coords)}. Give one row a site.")
    is_frame = hasattr(coords, "columns")
    table = Table(coords if is_frame else pd.DataFrame(coords), argument)
    names = [str(n) if is_frame else f"axis {k}" for k, n in enumerate(table.names, 1)]
    if table.geometry_columns:
        sites = _from_geometry(table.column(table.geometry_columns[0], argument), lonlat)
        others = [name for name in table.names if name not in table.geometry_columns]
        if not (others and takes_third):
            return sites
        if len(others) > 1:
            raise ValueError(
                f"{argument} has {listed(others)} beside a geometry. Give at most one."
            )
        return with_third(sites, table.column(others[0], argument), str(others[0]), argument)
    if not 1 <= len(names) <= 3:
        raise ValueError(f"{argument} has {len(names)} columns. Give 1 to 3, one for each axis.")
    columns = [table.column(name, argument) for name in table.names]
    third = None
    if len(names) == 3:
        is_degrees = np.logical_or(
            names_matching(LONGITUDE, names), names_matching(LATITUDE, names)
        )
        position = int(is_degrees.argmin()) if is_degrees.sum() == 2 else 2
        third = columns.pop(position), names.pop(position)
    values = np.column_stack([read_column(column).as_numbers(argument) for column in columns])
    sites = _interpreted(values, names, lonlat)
    return with_third(sites, *third, argument) if third else sites


def with_third(sites: Sites, column: pd.Series, name: str, argument: str) -> Sites:
    days = as_days(column)
    values = read_column(column).as_numbers(argument) if days is None else days
    values = np.column_stack([sites.values, values])
    names = [*sites.names, name]
    return replace(sites, values=values, names=names, third_is_date=days is not None)


def _interpreted(values: Array, names: list[str], lonlat: bool | None) -> Sites:
    is_lon = names_matching(LONGITUDE, names)
    is_lat = names_matching(LATITUDE, names)
    if lonlat is False or (lonlat is None and not (any(is_lon) and any(is_lat))):
        return Sites(values, names, lonlat=False, reason="")
    if lonlat is None and np.nanmax(np.abs(values[:, is_lon]), initial=0) > 1000:
        return Sites(values, names, lonlat=False, reason=" (too large for degrees)")
    if len(names) != 2:
        raise ValueError(
            f"coords ({', '.join(names)}) are read as longitude and latitude, which need "
            "two columns. Give both, or pass lonlat=False."
        )
    reason = "" if lonlat else " (from the names)"
    if is_lat[0] or is_lon[1]:
        return replace(_on_sphere(values[:, ::-1], names[::-1], reason), latitude_was_first=True)
    return _on_sphere(values, names, reason)


def _on_sphere(values: Array, names: list[str], reason: str) -> Sites:
    for column, name, limit in zip(values.T, names, (360, 90), strict=True):
        beyond = column[np.abs(column) > limit]
        if beyond.size:
            raise ValueError(
                f"coords: {name!r} is read as {'latitude' if limit == 90 else 'longitude'} "
                f"but has the value {beyond[0]:g}, beyond ±{limit}. Check that the two "
                "are not swapped, or pass lonlat=False for planar coordinates."
            )
    return Sites(values, names, lonlat=True, reason=reason)


def _from_geometry(column: pd.Series, lonlat: bool | None) -> Sites:
    import shapely

    geometry: Any = column.array
    crs = geometry.crs
    geographic = bool(crs.is_geographic) if crs and lonlat is None else bool(lonlat)
    if geographic and crs and crs.is_geographic and crs.axis_info[0].unit_name != "degree":
        geometry = geometry.to_crs(4326)
    shapes = np.array(geometry, dtype=object)
    if geographic:
        west, _, east, _ = shapely.bounds(shapes).T
        is_wide = east - west > 180
        # A shape that its own convention cuts in two is whole in the other.
        for is_cut, start in ((is_wide & (west < 0), 0), (is_wide & (west >= 0), -180)):
            shapes[is_cut] = shapely.transform(shapes[is_cut], partial(_from_longitude, start))
    values = shapely.bounds(shapely.centroid(shapes))[:, :2]
    heights = "; Z is not used" if shapely.has_z(shapes).any() else ""
    if geographic:
        reason = " (from the CRS)" if lonlat is None else ""
        sites = _on_sphere(values, ["longitude", "latitude"], reason + heights)
        return replace(sites, crs=geometry.crs)
    unit = f" (from the CRS, unit: {crs.axis_info[0].unit_name})" if crs else " (no CRS)"
    return Sites(values, ["easting", "northing"], lonlat=False, reason=unit + heights, crs=crs)


def _from_longitude(start: float, corners: Array) -> Array:
    return np.column_stack([(corners[:, 0] - start) % 360 + start, corners[:, 1]])
