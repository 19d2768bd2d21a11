"""What a result keeps of its map."""

import numpy as np
import pandas as pd

from spatialcp._maps.field import ConditionedField
from spatialcp._maps.places import MapPlaces
from spatialcp._predictive.outlook import Outlook
from spatialcp._storage import stored_record
from spatialcp._typing import Array


@stored_record("map")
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
