"""Numbers that files hold in place of a missing value."""

from collections.abc import Iterable

import numpy as np

from spatialcp._typing import Array

# Any code may have either sign.
_NINES = [10**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01)]
_ENDS_OF_TYPES = [2**bits - last for bits in (7, 8, 15, 16, 31, 32) for last in (0, 1)]
_CODES = np.round(_NINES + _ENDS_OF_TYPES, 2)
_NETCDF_CODE = 1e20
_HUGE = 1e30  # any value from here on is a code
_COMMON = 255  # codes up to this are common as real values too
FAR_RESPONSE = 5  # spans of the rest; fewer than for a feature, since its square enters the error


def shown_codes(codes: Iterable[float]) -> str:
    return " or ".join(_shown(code) for code in codes)


def _shown(code: float) -> str:
    """A whole number in full, and any other to the digits that single precision has."""
    if code % 1 or abs(code) > 1e10:
        return f"{code:.7g}"
    return f"{code:.10g}"


def missing_codes(*columns: Array) -> Array:
    """The usual codes for missing data that lie further from all other values than those span."""
    if not _looks_like_code(_extremes(columns)).any():
        return np.empty(0)
    distinct = np.unique(np.concatenate(columns))
    distinct = distinct[np.isfinite(distinct)]
    is_code = _looks_like_code(distinct)
    if is_code.all():
        return np.empty(0)
    codes = distinct[is_code]
    low, high = distinct[~is_code][[0, -1]]
    span = high - low
    gap_if_common = FAR_RESPONSE * span if span else np.inf
    least_gaps = np.where(np.abs(codes) > _COMMON, span, gap_if_common)
    is_far = np.maximum(codes - high, low - codes) > least_gaps
    has_wrong_sign = (codes < -_COMMON) & (low >= 0)
    return np.asarray(codes[is_far | has_wrong_sign])


def _extremes(columns: Iterable[Array]) -> Array:
    extremes = []
    for values in columns:
        extremes.append(np.fmin.reduce(values, initial=np.nan))
        extremes.append(np.fmax.reduce(values, initial=np.nan))
    return np.array(extremes)


def _looks_like_code(values: Array) -> Array:
    sizes = np.minimum(np.abs(values), _HUGE)
    is_huge = np.isclose(sizes[:, None], [_NETCDF_CODE, _HUGE], rtol=1e-6).any(axis=1)
    return np.asarray(is_huge | np.isin(sizes.round(2), _CODES))
