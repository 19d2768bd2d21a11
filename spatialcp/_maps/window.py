"""The part of the globe around a projected map, to which polygons are cut before they are moved.

A projection shows only so much: far from its centre it folds, and at its seam it tears.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from spatialcp._sites.crs import beside, is_same_crs, read_crs, reprojected, transformer_between
from spatialcp._sites.shapes import moved_polygons, polygons_in, turns_to, united
from spatialcp._typing import Array

DEGREES = "EPSG:4326"
_NODES = 65  # along each side of the map, at which its extent is measured
_MARGIN = 0.1  # of that extent, which is more than can lie between the nodes
_SHORT = 1e-6  # degrees short of a pole or a seam, which have no single position
_CENTRAL_MERIDIANS = {"8802", "8812", "8822", "8833"}  # EPSG's codes for that parameter
_MOST_LATITUDE = 95  # the outline of a global grid may overhang a pole
_STEP = 0.5  # degrees between corners, so that an area can be summed on the sphere


class CutPolygon(NamedTuple):
    """A polygon in degrees, and the share of the whole that it is."""

    shape: Any
    share: float


@dataclass(frozen=True)
class Window:
    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, positions: Array, crs: Any, source: Any) -> Self | None:
        """Of positions in `crs`; None if polygons from `source` can do without one."""
        if is_same_crs(source, crs) or not read_crs(crs).is_projected or not _is_on_earth(crs):
            return None
        axes = np.linspace(np.nanmin(positions, axis=0), np.nanmax(positions, axis=0), _NODES)
        nodes = reprojected(np.reshape(np.meshgrid(*axes.T), (2, -1)).T, crs, DEGREES)
        nodes = nodes[~np.isnan(nodes).any(axis=1)]
        if not len(nodes):
            return None
        meridian = _central_meridian(crs)
        west, east = _widened(beside(nodes[:, 0], np.array([meridian])))
        south, north = _widened(nodes[:, 1])
        if south <= -90 or north >= 90:
            west, east = -math.inf, math.inf
        return cls(
            west=max(west, meridian - 180 + _SHORT),
            south=max(south, -90 + _SHORT),
            east=min(east, meridian + 180 - _SHORT),
            north=min(north, 90 - _SHORT),
        )

    def holds(self, shape: Any, crs: Any) -> bool:
        import shapely

        corners = reprojected(shapely.get_coordinates(shape), crs, DEGREES)
        is_within = (corners >= (self.west, self.south)) & (corners <= (self.east, self.north))
        return bool(not len(corners) or (is_within.all() and np.ptp(corners[:, 0]) <= 180))

    def cut(self, shape: Any, crs: Any, inside: Array) -> CutPolygon:
        """`inside` are the map's positions in degrees."""
        import shapely.affinity

        moved = moved_polygons(shape, crs, DEGREES, "areas", inside=inside)
        whole = united(polygons_in(shapely.make_valid(moved)))
        if whole.is_empty:
            return CutPolygon(shape=whole, share=0.0)
        _check_latitudes(whole.bounds)
        turns = turns_to(whole.bounds, np.array([self.west, self.east]))
        turned = [shapely.affinity.translate(whole, 360 * turn) for turn in turns]
        frame = shapely.box(self.west, self.south, self.east, self.north)
        part = united(polygons_in([shape.intersection(frame) for shape in turned]))
        if part.is_empty:
            return CutPolygon(shape=part, share=0.0)
        # A long edge could be taken to go the other way round the world.
        part = shapely.segmentize(part, _STEP)
        return CutPolygon(shape=part, share=_on_sphere(part) / _on_sphere(whole))


def _check_latitudes(bounds: tuple[float, ...]) -> None:
    furthest = max(bounds[1::2], key=abs)
    if abs(furthest) > _MOST_LATITUDE:
        raise ValueError(
            f"areas has the latitude {furthest:g}, which is beyond the pole. Check the CRS of "
            "areas, and that longitude comes first."
        )


def _is_on_earth(crs: Any) -> bool:
    try:
        transformer_between(crs, DEGREES)
    except ValueError:
        return False
    return True


def _central_meridian(crs: Any) -> float:
    projected = read_crs(crs)
    while projected.is_compound or projected.is_bound:
        projected = projected.source_crs if projected.is_bound else projected.sub_crs_list[0]
    prime = projected.prime_meridian
    radians = prime.longitude * prime.unit_conversion_factor
    for parameter in projected.coordinate_operation.params:
        if parameter.code in _CENTRAL_MERIDIANS or parameter.name == "lon_0":
            radians += parameter.value * parameter.unit_conversion_factor
    return math.degrees(radians)


def _widened(degrees: Array) -> tuple[float, float]:
    margin = _MARGIN * np.ptp(degrees)
    return degrees.min() - margin, degrees.max() + margin


def _on_sphere(shape: Any) -> float:
    """Its area, in units of its own."""
    import shapely

    def flattened(corners: Array) -> Array:
        return np.column_stack([corners[:, 0], np.sin(np.radians(corners[:, 1]))])

    return float(shapely.transform(shapely.segmentize(shape, _STEP), flattened).area)
