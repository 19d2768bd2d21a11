"""Numbers that files hold in place of a missing value."""

from collections.abc import Iterable

import numpy as np

from spatialcp._typing import Array

# What files hold in place of a missing value, with either sign: nines, and the ends of a type.
_CODES = [10**k - last for k in range(2, 10) for last in (1, 0.1, 0.01)]
_CODES += [2**k - last for k in (7, 8, 15, 16, 31, 32) for last in (0, 1)]
_HUGE_CODES = 1e20, 1e30  # NetCDF's usual one, and any value from the second on
_COMMON = 255  # codes up to this are common as real values too
FAR_RESPONSE = 5  # sooner, since its square enters the error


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
    codes = distinct[is_code]
    low, high = distinct[~is_code][[0, -1]]
    spans = np.where(np.abs(codes) > _COMMON, high - low, FAR_RESPONSE * (high - low) or np.inf)
    is_far = np.maximum(codes - high, low - codes) > spans
    return np.asarray(codes[is_far | ((codes < -_COMMON) & (low >= 0))])
