"""What kriging gives at some places."""

from typing import NamedTuple

import numpy as np

from spatialcp._typing import Array


class Moments(NamedTuple):
    """A kriging mean, and the variances of the field and the trend's effects about it."""

    mean: Array
    of_field: Array
    of_trend: Array


class Expectation(NamedTuple):
    """Kriging at some places. `lasting` is the part of the variance that is not nugget."""

    mean: Array
    lasting: Array
    nugget: Array

    def errors(self, predictions: Array) -> Array:
        return np.asarray((self.mean - predictions) ** 2 + self.lasting + self.nugget)

    def scaled(self, factors: Array) -> "Expectation":
        return Expectation(self.mean, factors * self.lasting, factors * self.nugget)
