"""Move polygons to another CRS, with their edges where they were and their rings unbroken."""

import math
from typing import Any

import numpy as np

from spatialcp._sites.crs import (
    beside,
    is_geographic,
    is_same_crs,
    read_crs,
    reprojected,
    unit_in_metres,
)
from spatialcp._typing import Array

# An edge as long as its polygon is cut into so many pieces, but none shorter than so many metres.
# Each then bends by next to nothing.
_PIECES = 500
_SHORTEST_PIECE = 500
_WHOLE_TURN = 360 - 1e-6


def polygons_in(shapes: Any) -> Array:
    """The simple polygons that make up some geometries."""
    import shapely

    parts = shapely.get_parts(np.array(shapes, dtype=object, ndmin=1))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    return np.asarray(parts[is_polygon & ~shapely.is_empty(parts)])


def united(parts: Any) -> Any:
    """One geometry of some valid polygons."""
    import shapely

    if len(parts) == 1:
        return parts[0]
    return shapely.MultiPolygon(list(polygons_in(shapely.union_all(parts))))


def moved_polygons(
    shapes: Any, source: Any, target: Any, argument: str, inside: Array | None = None
) -> Array:
    """The simple polygons of `shapes`, in `target`. In degrees they run on past 180.

    A box from 170 to -170 degrees may go either way round the world. It is taken as drawn, unless
    more of the positions `inside`, which are in `target`, lie the other way.
    """
    import shapely

    polygons = shapely.force_2d(polygons_in(shapes))
    if is_geographic(source or target) and (_widths(polygons) > 180).any():
        positions = np.empty((0, 2)) if inside is None else reprojected(inside, target, source)
        polygons = polygons_in([_as_meant(polygon, positions) for polygon in polygons])
    if is_same_crs(source, target) or not len(polygons):
        return np.asarray(polygons)
    west, south, east, north = shapely.bounds(polygons).T
    pieces = np.hypot(east - west, north - south) / _PIECES
    dense = shapely.segmentize(
        polygons, np.maximum(pieces, _SHORTEST_PIECE / unit_in_metres(source))
    )
    corners = reprojected(shapely.get_coordinates(dense), source, target)
    if np.isnan(corners).any():
        raise ValueError(
            f"{argument} reaches beyond what the CRS {read_crs(target).name!r} can show. Check "
            f"the CRS of {argument}, or clip it to the area of the survey."
        )
    moved = shapely.set_coordinates(dense, corners)
    if is_geographic(target):
        return polygons_in([_unwrapped(polygon) for polygon in moved])
    return np.asarray(moved)


def turns_to(bounds: tuple[float, ...], longitudes: Array) -> range:
    """Those after which a polygon reaches the span of some longitudes."""
    west, _, east, _ = bounds
    first = math.ceil((np.nanmin(longitudes) - east) / 360)
    last = math.floor((np.nanmax(longitudes) - west) / 360)
    return range(first, last + 1)


def _widths(polygons: Array) -> Array:
    import shapely

    west, _, east, _ = shapely.bounds(polygons).T
    return np.asarray(east - west)


def side_by_side(polygons: Array) -> Array:
    """Polygons in degrees, rejoined if 180 degrees or the two conventions had parted them."""
    import shapely.affinity

    west, _, east, _ = shapely.bounds(polygons).T
    drawn = east.max() - west.min()
    if drawn <= 180:
        return polygons
    order = (west % 360).argsort()
    starts = west[order] % 360
    ends = np.maximum.accumulate(starts + (east - west)[order])
    lapped = ends[-1] - 360  # how far the last of them reach into the next turn
    gaps = starts - np.maximum(np.append(lapped, ends[:-1]), lapped)
    first = starts[gaps.argmax()]
    shifts = 360 * np.round((first + (west % 360 - first) % 360 - west) / 360)
    width = (east + shifts).max() - first
    if width > 180 and drawn <= 360:
        return polygons
    if first + width > 360:
        shifts -= 360
    shifted = map(shapely.affinity.translate, polygons, shifts)
    return np.array(list(shifted), dtype=object)


def _as_meant(polygon: Any, positions: Array) -> Any:
    """An edge from -180 to 180 is the edge of the world's map, and crosses nothing."""
    import shapely

    across, up = np.abs(np.diff(shapely.get_coordinates(polygon.exterior), axis=0)).T
    is_long = (across > 180) & (across < _WHOLE_TURN)
    if not is_long.any():
        return polygon
    short_way = _unwrapped(polygon)
    may_be_drawn_so = not up[is_long].any() or across[is_long].min() < 270
    if may_be_drawn_so and _held(short_way, positions) <= _held(polygon, positions):
        return polygon
    return short_way


def _held(polygon: Any, positions: Array) -> int:
    import shapely

    longitudes = beside(positions[:, 0], np.array(polygon.bounds[::2]))
    return int(shapely.contains_xy(polygon, longitudes, positions[:, 1]).sum())


def _unwrapped(polygon: Any) -> Any:
    """With every edge going the short way round."""
    import shapely

    shell = _unwrapped_ring(shapely.get_coordinates(polygon.exterior))
    holes = [_unwrapped_ring(shapely.get_coordinates(ring)) for ring in polygon.interiors]
    if not holes:
        return shapely.Polygon(shell)
    # A hole may lie either side of the seam of a ring that goes round a pole.
    cuts = [
        shapely.Polygon(hole + np.array([turn, 0])) for hole in holes for turn in (-360, 0, 360)
    ]
    whole = shapely.make_valid(shapely.Polygon(shell))
    return whole.difference(shapely.union_all(shapely.make_valid(cuts)))


def _unwrapped_ring(ring: Array) -> Array:
    longitudes = np.unwrap(ring[:, 0], period=360)
    unbroken = np.column_stack([longitudes, ring[:, 1]])
    if abs(longitudes[-1] - longitudes[0]) < 180:
        return unbroken
    pole = np.copysign(90, ring[:, 1].mean())  # which it goes round, and so must be closed over
    return np.vstack([unbroken, [longitudes[-1], pole], [longitudes[0], pole]])
