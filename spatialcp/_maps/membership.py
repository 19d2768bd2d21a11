"""Which places lie in each area."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._maps.members import Areas, Members
from spatialcp._maps.places import MapPlaces
from spatialcp._maps.polygons import polygon_areas
from spatialcp._notices import listed
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table


def are_polygons(areas: Any) -> bool:
    first = areas[0] if isinstance(areas, list | tuple) and areas else areas
    return hasattr(first, "geom_type")


def read_areas(areas: Any, places: MapPlaces, sites: Sites) -> Areas:
    if areas is None:
        return Areas(pd.Index(["all"], name="area"), [Members.whole(np.arange(len(places.rows)))])
    if isinstance(areas, str):
        return _by_label(_column(areas, places))
    if are_polygons(areas):
        return polygon_areas(areas, places, sites)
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
    groups = np.split(codes.argsort(kind="stable"), ends)[1:-1]
    return Areas(pd.Index(names, name=labels.name), list(map(Members.whole, groups)))
