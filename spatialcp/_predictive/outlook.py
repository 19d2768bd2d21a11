"""Kriging at a map's places, and what the held-out rows showed."""

from typing import NamedTuple

import numpy as np

from spatialcp._kriging.moments import Expectation
from spatialcp._storage import stored_record
from spatialcp._typing import Array


def centre(kriged: Expectation, predictions: Array) -> Array:
    """Halfway from kriging to the model, but within a standard deviation of kriging."""
    most = np.sqrt(kriged.lasting + kriged.nugget)
    return np.asarray(kriged.mean + np.clip((predictions - kriged.mean) / 2, -most, most))


def sd_about(kriged: Expectation, centres: Array) -> Array:
    return np.sqrt(np.maximum(kriged.errors(centres), np.finfo(float).tiny))


@stored_record("outlook")
class Outlook:
    """Plain arrays, which docs/format.rst describes."""

    mean: Array
    lasting: Array
    nugget: Array
    held_out_centres: Array
    held_out_sds: Array
    held_out_response: Array
    inflation: float  # CV's error over its expectation

    def kriged(self, which: Array | slice) -> Expectation:
        return Expectation(
            mean=self.mean[which], lasting=self.lasting[which], nugget=self.nugget[which]
        )


class Predictions(NamedTuple):
    """All that is known place by place."""

    predicted: Array
    rmse: Array
    extrapolated: Array
    outlook: Outlook
