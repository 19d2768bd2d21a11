"""Look up a raster of zones or weights at the places of a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._rasters.bands import Reading
from spatialcp._rasters.forms import is_one_raster, is_xarray
from spatialcp._rasters.raster import Raster
from spatialcp._rasters.xarray_axes import named_axes
from spatialcp._rasters.zone_values import as_data_array, band_at, decoded, tidied
from spatialcp._sites.crs import is_geographic
from spatialcp._typing import Array


class TablePoints(NamedTuple):
    """The places of a table."""

    index: pd.Index
    positions: Array
    crs: Any


def zones_of_points(given: Any, points: TablePoints, reading: Reading) -> pd.Series | None:
    """By the table's index if it came from the same array, and otherwise by where each place is."""
    array = as_data_array(given, reading) if isinstance(given, pd.Series) else given
    if is_xarray(array) and hasattr(array, "dtype"):
        found = _by_index(array, points.index, reading)
        if found is not None:
            return found
    if not is_one_raster(array) or (array is not given and not named_axes(array, reading)):
        return None
    raster = Raster(array, reading)
    if is_geographic(raster.grid.crs) and not points.crs and reading.axis_names:
        raise ValueError(
            f"{reading.argument} is in degrees, but the map is planar and has no CRS. Reproject "
            "it to the map's coordinates."
        )
    numbers = raster.grid.cells_at(raster.grid.own_positions(points.positions, points.crs))
    if (numbers < 0).all():
        raise ValueError(
            f"No place of the map lies on {reading.argument}, which has {raster.grid}. Check its "
            "CRS."
        )
    thirds = points.positions[:, 2] if points.positions.shape[1] > 2 else None
    return band_at(raster, numbers, thirds, reading)


def _by_index(array: Any, index: pd.Index, reading: Reading) -> pd.Series | None:
    """If the index has a level for each of its dimensions, as to_dataframe() leaves it."""
    array = array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1], drop=True)
    if not array.dims or not set(array.dims) <= set(index.names):
        return None
    axes = [array.get_index(dim) for dim in array.dims]
    if not all(axis.is_unique for axis in axes):
        return None
    positions = [axis.get_indexer(index.get_level_values(axis.name)) for axis in axes]
    if np.min(positions) < 0:
        return None
    return tidied(pd.Series(decoded(array, reading)[tuple(positions)]), array.name)
