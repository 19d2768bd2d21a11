"""Which places lie in each area."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._maps.places import MapPlaces
from spatialcp._notices import Notices, listed
from spatialcp._sites.crs import beside, read_crs, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table
from spatialcp._typing import Array

Areas = tuple[pd.Index, list[Array]]  # their names, and each one's positions among the places


def read_areas(areas: Any, places: MapPlaces, sites: Sites) -> Areas:
    if areas is None:
        return pd.Index(["all"], name="area"), [np.arange(len(places.rows))]
    zones = places.zones(areas)
    if zones is not None:
        return _by_label(zones.rename(zones.name or "area"))
    if isinstance(areas, str):
        return _by_label(_column(areas, places))
    first = areas[0] if isinstance(areas, list | tuple) and areas else areas
    if hasattr(first, "geom_type"):
        return _by_polygon(areas, places.sites(sites))
    if isinstance(areas, pd.DataFrame | dict):
        raise TypeError(
            f"areas is a {type(areas).__name__} with no geometry. Give one of its columns, the "
            "name of a column of predict_at, or polygons."
        )
    rows = pd.DataFrame(index=places.shown) if places.grid else pd.DataFrame(index=places.index)
    labels = Table(rows, "the map").vector(areas, "areas").rename(getattr(areas, "name", "area"))
    return _by_label(labels if places.grid else labels[places.complete])


def _column(name: str, places: MapPlaces) -> pd.Series:
    labels = Table(places.labels)
    if labels.find(name) is None:
        raise ValueError(
            f"areas={name!r} is not a column of labels in predict_at, which has "
            f"{listed(labels.names, 12) or 'none'}. Give one, a label for each place, or polygons."
        )
    return labels.column(name, "areas")


def _by_label(labels: pd.Series) -> Areas:
    """A place with no label is in no area."""
    codes, names = pd.factorize(labels, sort=True)
    ends = np.bincount(codes + 1, minlength=len(names) + 1).cumsum()
    return pd.Index(names, name=labels.name), np.split(codes.argsort(kind="stable"), ends)[1:-1]


def _by_polygon(areas: Any, sites: Sites) -> Areas:
    """The places are reprojected, since straight edges would not stay straight."""
    import geopandas
    import shapely

    listing = [areas] if isinstance(areas, shapely.Geometry) else areas
    shapes = areas.geometry if hasattr(areas, "geometry") else geopandas.GeoSeries(listing)
    kinds = set(shapes.geom_type.dropna()) - {"Polygon", "MultiPolygon", "GeometryCollection"}
    if kinds:
        raise ValueError(f"areas has {listed(kinds)} geometries. Give polygons, as buffer() makes.")
    is_in_degrees = read_crs(shapes.crs).is_geographic if shapes.crs else sites.lonlat
    if is_in_degrees and not sites.crs:
        raise ValueError(
            "areas are in degrees, but the map is planar and has no CRS. Project them to the "
            "map's coordinates with to_crs()."
        )
    x, y = reprojected(sites.values[:, :2], sites.crs, shapes.crs).T
    x = beside(x, shapes.total_bounds[::2]) if is_in_degrees else x
    order = x.argsort()
    members = []
    x = x[order]
    y = y[order]
    for shape in shapely.make_valid(np.asarray(shapes)):
        west, south, east, north = shapely.bounds(shape)
        start = x.searchsorted(west)
        stop = x.searchsorted(east, "right")
        near = start + np.flatnonzero((y[start:stop] >= south) & (y[start:stop] <= north))
        shapely.prepare(shape)
        members.append(np.sort(order[near[shapely.intersects_xy(shape, x[near], y[near])]]))
    if not any(map(len, members)):
        Notices().warn("No place of the map lies in any of the areas. Check their CRS.")
    return shapes.index, members
