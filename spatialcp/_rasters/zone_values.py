"""Read the values of a raster of zones or weights."""

import os
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import optional_module
from spatialcp._notices import listed
from spatialcp._rasters.bands import Reading
from spatialcp._rasters.decoding import Decoder
from spatialcp._rasters.raster import Raster
from spatialcp._rasters.thirds import layers_at
from spatialcp._typing import Array

_FILE_NAME = re.compile(r".*\.(tiff?|vrt|asc|nc|img|grd|jp2)|/vsi.*|(netcdf|hdf5|gpkg):.*", re.I)
_MOST_GAPS = 1000  # cells for each value of a Series, beyond which it is of no grid


def is_raster_name(text: str) -> bool:
    return bool(_FILE_NAME.fullmatch(text)) or os.path.isfile(text)


def band_at(raster: Raster, numbers: Array, thirds: Array | None, reading: Reading) -> pd.Series:
    names = raster.features
    if len(names) > 1:
        raise ValueError(
            f"{reading.argument} has the bands {listed(names)}. Give one, as rioxarray's "
            "open_rasterio(...).sel(band=1) does."
        )
    layers = np.zeros_like(numbers)
    if raster.layer_count > 1:
        layers = layers_for(raster.thirds, thirds, reading)
    values = raster.values_at(numbers, layers, names)[names[0]]
    return tidied(values, None if names == ["band"] else names[0])


def layers_for(own: Any, thirds: Array | None, reading: Reading) -> Array:
    layers = None if thirds is None else layers_at(own, thirds)
    if layers is None or (layers < 0).any():
        raise ValueError(
            f"{reading.argument} has {reading.third} {listed(own.astype(str), 6)}, but the map has "
            f"other values too. Give it each {reading.third} of the map, or none."
        )
    return layers


def as_data_array(series: pd.Series, reading: Reading) -> Any:
    """The DataArray whose to_series() it could be, or None."""
    index = series.index
    kinds = [level.dtype.kind for level in getattr(index, "levels", [])]
    is_of_map = "cell" in index.names
    if sum(kind in "iuf" for kind in kinds) < 2 or is_of_map or not index.is_unique:
        return None
    optional_module("xarray", f"A Series on a grid as {reading.argument}")
    if isinstance(series.dtype, pd.api.extensions.ExtensionDtype):
        series = series.astype(object).where(series.notna(), None)
    if np.prod(index.remove_unused_levels().levshape, dtype=float) > _MOST_GAPS * len(index):
        return None
    return series.to_xarray()


def decoded(array: Any, reading: Reading) -> Array:
    held = array.values
    return Decoder(reading.argument, held.dtype, array.attrs, array.encoding, held.ravel)(held)


def tidied(values: pd.Series, name: Hashable) -> pd.Series:
    """Whole numbers that became floats only to hold NoData elsewhere are whole again."""
    if values.dtype.kind == "f":
        numbers = values.to_numpy(dtype=float)
        is_whole = ((numbers == numbers.round()) & (np.abs(numbers) < 2**53)).all()
        values = pd.Series(numbers.astype(np.int64) if is_whole else numbers)
    return values.reset_index(drop=True).rename(name)
