"""Read places to be predicted, from tables, arrays or geometries, in the sites' own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._geometry import extent
from spatialcp._inputs.outlines import filled_outline
from spatialcp._rasters.raster import Raster, as_raster
from spatialcp._sites.axis_names import names_a_northing
from spatialcp._sites.crs import crs_of, is_same_crs, transformer_between
from spatialcp._sites.reading import crs_of_columns, sites_from, with_third
from spatialcp._sites.sites import Sites
from spatialcp._tables.missing_codes import missing_codes
from spatialcp._tables.table import Table

_FEWEST_POLYGONS = 10  # fewer outline an area; more are its units, and stand at their centroids
_GRID_PLACES = 10_000  # which give an area's mean error to about 1%
_MOST_DIAMETERS_AWAY = 10  # further off, a wrong unit or CRS is the likely cause


class Places(NamedTuple):
    """`table` has the columns that were given, and the coordinates under the sites' names."""

    sites: Sites
    table: Table
    geometry: Any = None

    @property
    def crs(self) -> Any:
        """The geometry's, unless the positions came from columns that are in another."""
        if self.geometry is None:
            return None
        is_planar_pair = not crs_of(self.sites) and len(self.sites.names) > 1
        return crs_of_columns(self.sites, self.table) if is_planar_pair else self.geometry.crs


def read_places(
    given: Any, like: Sites, argument: str = "predict_at", features: Sequence[Any] = ()
) -> Places:
    """An outline becomes a grid, unless it has the `features`. Multi-points become their points."""
    given = as_frame(given, like, argument)
    table = Table(given, argument)
    geometry = None
    if table.geometry_columns:
        if argument == "predict_at":
            has_features = bool(features) and all(table.find(k) is not None for k in features)
            shapes = given.set_geometry(table.geometry_columns[0])
            table = Table(_as_points(shapes, like, has_features), argument)
        geometry = table.frame[table.geometry_columns[0]]
    sites = _horizontal_sites(table, like, features)
    if sites.values.shape[1] < min(len(like.names), 2):
        raise ValueError(
            f"{argument} must give {', '.join(like.names[:2])} for every place; it has "
            f"{sites.values.shape[1]} of them."
        )
    sites = replace(like, values=sites.values[:, : len(like.names)][:, :2], names=like.names[:2])
    if like.has_third and table.find(like.names[2]) is not None:
        sites = with_third(sites, table.column(like.names[2], argument), like.names[2], argument)
        if sites.third_is_date != like.third_is_date:
            kind = "dates" if like.third_is_date else "numbers"
            raise ValueError(
                f"{like.names[2]} held {kind} in the data, but not in {argument}. Give {kind}."
            )
    axes = zip(sites.names, sites.values.T, strict=True)
    absent = {name: axis for name, axis in axes if table.find(name) is None}
    if absent:
        table = Table(table.frame.assign(**absent), argument)
    return Places(sites=sites, table=table, geometry=geometry)


def check_near(sites: Sites, like: Sites, argument: str) -> None:
    """Refuse places whose position cannot be meant."""
    surveyed = like.horizontal[~np.isnan(like.horizontal).any(axis=1)]
    distances = np.linalg.norm(sites.horizontal - surveyed.mean(axis=0), axis=1)
    distance = np.fmin.reduce(distances, initial=np.nan)
    if distance > _MOST_DIAMETERS_AWAY * extent(surveyed) > 0:
        raise ValueError(
            f"{argument} is nowhere near the sites: {distance:.4g} away, from an area "
            f"{extent(surveyed):.4g} across. Give it as {', '.join(like.names[:2])}, in the same "
            "units or CRS. For geometries and rasters, coords must name east before north."
        )


def near_places(given: Any, like: Sites) -> Places:
    """The places that have a position, for those who need nothing else of them."""
    given = as_raster(given)
    if isinstance(given, Raster):
        given = given.for_sites(like).scattered(like, _GRID_PLACES)
    places = read_places(given, like)
    values = places.sites.values[:, :2]
    codes = [missing_codes(*axes) for axes in zip(values.T, like.values.T, strict=False)]
    is_known: Any = ~(np.isnan(values) | np.isin(values, np.concatenate(codes))).any(axis=1)
    if not is_known.any():
        raise ValueError(f"predict_at has no place with {', '.join(like.names[:2])}. Give some.")
    check_near(places.sites.subset(is_known), like, "predict_at")
    return places._replace(sites=places.sites.subset(is_known))


