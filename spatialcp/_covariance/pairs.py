"""The field's covariances and their slopes, for fixed pairs of sites."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spatialcp._covariance.kernel import KERNEL_PARAMETERS, LagTable, field_covariance
from spatialcp._covariance.layout import STRETCHING, Layout
from spatialcp._covariance.parameters import (
    Parameters,
    declared,
    field_variance,
    has_broad_scale,
    stepped,
)
from spatialcp._typing import Array, Columns

_STEP = 1e-4  # for differences: the root of the kernel's error


class _Lags(NamedTuple):
    stretch: Array
    table: LagTable


def variance_slope(parameters: Parameters, name: str) -> float:
    """The derivative of the field's variance in one of its parameters."""
    return parameters[name] if declared(name).measured_in == "variance" else 0.0


def sill_is_whole_field(parameters: Parameters) -> bool:
    """If so, the slope in its logarithm is the field's own covariance, which is at hand."""
    return "shift" not in parameters and not has_broad_scale(parameters)


class Pairs:
    """`squared` gives the pairs' squared distances once points are multiplied by a matrix."""

    def __init__(self, layout: Layout, squared: Callable[[Array], Array]) -> None:
        self._stretch = layout.stretch
        self._squared = squared
        self._last: _Lags | None = None

    def _lags(self, stretch: Array) -> LagTable:
        """The last table is kept, since most steps of a search leave the stretch alone."""
        if self._last is None or not np.array_equal(self._last.stretch, stretch):
            self._last = _Lags(stretch, LagTable(np.sqrt(self._squared(stretch))))
        return self._last.table

    def covariances(self, parameters: Parameters) -> Array:
        lags = self._lags(self._stretch(parameters))
        at_nodes = field_covariance(lags.nodes, parameters)
        return lags.interpolate(at_nodes, field_variance(parameters))

    def slopes(self, parameters: Parameters, names: Sequence[str]) -> Columns:
        """In parameters of the field, which change the kernel, the stretch or both."""
        stretch = self._stretch(parameters)
        lags = self._lags(stretch)
        slopes = {
            name: _kernel_slope(lags, parameters, name)
            for name in names
            if name in KERNEL_PARAMETERS
        }
        stepped_stretches = self._stepped_stretches(parameters, names)
        if not stepped_stretches:
            return slopes
        # Lengthening a distance is shortening the ranges.
        squared = self._squared(stretch)
        per_range = sum(
            slopes[name] if name in slopes else _kernel_slope(lags, parameters, name)
            for name in ("range", "broad_range")
            if name in parameters
        )
        per_squared = -per_range / (2 * squared + 1e-300)
        for name, moved in stepped_stretches.items():
            change = per_squared * (self._squared(moved) - squared) / _STEP
            slopes[name] = slopes.get(name, 0.0) + change
        return slopes

    def _stepped_stretches(self, parameters: Parameters, names: Sequence[str]) -> Columns:
        """The stretch after a small step in each parameter that moves it."""
        stretch = self._stretch(parameters)
        stretching = [name for name in names if name in STRETCHING]
        moved = {name: self._stretch(stepped(parameters, name, _STEP)) for name in stretching}
        return {name: new for name, new in moved.items() if not np.array_equal(new, stretch)}


def _kernel_slope(lags: LagTable, parameters: Parameters, name: str) -> Array:
    """With the distances held."""
    above = field_covariance(lags.nodes, stepped(parameters, name, _STEP))
    below = field_covariance(lags.nodes, stepped(parameters, name, -_STEP))
    return lags.interpolate((above - below) / (2 * _STEP), variance_slope(parameters, name))
