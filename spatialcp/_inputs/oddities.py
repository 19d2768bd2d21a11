"""Values that can be used, but are probably not what was meant."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from spatialcp._inputs.columns import Column
from spatialcp._inputs.sites import Sites
from spatialcp._notices import Notices, counted, listed
from spatialcp._typing import Array

# What files hold in place of a missing value, with either sign: nines, and the ends of a type.
_CODES = [10**k - last for k in range(2, 10) for last in (1, 0.1, 0.01)]
_CODES += [2**k - last for k in (7, 8, 15, 16, 31, 32) for last in (0, 1)]
_HUGE_CODES = 1e20, 1e30  # NetCDF's usual one, and any value from the second on
_COMMON = 255  # codes up to this are common as real values too
_BLANK = "[-\u2013\u2014?* ]*|#?n[./]?a|nan|<na>|null|missing"
_FEWEST_ROWS = 20  # fewer have no usual span
_MOST_DISTORTION = 0.1  # less is within the error of a fitted range
FAR = 10  # spans of the rest; skewed features leave smaller gaps
FAR_RESPONSE = 5  # sooner, since its square enters the error


def warn_if_suspicious(column: Column, notices: Notices) -> None:
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype):
        _check_levels(column, notices)
    elif values.dtype == float and len(codes := missing_codes(values.to_numpy())):
        is_code = values.isin(codes)
        notices.warn(
            f"Column {column.name!r} has the value {shown_codes(codes)} in "
            f"{counted(is_code.sum(), 'row')}, far {'below' if codes[0] < 0 else 'above'} the "
            f"rest ({values[~is_code].min():.4g} to {values[~is_code].max():.4g}). If it marks "
            "missing data, replace it with NaN."
        )


def shown_codes(codes: Iterable[float]) -> str:
    return " or ".join(f"{code:.{7 if code % 1 or abs(code) > 1e10 else 10}g}" for code in codes)


def _looks_like_code(values: Array) -> Array:
    sizes = np.minimum(np.abs(values), _HUGE_CODES[1])
    is_huge = np.isclose(sizes[:, None], _HUGE_CODES, rtol=1e-6).any(axis=1)
    return np.asarray(is_huge | np.isin(sizes.round(2), np.round(_CODES, 2)))


def missing_codes(*columns: Array) -> Array:
    """The usual codes for missing data that lie further from all other values than those span."""
    ends = [end.reduce(v, initial=np.nan) for v in columns for end in (np.fmin, np.fmax)]
    if not _looks_like_code(np.array(ends)).any():
        return np.empty(0)
    distinct = np.unique(np.concatenate(columns))
    distinct = distinct[np.isfinite(distinct)]
    is_code = _looks_like_code(distinct)
    if is_code.all():
        return np.empty(0)
    codes, (low, high) = distinct[is_code], distinct[~is_code][[0, -1]]
    spans = np.where(np.abs(codes) > _COMMON, high - low, FAR_RESPONSE * (high - low) or np.inf)
    is_far = np.maximum(codes - high, low - codes) > spans
    return np.asarray(codes[is_far | ((codes < -_COMMON) & (low >= 0))])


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
    if len(blanks := labels[plain.str.fullmatch(_BLANK)]):
        notices.note(
            f"Column {column.name!r} has the level {listed(blanks)}, which counts as a category. "
            "If it marks missing data, replace it with NaN."
        )


def warn_of_outliers(
    name: str,
    values: Array,
    labels: pd.Index,
    notices: Notices,
    gap: float = FAR,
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
    if is_odd.any() and not np.isin(shown[is_odd], missing_codes(shown)).all():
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
    worst = scales[np.abs(np.log(scales)).argmax()] if np.isfinite(scales).all() else 1.0
    if abs(np.log(worst)) > _MOST_DISTORTION:
        notices.warn(
            f"The CRS ({sites.crs.name}) gives distances here up to {worst:.2f} times their true "
            "size, and the range with them. For true distances, use data.to_crs(4326) and leave "
            "out coords."
        )
