"""Fill the outline of an area with evenly spaced places."""

from typing import Any

import numpy as np

from spatialcp._sites.crs import crs_of, is_geographic
from spatialcp._sites.shapes import moved_polygons, side_by_side
from spatialcp._sites.sites import Sites

_MOST_TRIED = 400  # for each place, where the outline fills little of its bounds


def filled_outline(outline: Any, like: Sites, count: int) -> Any:
    """A GeoDataFrame of about `count` points, in the sites' CRS if both have one."""
    import geopandas
    import shapely

    target = crs_of(like) or outline.crs
    surveyed = like.values[:, :2] if len(like.names) > 1 else None
    polygons = moved_polygons(outline.geometry, outline.crs, target, "predict_at", surveyed)
    if len(polygons) and is_geographic(target):
        polygons = side_by_side(polygons)
    area = shapely.union_all(shapely.make_valid(polygons))
    if not area.area:
        raise ValueError("predict_at is an outline with no area. Give polygons that enclose some.")
    west, south, east, north = area.bounds
    bounded = (east - west) * (north - south)
    step = np.sqrt(max(area.area, bounded / _MOST_TRIED) / count)
    across = np.arange(west + step / 2, east, step)
    up = np.arange(south + step / 2, north, step)
    x, y = (axis.ravel() for axis in np.meshgrid(across, up))
    inside = shapely.contains_xy(area, x, y)
    x = x[inside]
    y = y[inside]
    if is_geographic(target):
        x = np.where(np.abs(x) > 360, x % 360, x)
    return geopandas.GeoDataFrame(
        geometry=shapely.points(x, y), crs=target if outline.crs else None
    )
