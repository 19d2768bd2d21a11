"""The Matérn correlation function, exactly and by fast interpolation."""

import numpy as np
from scipy.special import gammaln, kve

from spatialcp._covariance.parameters import BROAD, Parameters, field_variance, has_broad_scale
from spatialcp._typing import Array

KERNEL_PARAMETERS = ("sill", "range", "smoothness", "shift", *BROAD)
_STEP = 0.02  # in log distance; the cubic's error is then about 1e-8

_NO_CORRELATION = 70  # in ranges; further off, subnormal numbers would slow the linear algebra


def correlation(distance: Array, range_: float, smoothness: float) -> Array:
    """The formula in the docstring of `Matern`, taken in logarithms."""
    t = np.sqrt(2 * smoothness) * np.asarray(distance, dtype=float) / range_
    t = np.minimum(t, 1e4)
    with np.errstate(all="ignore"):
        log_value = (
            (1 - smoothness) * np.log(2)
            - gammaln(smoothness)
            + smoothness * np.log(t)
            + np.log(kve(smoothness, t))
            - t
        )
        # The Bessel function overflows only where the correlation is 1.
        value = np.where(np.isfinite(log_value), np.exp(np.minimum(log_value, 0)), 1.0)
    # Subnormal numbers would slow the linear algebra many times over.
    return np.where(value < 1e-30, 0.0, value)


def field_covariance(distance: Array, parameters: Parameters) -> Array:
    shape = correlation(distance, parameters["range"], parameters["smoothness"])
    covariance = parameters["sill"] * shape + parameters.get("shift", 0.0)
    if has_broad_scale(parameters):
        in_ranges = np.minimum(np.asarray(distance) / parameters["broad_range"], _NO_CORRELATION)
        covariance = covariance + parameters["broad_sill"] * np.exp(-in_ranges)
    return covariance


def field_correlation(distance: Array, parameters: Parameters) -> Array:
    """A field with no variance still has its shape."""
    if has_broad_scale(parameters):
        return field_covariance(distance, parameters) / field_variance(parameters)
    return correlation(distance, parameters["range"], parameters["smoothness"])


class LagTable:
    """Fixed distances at which many Matérns are evaluated.

    Bessel functions are slow, so each kernel is computed on a grid of log distances
    and read off by local cubics.
    """

    def __init__(self, distances: Array) -> None:
        self._coincident = np.flatnonzero(distances == 0)
        longest = float(distances.max(initial=0.0)) or 1.0
        position = np.log(np.where(distances > 0, distances, longest))
        position /= _STEP
        cell = np.floor(position)
        first = int(cell.min(initial=np.floor(np.log(longest) / _STEP)))
        self._fraction = position - cell
        self._cell = (cell - first).astype(np.intp)
        last = first + int(self._cell.max(initial=0))
        self.nodes = np.exp(_STEP * np.arange(first - 1, last + 3))

    def interpolate(self, at_nodes: Array, at_zero: float) -> Array:
        # The four nodes about each cell.
        before = at_nodes[:-3]
        left = at_nodes[1:-2]
        right = at_nodes[2:-1]
        after = at_nodes[3:]
        cubic = (after - before) / 6 + (left - right) / 2
        quadratic = (before + right) / 2 - left
        linear = right - left - quadratic - cubic
        values = cubic.take(self._cell)
        for coefficient in (quadratic, linear, left):
            values *= self._fraction
            values += coefficient.take(self._cell)
        values.reshape(-1)[self._coincident] = at_zero
        return values
