"""Kriging at a map's places, and what the held-out rows showed."""

import numpy as np

from spatialcp._kriging.moments import Expectation
from spatialcp._storage import stored_record
from spatialcp._typing import Array


def centre(kriged: Expectation, predictions: Array) -> Array:
    """Halfway from kriging to the model, but within a standard deviation of kriging."""
    most = np.sqrt(kriged.lasting + kriged.nugget)
    return np.asarray(kriged.mean + np.clip((predictions - kriged.mean) / 2, -most, most))


def scale(kriged: Expectation, centres: Array) -> Array:
    return np.sqrt(np.maximum(kriged.errors(centres), np.finfo(float).tiny))


@stored_record("map outlook")
class Outlook:
    """Kriging at the places, and what the held-out rows showed.

    `held_out` has their `centre`, `scale` and response. `inflation` is CV's error over its
    expectation. `design` has evenly spaced rows of the places' own.
    """

    mean: Array
    lasting: Array
    nugget: Array
    held_out: tuple[Array, Array, Array]
    inflation: float
    design: Array

    def kriged(self, which: Array | slice) -> Expectation:
        return Expectation(self.mean[which], self.lasting[which], self.nugget[which])
