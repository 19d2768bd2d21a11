"""The field's covariances and their slopes, for fixed pairs of sites."""

from collections.abc import Callable, Sequence

import numpy as np

from spatialcp._covariance.kernel import KERNEL_PARAMETERS, LagTable, field_covariance
from spatialcp._covariance.layout import STRETCHING, Layout
from spatialcp._covariance.parameters import Parameters, declared, field_variance, stepped
from spatialcp._typing import Array, Columns

_STEP = 1e-4  # for differences: the root of the kernel's error


def variance_slope(parameters: Parameters, name: str) -> float:
    """The derivative of the field's variance in one of its parameters."""
    return parameters[name] if declared(name).measured_in == "variance" else 0.0


class Pairs:
    """`squared` gives the pairs' squared distances once points are multiplied by a matrix."""

    def __init__(self, layout: Layout, squared: Callable[[Array], Array]) -> None:
        self._stretch = layout.stretch
        self._squared = squared
        self._last: tuple[Array, LagTable] | None = None

    def _lags(self, stretch: Array) -> LagTable:
        if self._last is None or not np.array_equal(self._last[0], stretch):
            self._last = stretch, LagTable(np.sqrt(self._squared(stretch)))
        return self._last[1]

    def covariances(self, parameters: Parameters) -> Array:
        lags = self._lags(self._stretch(parameters))
        at_nodes = field_covariance(lags.nodes, parameters)
        return lags.interpolate(at_nodes, field_variance(parameters))

    def slopes(self, parameters: Parameters, names: Sequence[str]) -> Columns:
        """In parameters of the field, which change the kernel, the stretch or both."""
        stretch = self._stretch(parameters)
        lags = self._lags(stretch)

        def of_kernel(name: str) -> Array:
            ends = (stepped(parameters, name, step) for step in (_STEP, -_STEP))
            above, below = (field_covariance(lags.nodes, end) for end in ends)
            change = (above - below) / (2 * _STEP)
            return lags.interpolate(change, variance_slope(parameters, name))

        slopes = {name: of_kernel(name) for name in names if name in KERNEL_PARAMETERS}
        moved = {k: self._stretch(stepped(parameters, k, _STEP)) for k in names if k in STRETCHING}
        moved = {name: new for name, new in moved.items() if not np.array_equal(new, stretch)}
        if moved:
            # Lengthening a distance is shortening the range.
            squared = self._squared(stretch)
            per_range = slopes["range"] if "range" in slopes else of_kernel("range")
            per_squared = -per_range / (2 * squared + 1e-300)
            for name, new in moved.items():
                change = per_squared * (self._squared(new) - squared) / _STEP
                slopes[name] = slopes.get(name, 0.0) + change
        return slopes
