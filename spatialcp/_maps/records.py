"""What a result keeps of its map."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcp._fitting.kriging import Expectation
from spatialcp._maps.field import ConditionedField
from spatialcp._maps.places import MapPlaces
from spatialcp._storage import stored
from spatialcp._typing import Array


def centre(kriged: Expectation, predictions: Array) -> Array:
    """Halfway from kriging to the model, but within a standard deviation of kriging."""
    most = np.sqrt(kriged.lasting + kriged.nugget)
    return np.asarray(kriged.mean + np.clip((predictions - kriged.mean) / 2, -most, most))


def scale(kriged: Expectation, centres: Array) -> Array:
    return np.sqrt(np.maximum(kriged.errors(centres), np.finfo(float).tiny))


@stored("map outlook")
@dataclass(frozen=True)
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

    def design_at(self, which: Array) -> Array:
        return np.asarray(self.design[which // -(-len(self.mean) // len(self.design))])


@stored("map")
@dataclass(frozen=True)
class Map:
    """Format 2 kept neither `field` nor `outlook`."""

    places: MapPlaces
    predicted: Array
    rmse: Array
    mse: float
    se: float
    field: ConditionedField | None = None
    df: float = np.inf  # of `se`
    outlook: Outlook | None = None
    variance: float | None = None  # of the response there, if an offset sets it apart

    def frame(self) -> pd.DataFrame:
        places = self.places
        columns = {"predicted": places.spread(self.predicted), "rmse": places.spread(self.rmse)}
        if places.geometry is None:
            return pd.DataFrame(columns, places.shown)
        return places.geometry.assign(**columns)[[*columns, places.geometry.columns[0]]]
