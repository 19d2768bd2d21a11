"""Decode an xarray variable, unless that has been done.

xarray and rioxarray move the attributes that they have applied to `encoding`. Arithmetic drops
`encoding` and may keep the attributes, so then only the values can tell.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._rasters.valid_range import Storage, ValidRange, valid_range
from spatialcp._typing import Array

_FILL_NAMES = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
_OFF_STEP = 0.05  # of the scale factor, by which single precision can round a value
_FEWEST_STEPS = 10  # fewer whole numbers could be multiples of it by accident


class _Packing(NamedTuple):
    scale_factor: float
    add_offset: float
    fills: list[float]
    doubt: str | None = None


class Decoder:
    """`sample` gives some of the values as the variable holds them."""

    def __init__(
        self,
        label: str,
        dtype: np.dtype[Any],
        attrs: Mapping[Any, Any],
        encoding: Mapping[Any, Any],
        sample: Callable[[], Array],
    ) -> None:
        self._label = label
        self._dtype = dtype
        self._attrs = attrs
        self._encoding = encoding
        self._sample = sample
        self._file_dtype = encoding.get("rasterio_dtype", encoding.get("dtype"))

    def __call__(self, held: Array) -> Array:
        if held.dtype.kind in "OSUT":
            return _as_labels(held)
        if held.dtype.kind not in "iuf":
            return held
        return self._valid_range.applied(self._unpacked(held))

    def doubts(self) -> list[str]:
        if self._dtype.kind not in "iuf":
            return []
        return [doubt for doubt in (self._packing.doubt, self._valid_range.doubt) if doubt]

    def _unpacked(self, held: Array) -> Array:
        import xarray

        packing = self._packing
        attrs: dict[str, Any] = {}
        if held.dtype.kind in "iu" and "_Unsigned" in self._attrs:
            attrs["_Unsigned"] = str(self._attrs["_Unsigned"]).lower()
        if packing.fills:
            attrs["missing_value"] = np.array(packing.fills)
        if (packing.scale_factor, packing.add_offset) != (1, 0):
            attrs["scale_factor"] = np.float64(packing.scale_factor)
            attrs["add_offset"] = np.float64(packing.add_offset)
        if not attrs:
            return held
        coded = xarray.Dataset({"band": (("cell",), held.ravel(), attrs)})
        with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
            return np.asarray(xarray.decode_cf(coded)["band"]).reshape(held.shape)

    @cached_property
    def _packing(self) -> _Packing:
        scale_factor = _number(self._attrs.get("scale_factor"), 1)
        add_offset = _number(self._attrs.get("add_offset"), 0)
        fills = [fill for name in _FILL_NAMES for fill in _numbers(self._attrs.get(name))]
        stated = _Packing(scale_factor, add_offset, fills=self._as_held(fills))
        is_as_read = self._file_dtype is not None
        if scale_factor == 1 or is_as_read or self._dtype.kind != "f":
            return stated
        scaled_fills = [fill * scale_factor + shift for fill in fills for shift in (0, add_offset)]
        values = np.unique(self._sample()).astype(float)
        values = values[np.isfinite(values) & ~np.isin(values, stated.fills)]
        is_whole = not (values % 1).any()
        remedy = (
            "Open it with mask_and_scale=True and do not scale it by hand, or delete "
            "scale_factor and add_offset from its attrs."
        )
        shown = f"{self._label} has scale_factor={scale_factor:g} among its attributes"
        is_telling = not is_whole or len(values) >= _FEWEST_STEPS
        if is_telling and _moves_in_steps_of(abs(scale_factor), values):
            is_fill = np.isclose(values[:, None], scaled_fills, rtol=1e-6, atol=0).any(axis=1)
            doubt = f"{shown}, but its values are scaled already, so they are used as they are."
            fills = self._as_held([*fills, *scaled_fills, *values[is_fill]])
            return _Packing(scale_factor=1, add_offset=0, fills=fills, doubt=f"{doubt} {remedy}")
        if is_whole:
            return stated
        doubt = (
            f"{shown}, which is applied. But its values are not whole numbers, as packed ones "
            "are, so they may now be scaled twice."
        )
        return stated._replace(doubt=f"{doubt} {remedy}")

    def _as_held(self, fills: list[float]) -> list[float]:
        """Attributes may give a code in another precision, or with another sign."""
        if self._dtype.kind == "f":
            with np.errstate(over="ignore"):
                fills = np.array(fills, dtype=self._dtype).tolist()
        elif "_Unsigned" in self._attrs:
            turn = 256**self._dtype.itemsize
            fills = [*fills, *(fill + turn if fill < 0 else fill - turn for fill in fills)]
        return sorted({fill for fill in fills if np.isfinite(fill)})

    @cached_property
    def _valid_range(self) -> ValidRange:
        packing = {**self._encoding, **self._attrs}
        storage = Storage(
            dtype=np.dtype(self._file_dtype or self._dtype),
            scale_factor=_number(packing.get("scale_factor"), 1),
            add_offset=_number(packing.get("add_offset"), 0),
            is_as_read=self._file_dtype is not None,
        )
        return valid_range(
            self._attrs, storage, lambda: self._unpacked(self._sample()), self._label
        )


def _moves_in_steps_of(step: float, values: Array) -> bool:
    """Whether distinct values lie whole steps apart, and share no longer step."""
    steps = np.diff(values) / step
    if not len(steps) or steps.max() > 2**53 or np.abs(steps - steps.round()).max() > _OFF_STEP:
        return False
    return bool(np.gcd.reduce(steps.round().astype(np.int64)) == 1)


def _numbers(value: Any) -> list[float]:
    numbers = pd.to_numeric(pd.Series(np.ravel(value), dtype=object), errors="coerce")
    return [float(number) for number in numbers.dropna()]


def _number(value: Any, default: float) -> float:
    return next(iter(_numbers(value)), default)


def _as_labels(held: Array) -> Array:
    """netCDF holds text as bytes, and marks a cell that has none as empty."""
    codes, distinct = pd.factorize(held.astype(object).ravel())
    texts = [
        item.decode(errors="replace") if isinstance(item, bytes) else item for item in distinct
    ]
    labels = np.array([*(None if text == "" else text for text in texts), None], dtype=object)
    return np.asarray(labels[codes]).reshape(held.shape)
