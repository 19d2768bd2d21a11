"""Read a netCDF file through xarray where GDAL would misread it, or not read it at all."""

from typing import Any

from spatialcp._rasters.bands import Bands, Reading, Unread
from spatialcp._rasters.gdal import opened
from spatialcp._rasters.sources import files_of_dataset
from spatialcp._rasters.xarray_axes import named_axes
from spatialcp._rasters.xarray_objects import bands_of_xarray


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

        dataset = xarray.open_dataset(sources[0], decode_coords="all", cache=False)
    except (ImportError, OSError, ValueError):  # as when it has no library for netCDF
        return None
    with dataset:  # xarray reopens it to read, until the bands are dropped
        if name is not None and name not in dataset.data_vars:
            return None
        chosen = dataset if name is None else dataset[name]
        if is_placed and reading.third not in chosen.coords and _is_row_by_row(chosen, reading):
            return None
        return bands_of_xarray(chosen, reading)


def _is_row_by_row(array: Any, reading: Reading) -> bool:
    """GDAL takes the last two dimensions for north and east, whatever they are."""
    axes = named_axes(array, reading)
    return axes is None or tuple(array[axis].dims[0] for axis in axes[::-1]) == array.dims[-2:]
