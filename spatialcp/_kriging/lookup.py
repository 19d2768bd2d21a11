"""A table of one field's covariances, for kriging's many pairs of points."""

import numpy as np
from scipy.spatial.distance import cdist

from spatialcp._covariance.kernel import LagTable, field_covariance
from spatialcp._covariance.parameters import Parameters, field_variance
from spatialcp._typing import Array

_DROPPED_BITS = 41  # of a float's 52, which leaves cells in which a line errs by about 1e-8
_NEAR = 2.0**-30
_FAR = 2.0**8  # in ranges: as good as no distance, and no correlation


class Lookup:
    """One field's covariances, between any points that are isotropic.

    The leading bits of a squared distance number its cell in a table, so no root or
    logarithm is taken.
    """

    def __init__(self, parameters: Parameters) -> None:
        ranges = [parameters["range"], parameters.get("broad_range", parameters["range"])]
        ends = np.array([_NEAR * min(ranges), _FAR * max(ranges)]) ** 2
        self._first, last = ends.view(np.int64) >> _DROPPED_BITS
        squares = (np.arange(self._first, last) << _DROPPED_BITS).view(float)
        lags = LagTable(np.sqrt(squares))
        values = lags.interpolate(field_covariance(lags.nodes, parameters), 0.0)
        self._slopes = np.concatenate([[0], np.diff(values[1:]) / np.diff(squares[1:]), [0]])
        self._intercepts = values - self._slopes * squares
        self.variance = field_variance(parameters)
        self._intercepts[0] = self.variance

    def __call__(self, first: Array, second: Array) -> Array:
        return self.of_squared(cdist(first, second, "sqeuclidean"))

    def of_squared(self, distances: Array) -> Array:
        """In place of the squared `distances`."""
        cells = distances.view(np.int64) >> _DROPPED_BITS
        cells -= self._first
        distances *= self._slopes.take(cells, mode="clip")
        distances += self._intercepts.take(cells, mode="clip")
        return distances

    def semivariances(self, distances: Array) -> Array:
        return np.asarray(self.variance - self.of_squared(distances**2))
