"""What a result keeps of its map."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcp._maps.field import ConditionedField
from spatialcp._storage import stored
from spatialcp._typing import Array


@stored("map places")
@dataclass(frozen=True)
class MapPlaces:
    """`complete` marks the places that could be predicted; `geometry` is a one-column frame."""

    index: pd.Index
    complete: Array
    positions: Array
    geometry: pd.DataFrame | None


@stored("map")
@dataclass(frozen=True)
class Map:
    places: MapPlaces
    predicted: Array
    rmse: Array
    mse: float
    se: float
    field: ConditionedField | None = None  # which format 2 did not keep
    df: float = np.inf  # of `se`

    def frame(self) -> pd.DataFrame:
        places, values = self.places, np.full((len(self.places.index), 2), np.nan)
        values[places.complete] = np.column_stack([self.predicted, self.rmse])
        if places.geometry is None:
            return pd.DataFrame(values, places.index, ["predicted", "rmse"])
        frame = places.geometry.assign(predicted=values[:, 0], rmse=values[:, 1])
        return frame[["predicted", "rmse", places.geometry.columns[0]]]
