"""The depths or times at which a raster stands."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._tables.dates import as_days, as_moments
from spatialcp._typing import Array

_SAME = 1e-4  # of the least gap between layers, which rounding can cross
_SECOND = 1 / 86_400


def read_thirds(values: Any, label: str) -> pd.Index:
    """As numbers, dates or durations."""
    values = np.ravel(values)
    if values.dtype.kind == "f":
        thirds = pd.Index(values.astype(str).astype(float))  # single precision's 0.1 stays 0.1
    elif values.dtype.kind in "iu":
        thirds = pd.Index(values.astype(np.int64))
    else:
        try:
            # The dates of a model's calendar are objects of cftime's, which print in ISO form.
            moments = as_moments(pd.Series(values))
        except ValueError:
            moments = None
        if moments is None:
            raise ValueError(
                f"{label} has values such as {values[-1]!s}, which are not all numbers or dates of "
                "the usual calendar. Assign such values, or use convert_calendar()."
            )
        thirds = pd.Index(moments)
    if thirds.hasnans or not thirds.is_unique:
        raise ValueError(f"{label} has missing or repeated values. Give each layer its own.")
    return thirds


def are_dates(thirds: pd.Index) -> bool:
    return thirds.dtype.kind in "mM"


def as_coordinates(thirds: pd.Index) -> Array:
    """As the sites hold them: dates are days."""
    days = as_days(thirds.to_series())
    return np.asarray(thirds, dtype=float) if days is None else days


def layers_at(thirds: pd.Index, wanted: Array) -> Array:
    """The position in `thirds` of each of these coordinates, or -1."""
    coordinates = as_coordinates(thirds)
    if are_dates(thirds):
        slack = _SECOND
    elif len(coordinates) > 1:
        slack = _SAME * np.diff(np.sort(coordinates)).min()
    else:
        slack = 1e-6 * abs(coordinates[0])
    return nearest(coordinates, wanted, slack)


def nearest(coordinates: Array, wanted: Array, slack: float) -> Array:
    """The position of the coordinate that lies within `slack` of each one wanted, or -1."""
    order = coordinates.argsort()
    rising = coordinates[order]
    found = ((rising[1:] + rising[:-1]) / 2).searchsorted(wanted)
    return np.where(np.abs(rising[found] - wanted) <= slack, order[found], -1)
