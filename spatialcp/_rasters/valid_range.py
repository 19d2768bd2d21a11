"""CF's range of valid values, which xarray does not apply, and which arithmetic leaves stale."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spatialcp._typing import Array

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_MOST_CODES = 20  # more values beyond the range are measurements
_MOST_CUT = 0.25  # of the values; a range that cuts off more, and at no gap, is in other units
_GAP = 0.1  # of the span of the valid values


class ValidRange(NamedTuple):
    """In the units of the decoded values."""

    low: float = -np.inf
    high: float = np.inf
    doubt: str | None = None

    def applied(self, values: Array) -> Array:
        if self.low == -np.inf and self.high == np.inf:
            return values
        return np.where((values < self.low) | (values > self.high), np.nan, values)


class Storage(NamedTuple):
    """How values were held before they were decoded."""

    dtype: np.dtype[Any]
    scale_factor: float
    add_offset: float
    is_as_read: bool  # from a file, with no arithmetic since


def valid_range(
    attrs: Mapping[Any, Any], storage: Storage, sample: Callable[[], Array], label: str
) -> ValidRange:
    """CF states the range in packed units, but many files state it in real ones."""
    stated = _stated(attrs, storage.dtype)
    if not np.isfinite(stated).any():
        return ValidRange()
    values = sample().astype(float)
    values = values[np.isfinite(values)]
    rounding = abs(storage.scale_factor) / 4 if storage.dtype.kind in "iu" else 0.0
    shown = f"{label} has a valid range of {stated[0]:g} to {stated[1]:g} among its attributes"
    remedy = "If its units were changed, delete valid_range, valid_min and valid_max."
    for limits in (np.sort(stated * storage.scale_factor + storage.add_offset), stated):
        low, high = limits + np.array([-1, 1]) * np.maximum(rounding, 1e-7 * np.abs(limits))
        cut = _share_cut(values, low, high)
        if cut > _MOST_CUT:
            continue
        if cut and not storage.is_as_read:
            doubt = f"{shown}, so {cut:.1%} of its values are left out. {remedy}"
            return ValidRange(low=low, high=high, doubt=doubt)
        return ValidRange(low=low, high=high)
    return ValidRange(
        doubt=f"{shown}, but its values run from {values.min():.4g} to {values.max():.4g}, so "
        f"that range is not applied. {remedy} To apply it, use where()."
    )


def _stated(attrs: Mapping[Any, Any], dtype: np.dtype[Any]) -> Array:
    limits = _numbers(attrs.get("valid_range", ()))
    if len(limits) != 2:
        low = _numbers(attrs.get("valid_min", ())) or [-np.inf]
        high = _numbers(attrs.get("valid_max", ())) or [np.inf]
        limits = [low[0], high[0]]
    if limits[1] < min(limits[0], 0) and dtype.kind in "iu":  # unsigned, in a signed type
        limits[1] += 256**dtype.itemsize
    return np.array(limits)


def _numbers(value: Any) -> list[float]:
    """GDAL's tags hold them as text."""
    return [float(number) for item in np.ravel(value) for number in _NUMBER.findall(str(item))]


def _share_cut(values: Array, low: float, high: float) -> float:
    """Of the values that lie beyond the range, unless those stand apart, as codes do."""
    is_valid = (values >= low) & (values <= high)
    if is_valid.all():
        return 0.0
    if not is_valid.any():
        return 1.0
    beyond = np.unique(values[~is_valid])
    valid = values[is_valid]
    gap = np.maximum(beyond - valid.max(), valid.min() - beyond).min()
    stand_apart = len(beyond) <= _MOST_CODES or gap > _GAP * np.ptp(valid)
    return 0.0 if stand_apart else float(np.mean(~is_valid))
