"""The places in each area, and their mean, with an error that allows for their erring together."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialcp._geometry import shuffled_order
from spatialcp._inputs import Sites, Table, beside, read_crs, reprojected
from spatialcp._maps.forecasts import Forecast
from spatialcp._maps.places import MOST_CHECKED, MapPlaces
from spatialcp._notices import Notices, listed
from spatialcp._progress import stage
from spatialcp._typing import Array

Areas = tuple[pd.Index, list[Array]]  # their names, and each one's positions among the places
# Places whose pairs stand for all of an area's: the fewest and the most, and those of all areas.
_FEWEST_PROBES, _MOST_PROBES, _ALL_PROBES = 300, 2_000, 60_000


def read_areas(areas: Any, places: MapPlaces, sites: Sites) -> Areas:
    if areas is None:
        return pd.Index(["all"], name="area"), [np.arange(len(places.rows))]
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
    if places.grid and np.shape(areas) == places.grid.shape:
        return _by_label(pd.Series(np.ma.ravel(areas)[places.rows], name="area"))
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
    order, members = x.argsort(), []
    x, y = x[order], y[order]
    for shape in shapely.make_valid(np.asarray(shapes)):
        west, south, east, north = shapely.bounds(shape)
        start, stop = x.searchsorted(west), x.searchsorted(east, "right")
        near = start + np.flatnonzero((y[start:stop] >= south) & (y[start:stop] <= north))
        shapely.prepare(shape)
        members.append(np.sort(order[near[shapely.intersects_xy(shape, x[near], y[near])]]))
    if not any(map(len, members)):
        Notices().warn("No place of the map lies in any of the areas. Check their CRS.")
    return shapes.index, members


def area_means(forecast: Forecast, sites: Sites, areas: Areas, alpha: float) -> pd.DataFrame:
    names, members = areas
    probes = int(np.clip(_ALL_PROBES // max(len(members), 1), _FEWEST_PROBES, _MOST_PROBES))
    counts = np.array([len(places) for places in members], dtype=int)
    with stage("Averaging", " places", "auto", int(counts.sum())):
        found = [_mean_and_error(forecast, sites, each, probes) for each in members]
    means, errors = np.reshape(found, (-1, 2)).T
    reach, (low, high) = ndtri(1 - alpha / 2) * errors, (forecast.scale.low, forecast.scale.high)
    # Near its floor a mean errs upwards, as a lognormal does to second order.
    skew = reach / np.maximum(2 * (means - low), reach + 1e-300) if high == np.inf else 0
    lower, upper = np.clip([means - reach, means + reach * (1 + skew)], low, high)
    columns = {"places": counts, "mean": means, "se": errors, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"total": means * counts}, names)


def _mean_and_error(
    forecast: Forecast, sites: Sites, members: Array, probes: int
) -> tuple[float, float]:
    if not (count := len(members)):
        return np.nan, np.nan
    sums = np.zeros(3)
    for part in forecast.parts(members):
        predicted, kriged = forecast.linearised(part)
        sums += [predicted.sum(), np.sum(kriged.mean - predicted), np.sum(kriged[1] + kriged[2])]
    total, gap, variance = sums
    if count > 1:
        some = members[:: count // MOST_CHECKED + 1]
        points = forecast.map.places.sites(sites, some).absolute
        chosen = shuffled_order(points)[:probes]
        some, points = some[chosen], points[chosen]
        sizes = np.sqrt(forecast.linearised(some)[1].lasting)
        assert forecast.map.field is not None
        kriging, design = forecast.map.field.conditioned, forecast.outlook.design
        step = -(-len(forecast.map.rmse) // len(design))  # between the places whose rows were kept
        shared = kriging.shared_variance(design[some // step], points, sizes)
        variance += max(shared, 0) * count * (count - 1) / (len(some) * (len(some) - 1))
    return total / count, np.sqrt(gap**2 + forecast.inflation * variance) / count
