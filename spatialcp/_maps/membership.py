"""Read the `areas` argument: which places lie in each area."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._maps.members import Areas, Members, by_place
from spatialcp._maps.places import MapPlaces
from spatialcp._maps.polygons import polygon_areas
from spatialcp._notices import listed
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table


def are_polygons(areas: Any) -> bool:
    dtype = str(getattr(areas, "dtype", ""))
    first = areas
    if isinstance(areas, list | tuple) or (dtype == "object" and np.ndim(areas) == 1):
        first = next((item for item in areas if item is not None), None)
    return hasattr(first, "geom_type") or dtype == "geometry"


def read_areas(areas: Any, places: MapPlaces, sites: Sites) -> Areas:
    if areas is None:
        return Areas(pd.Index(["all"], name="area"), [Members.whole(np.arange(len(places.rows)))])
    if are_polygons(areas):
        return polygon_areas(areas, places, sites)
    if isinstance(areas, pd.DataFrame | dict):
        raise TypeError(
            f"areas is a {type(areas).__name__} with no geometry. Give one of its columns, the "
            "name of a column of predict_at, or polygons."
        )
    labels = places.zones(areas, "areas")
    if labels is None and isinstance(areas, str):
        labels = _column(areas, places)
    elif labels is None:
        labels = by_place(areas, places, "areas").rename(getattr(areas, "name", "area"))
    elif labels.name is None:
        labels = labels.rename("area")
    return _by_label(labels)


def _column(name: str, places: MapPlaces) -> pd.Series:
    is_axis = places.grid is not None and name in places.axis_names
    labels = Table(places.labels)
    if labels.find(name) is None and not is_axis:
        raise ValueError(
            f"areas={name!r} is not a column of labels in predict_at, which has "
            f"{listed(labels.names, 12) or 'none'}. Give one, a label for each place, or polygons."
        )
    return places.column(name, "areas")


def _by_label(labels: pd.Series) -> Areas:
    """A place with no label is in no area."""
    codes, names = pd.factorize(labels, sort=True)
    tidied = [_as_meant(name) for name in names]
    if tidied != list(names):
        # A factor's levels keep their order, and other labels are sorted.
        is_factor = isinstance(labels.dtype, pd.CategoricalDtype)
        merged, names = pd.factorize(pd.Series(tidied), sort=not is_factor)
        codes = np.append(merged, -1)[codes]
    ends = np.bincount(codes + 1, minlength=len(names) + 1).cumsum()
    _, *groups, _ = np.split(codes.argsort(kind="stable"), ends)
    return Areas(pd.Index(names, name=labels.name), list(map(Members.whole, groups)))


def _as_meant(label: Any) -> Any:
    """Text is read as in a formula: without its padding, in one encoding, and missing if blank."""
    if not isinstance(label, str):
        return label
    return unicodedata.normalize("NFC", label).strip() or None
