"""The places that make up some areas."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._maps.places import MapPlaces
from spatialcp._tables.table import Table
from spatialcp._typing import Array


class Members(NamedTuple):
    """Positions among a map's places, the share of each that counts, and how many that makes."""

    positions: Array
    shares: Array
    places: float

    @classmethod
    def whole(cls, positions: Array) -> "Members":
        return cls(
            positions=positions, shares=np.broadcast_to(1.0, len(positions)), places=len(positions)
        )


class Areas(NamedTuple):
    names: pd.Index
    members: list[Members]


def by_place(values: Any, places: MapPlaces, argument: str) -> pd.Series:
    """From a value for each row of the map's tables."""
    column = Table(pd.DataFrame(index=places.shown), "the map").vector(values, argument)
    return column if places.grid else column[places.complete]
