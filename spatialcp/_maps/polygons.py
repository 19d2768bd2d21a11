"""x"""

from typing import Any

import numpy as np

from spatialcp._maps.members import Areas, Members
from spatialcp._maps.places import MapPlaces
from spatialcp._notices import Notices, listed
from spatialcp._sites.crs import beside, read_crs, reprojected
from spatialcp._sites.sites import Sites


def polygon_areas(areas: Any, places: MapPlaces, sites: Sites) -> Areas:
    """The places are reprojected, since straight edges would not stay straight."""
    import geopandas
    import shapely

    sites = places.sites(sites)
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
    return Areas(shapes.index, list(map(Members.whole, members)))
