"""Polygons as they lie among a map's places."""

import math
from typing import Any, NamedTuple

import numpy as np

from spatialcp._sites.crs import is_geographic
from spatialcp._sites.shapes import moved_polygons, polygons_in
from spatialcp._typing import Array


class Outline(NamedTuple):
    """`shape` is valid. In degrees it is repeated at each whole turn, which `area` leaves out."""

    shape: Any
    area: float


def outlines_among(shapes: Array, source: Any, target: Any, positions: Array) -> list[Outline]:
    """In the CRS `target`, where `positions` span the map. Parts that overlap count once."""
    import shapely.affinity

    is_in_degrees = is_geographic(target or source)
    outlines = []
    for shape in shapes:
        moved = moved_polygons(shape, source, target, "areas", inside=positions)
        parts = list(polygons_in(shapely.make_valid(moved)))
        area = _united(parts).area
        if is_in_degrees:
            parts = [
                shapely.affinity.translate(part, 360 * turn)
                for part in parts
                for turn in _turns(part.bounds, positions[:, 0])
            ]
        outlines.append(Outline(_united(parts), area))
    return outlines


def _united(parts: Any) -> Any:
    import shapely

    if len(parts) == 1:
        return parts[0]
    return shapely.MultiPolygon(list(polygons_in(shapely.union_all(parts))))


def _turns(bounds: tuple[float, ...], longitudes: Array) -> range:
    """Those after which a polygon reaches the span of some longitudes."""
    west, _, east, _ = bounds
    first = math.ceil((np.nanmin(longitudes) - east) / 360)
    last = math.floor((np.nanmax(longitudes) - west) / 360)
    return range(first, last + 1)
