"""What a result keeps of its map, and the questions that it answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from spatialcp._maps.places import ColumnsAt, MapPlaces
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array, Columns


class MapColumns(NamedTuple):
    """Those of `map_frame`, and the name of the response on their scale."""

    response_name: str
    at: ColumnsAt


@dataclass(frozen=True)
class Map(ABC):
    """Its figures. A subclass has the distribution from which all else is read."""

    places: MapPlaces
    predicted: Array
    rmse: Array
    mse: float
    se: float
    df: float  # of `se`
    variance: float | None  # of the response there, if an offset sets it apart

    @abstractmethod
    def columns(self, alpha: float, back_transform: bool, above: float | None) -> MapColumns: ...

    @abstractmethod
    def areas(
        self, areas: Any, weights: Any, sites: Sites, alpha: float, back_transform: bool
    ) -> pd.DataFrame:
        """The table of `map_areas`."""

    def figures_at(self, which: Array) -> Columns:
        """The columns that need no distribution."""
        return {
            "predicted": self.predicted[which],
            "rmse": self.rmse[which],
            "extrapolated": self.places.extrapolated[which],
        }

    def frame(self) -> pd.DataFrame:
        places = self.places
        columns = {"predicted": places.spread(self.predicted), "rmse": places.spread(self.rmse)}
        if places.geometry is None:
            return pd.DataFrame(columns, places.shown)
        return places.geometry.assign(**columns)[[*columns, places.geometry.columns[0]]].copy()