def as_frame(given: Any, like: Sites, argument: str) -> Any:
    is_shape = type(given).__module__.startswith("shapely")
    if is_shape or str(getattr(given, "dtype", "")) == "geometry":
        import geopandas

        shapes = geopandas.GeoSeries([given] if is_shape else given)
        return shapes.to_frame("geometry")
    if hasattr(given, "columns") or isinstance(given, Mapping):
        return given
    values = np.asarray(given)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] not in (len(like.names), min(len(like.names), 2)):
        raise ValueError(
            f"{argument} must give {', '.join(like.names)} for every place; it has shape "
            f"{np.shape(given)}."
        )
    names = list(like.names[: values.shape[1]])
    if like.latitude_was_first:
        names[:2] = names[1::-1]
    if len(names) == 3:
        names.insert(like.third_position, names.pop())
    return pd.DataFrame(values, given.index if isinstance(given, pd.Series) else None, names)


def _in_crs_of(like: Sites, frame: Any) -> Any:
    target = crs_of(like)
    if not (frame.crs and target):
        return frame
    if is_same_crs(frame.crs, target):
        return frame.set_crs(target, allow_override=True)
    transformer_between(frame.crs, target)  # which says why, if there is none
    return frame.to_crs(target)


def _as_points(frame: Any, like: Sites, are_units: bool) -> Any:
    kinds = frame.geom_type.astype(str)
    has_polygons = kinds.str.contains("Polygon").any()
    if has_polygons and len(frame) < _FEWEST_POLYGONS and not are_units:
        return filled_outline(frame, like, _GRID_PLACES)
    return frame.explode() if (kinds == "MultiPoint").any() else frame


def _horizontal_sites(table: Table, like: Sites, features: Sequence[Any]) -> Sites:
    """In the sites' CRS and order of axes."""
    argument = table.argument
    names = like.names[:2]
    shapes = table.geometry_columns
    geometry = table.frame.set_geometry(shapes[0]) if shapes else None
    is_convertible = geometry is not None and geometry.crs and crs_of(like)
    if not is_convertible and all(table.find(name) is not None for name in names):
        return sites_from(table.columns(names, argument), like.lonlat, argument)
    if geometry is not None:
        if geometry.crs and geometry.crs.is_geographic and not crs_of(like):
            raise ValueError(
                f"{argument} is in degrees, but the sites ({', '.join(names)}) are planar and "
                f"have no CRS. Project {argument} with to_crs(), or pass lonlat=True."
            )
        return sites_from(_in_crs_of(like, geometry), like.lonlat, argument)
    index = table.index
    lacking = next(k for k in names if table.find(k) is None)
    axes = [k for k in index.names if k and index.get_level_values(k).dtype.kind in "iuf"]
    if set(names) <= set(axes):  # as xarray's to_dataframe() leaves them
        return sites_from(index.to_frame(index=False)[names], like.lonlat, argument)
    if len(axes) == 2 and any(names_a_northing(list(map(str, axes)))):
        table = Table(index.to_frame(index=False)[axes], argument)
    has_features = any(table.find(name) is not None for name in features)
    if has_features or len(table.names) not in (len(like.names), len(names)):
        raise table.missing_column(lacking, "coords")
    theirs, ours = (names_a_northing(list(map(str, s.names[:2]))) for s in (table, like))
    both_say = len(theirs) == 2 and any(theirs) and (any(ours) or like.lonlat)
    swap = theirs[0] != ours[0] if both_say else like.latitude_was_first
    # Columns named like longitude and latitude are put in order later, whatever this does.
    pair = table.frame.iloc[:, 1::-1] if swap else table.frame.iloc[:, :2]
    return sites_from(pair, like.lonlat, argument)
