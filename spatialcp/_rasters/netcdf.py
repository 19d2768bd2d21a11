"""Read a netCDF file through xarray where GDAL would misread it, or not read it at all."""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from spatialcp._rasters.bands import Bands, Reading, Unread
from spatialcp._rasters.gdal import opened
from spatialcp._rasters.sources import files_of_dataset
from spatialcp._rasters.xarray_axes import named_axes
from spatialcp._rasters.xarray_grid import is_even
from spatialcp._rasters.xarray_objects import bands_of_xarray

_NORTHING = re.compile(
    r"(\w+)#(axis=Y|units=degrees?_north|standard_name=(latitude|projection_y_coordinate))"
)


def bands_of_netcdf(given: Any, reading: Reading) -> list[Bands | Unread] | None:
    """None for other files, and for those that GDAL reads well."""
    with opened(given, reading.argument) as file:
        sources = files_of_dataset(file) if file.driver == "netCDF" else ()
        if not sources:
            return None
        name = file.tags(1).get("NETCDF_VARNAME") if file.count else None
        is_placed = not file.transform.is_identity
    try:
        import xarray

        store = xarray.backends.NetCDF4DataStore.open(sources[0])
    except OSError:  # GDAL's library may know a compression that this one does not
        return None
    except ImportError:
        if is_placed and not _is_turned(given, sources[0], reading.argument):
            return None
        raise ImportError(
            f"{reading.argument}={given!r} has several variables, or axes that GDAL misreads, so "
            "it needs rioxarray and netCDF4. Run: pip install rioxarray netCDF4"
        ) from None
    with closing(store):
        try:
            dataset = xarray.open_dataset(store, cache=False)
        except ValueError:  # as for times in "months since"; they are then plain numbers
            dataset = xarray.open_dataset(store, cache=False, decode_times=False)
        if name is not None and name not in dataset.data_vars:
            return None
        if name is not None:
            is_plain = reading.third not in dataset.variables
            if is_placed and is_plain and _is_as_gdal_expects(dataset[name], reading):
                return None
            others = [key for key in dataset.data_vars if key != name and dataset[key].ndim > 1]
            dataset = dataset.drop_vars(others)
        found = bands_of_xarray(dataset, reading)
    return [_closing(each, store, sources) if isinstance(each, Bands) else each for each in found]


def _closing(bands: Bands, store: Any, sources: tuple[str, ...]) -> Bands:
    """xarray reopens the file to read it, and would then keep it locked."""

    def then_close(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            with closing(store):
                return function(*arguments)

        return call

    return replace(
        bands,
        sources=sources,
        read=then_close(bands.read),
        doubts=then_close(bands.doubts),
        vary=None if bands.vary is None else then_close(bands.vary),
    )


def _is_as_gdal_expects(array: Any, reading: Reading) -> bool:
    """It takes the last two dimensions for north and east, and may take them for even."""
    axes = named_axes(array, reading)
    if axes is None:
        return True
    x, y = (array[axis] for axis in axes)
    is_regular = is_even(x.values) and is_even(y.values) and (np.diff(x) > 0).all()
    return bool(is_regular and (*y.dims, *x.dims) == array.dims[-2:])


def _is_turned(given: Any, path: str, argument: str) -> bool:
    """Whether GDAL has laid the file's northings along its rows, as far as it can itself tell."""
    with opened(given, argument) as file:
        tags = (_NORTHING.fullmatch(f"{key}={value}") for key, value in file.tags().items())
        names = [tag[1] for tag in tags if tag]
        west, south, east, north = file.bounds
    if not names:
        return False
    with opened(f'NETCDF:"{path}":{names[0]}', argument) as file:
        middle = file.read(1).mean()
    return bool(abs(middle - (west + east) / 2) < abs(middle - (south + north) / 2) / 100)
