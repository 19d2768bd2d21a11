"""Polygons as areas. A raster's cells count by the share covered; a table's places are points."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import optional_module
from spatialcp._maps.cells import Covered, PlaceCells
from spatialcp._maps.gridding import centroids_of
from spatialcp._maps.members import Areas, Members
from spatialcp._maps.outlines import outlines_among
from spatialcp._maps.places import MapPlaces
from spatialcp._maps.points_inside import points_inside
from spatialcp._notices import Notices, counted, listed
from spatialcp._sites.crs import crs_of, is_geographic, reprojected
from spatialcp._sites.sites import Sites

_LEAST_ON_MAP = 0.95  # of a polygon; one that follows the map's own coast loses a little
_SPANNING = 2_000  # places, which show which way round the world a polygon is meant


def polygon_areas(areas: Any, places: MapPlaces, sites: Sites) -> Areas:
    map_crs = crs_of(sites) or places.crs
    shapes = _read_shapes(areas, map_crs or getattr(places.geometry, "crs", None))
    cells = PlaceCells.of(places, sites)
    covered = None if cells is None else _covered(shapes, map_crs, cells)
    if covered is not None and places.grid:
        members = [each.members for each in covered]
    else:
        members = _holding_points(shapes, map_crs, places, sites)
    if covered is not None:
        # One that holds no point of a table's grid has its cells' value, but no part in the total.
        members = [
            own if own.places else under.members._replace(places=own.places)
            for own, under in zip(members, covered, strict=True)
        ]
        _warn_if_partly_off(shapes.index, covered)
    if not any(len(each.positions) for each in members):
        Notices().warn("No place of the map lies in any of the areas. Check their CRS.")
    return Areas(shapes.index, members)


def _read_shapes(areas: Any, map_crs: Any) -> Any:
    geopandas = optional_module("geopandas", "Polygons as areas")
    import shapely

    listing = [areas] if isinstance(areas, shapely.Geometry) else areas
    shapes = areas.geometry if hasattr(areas, "geometry") else geopandas.GeoSeries(listing)
    kinds = set(shapes.geom_type.dropna()) - {"Polygon", "MultiPolygon", "GeometryCollection"}
    if kinds:
        raise ValueError(f"areas has {listed(kinds)} geometries. Give polygons, as buffer() makes.")
    if is_geographic(shapes.crs) and not map_crs:
        raise ValueError(
            "areas are in degrees, but the map is planar and has no CRS. Project them to the "
            "map's coordinates with to_crs()."
        )
    return shapes


def _covered(shapes: Any, map_crs: Any, cells: PlaceCells) -> list[Covered]:
    """Polygons with no CRS are in the sites'."""
    centres = cells.grid.centres(cells.numbers[:: len(cells.numbers) // _SPANNING + 1])
    spanning = np.vstack([centres, cells.corners])
    target = cells.grid.crs or map_crs
    return cells.covered_by(
        outlines_among(np.asarray(shapes), shapes.crs or map_crs, target, spanning)
    )


def _holding_points(shapes: Any, map_crs: Any, places: MapPlaces, sites: Sites) -> list[Members]:
    """The points are moved to the polygons' CRS, which keeps shared edges exactly so."""
    crs = shapes.crs or map_crs
    geometry = places.geometry
    if geometry is not None and geometry.crs and shapes.crs and not crs_of(sites):
        # Coordinate columns beside a geometry need not be in its CRS.
        points = reprojected(centroids_of(geometry)[places.rows], geometry.crs, crs)
    else:
        points = reprojected(places.sites(sites).values[:, :2], map_crs, crs)
    if points.shape[1] < 2:
        raise ValueError(
            "areas are polygons, but coords has one axis. Give a label for each place."
        )
    outlines = outlines_among(np.asarray(shapes), crs, crs, points)
    return list(map(Members.whole, points_inside([each.shape for each in outlines], points)))


def _warn_if_partly_off(names: pd.Index, covered: list[Covered]) -> None:
    on_map = np.array([each.on_map for each in covered])
    is_partly_off = (on_map > 0) & (on_map < _LEAST_ON_MAP)
    if not is_partly_off.any():
        return
    worst = np.where(is_partly_off, on_map, 1).argmin()
    Notices().warn(
        f"The map covers only part of {counted(is_partly_off.sum(), 'area')} "
        f"({listed(names[is_partly_off])}), and {on_map[worst]:.0%} of {listed(names[[worst]])}. "
        "Their means and totals are of that part. To have them whole, extend predict_at over them."
    )
