"""Polygons as they lie among a map's places."""

from typing import Any, NamedTuple

from spatialcp._maps.window import DEGREES, Window
from spatialcp._sites.crs import is_geographic, reprojected
from spatialcp._sites.shapes import moved_polygons, polygons_in, turns_to, united
from spatialcp._typing import Array


class Outline(NamedTuple):
    """`shape` is valid, and may be cut short far from the map or, in degrees, repeated at each
    whole turn. `area` is that of the whole polygon, once.
    """

    shape: Any
    area: float


def outlines_among(shapes: Array, source: Any, target: Any, positions: Array) -> list[Outline]:
    """In the CRS `target`, where `positions` span the map. Parts that overlap count once."""
    window = Window.around(positions, target, source)
    if window is None:
        return [_outline(shape, source, target, positions) for shape in shapes]
    in_degrees = reprojected(positions, target, DEGREES)
    outlines = []
    for shape in shapes:
        if window.holds(shape, source):
            outlines.append(_outline(shape, source, target, positions))
            continue
        cut = window.cut(shape, source, in_degrees)
        near = _outline(cut.shape, DEGREES, target, positions)
        outlines.append(Outline(shape=near.shape, area=near.area / (cut.share or 1)))
    return outlines


def _outline(shape: Any, source: Any, target: Any, positions: Array) -> Outline:
    import shapely.affinity

    moved = moved_polygons(shape, source, target, "areas", inside=positions)
    parts = list(polygons_in(shapely.make_valid(moved)))
    area = united(parts).area
    if is_geographic(target or source):
        parts = [
            shapely.affinity.translate(part, 360 * turn)
            for part in parts
            for turn in turns_to(part.bounds, positions[:, 0])
        ]
    return Outline(shape=united(parts), area=area)
