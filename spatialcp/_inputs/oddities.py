"""Values that can be used, but are probably not what was meant."""

import numpy as np
import pandas as pd

from spatialcp._inputs.columns import Column
from spatialcp._inputs.sites import Sites
from spatialcp._notices import Notices, listed
from spatialcp._typing import Array

_MISSING_CODES = (-999, -9999, -99999, -999.9, -999.99, -32768)
_FEWEST_ROWS = 20  # fewer have no usual span
_MOST_DISTORTION = 0.1  # less is within the error of a fitted range
_FAR = 10  # spans of the rest; skewed features leave smaller gaps
FAR_RESPONSE = 5  # sooner, since its square enters the error


def warn_if_suspicious(column: Column, notices: Notices) -> None:
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype):
        _check_levels(column, notices)
    elif values.dtype == float and (lowest := values.min()) in _MISSING_CODES:
        others = values[values > lowest]
        if others.min() - lowest > others.max() - others.min() or others.min() >= 0:
            notices.warn(
                f"Column {column.name!r} has the value {lowest:g}, far below the rest. "
                "If it marks missing data, replace it with NaN."
            )


def _check_levels(column: Column, notices: Notices) -> None:
    labels = pd.Series(column.values.cat.categories.astype(str))
    plain = labels.str.normalize("NFKC").str.casefold().str.rstrip(".")
    alike, counts = labels[plain.duplicated(keep=False)], column.values.value_counts()
    if len(alike):
        notices.warn(
            f"Column {column.name!r} has levels that differ only in case or a full stop "
            f"({listed(alike, 4)}). Spell them alike if they are one level."
        )
    elif 0 < len(single := counts.index[counts == 1]) < counts.sum() / 10:
        notices.note(
            f"Column {column.name!r} has levels with only one row: {listed(single, 4)}. If those "
            "are slips, correct them or set them to NaN."
        )


def warn_of_outliers(
    name: str,
    values: Array,
    labels: pd.Index,
    notices: Notices,
    gap: float = _FAR,
    shown: Array | None = None,
) -> bool:
    """A few values that lie `gap` times the span of all the others away from them."""
    n, few = len(values), min(max(len(values) // 50, 2), 100)
    if n < _FEWEST_ROWS:
        return False
    parted = np.partition(values, [few, n - 1 - few])
    low, high = np.sort(parted[: few + 1])[::-1], np.sort(parted[n - 1 - few :])
    span = high[0] - low[0]
    if not span:
        return False
    is_odd = np.zeros(n, dtype=bool)
    for tail, sign in ((high, 1), (-low, -1)):
        breaks = np.flatnonzero(np.diff(tail) > gap * (span + tail[:-1] - tail[0]))
        if len(breaks):
            is_odd |= sign * values > tail[breaks[0]]
    shown = values if shown is None else shown
    if is_odd.any() and not np.isin(shown[is_odd], _MISSING_CODES).all():
        notices.warn(
            f"{name} is {listed(float(f'{v:.6g}') for v in shown[is_odd])} in row "
            f"{listed(labels[is_odd])}, far from its other values ({shown[~is_odd].min():.4g} to "
            f"{shown[~is_odd].max():.4g}), and may decide the result. If that is a slip or a "
            "code for missing data, correct it or replace it with NaN."
        )
    return bool(is_odd.any())


def check_sites(sites: Sites, labels: pd.Index, is_stated: bool, notices: Notices) -> None:
    """`is_stated` is whether the user said if they are degrees."""
    for position, (name, axis) in enumerate(zip(sites.names, sites.values.T, strict=True)):
        warn_if_suspicious(Column(name, pd.Series(axis)), notices)
        if sites.lonlat and position == 0 and np.ptp(axis) > 180:
            axis = (axis - np.median(axis) + 180) % 360 + np.median(axis) - 180
        warn_of_outliers(name, axis, labels, notices)
    if not np.ptp(sites.points, axis=0).any():
        raise ValueError(
            f"coords ({', '.join(sites.names)}) put all {len(labels):,} rows at one "
            "place. Check that these columns hold the sites' positions."
        )
    if sites.crs and sites.crs.is_projected:
        _check_projection(sites, notices)
    elif not (sites.lonlat or is_stated) and sites.may_be_degrees:
        notices.warn(
            f"coords ({', '.join(sites.names[:2])}) may be longitude and latitude, but are read "
            "as planar. Say which with lonlat=True or lonlat=False."
        )


def _check_projection(sites: Sites, notices: Notices) -> None:
    import pyproj

    projection = pyproj.Proj(sites.crs)
    x, y = sites.values[:: len(sites.values) // 200 + 1, :2].T
    found = projection.get_factors(*projection(x, y, inverse=True))
    scales = np.concatenate([found.meridional_scale, found.parallel_scale])
    if (
        np.isfinite(scales).all()
        and abs(np.log(worst := scales[np.abs(np.log(scales)).argmax()])) > _MOST_DISTORTION
    ):
        notices.warn(
            f"The CRS ({sites.crs.name}) gives distances here up to {worst:.2f} times their true "
            "size, and the range with them. For true distances, use data.to_crs(4326) and leave "
            "out coords."
        )
