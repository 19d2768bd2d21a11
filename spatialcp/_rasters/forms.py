"""The forms in which a raster can be given."""

import os
from collections.abc import Mapping
from typing import Any

from spatialcp._rasters.bands import Bands, Reading, Unread
from spatialcp._rasters.gdal import bands_of_file
from spatialcp._rasters.netcdf import bands_of_netcdf
from spatialcp._rasters.xarray_objects import bands_of_xarray


def is_xarray(given: Any) -> bool:
    return _is_from("xarray", given) and hasattr(given, "coords")


def is_one_raster(given: Any) -> bool:
    if is_xarray(given):
        return len(given.dims) > 1
    return _is_from("rasterio", given) or isinstance(given, str | os.PathLike)


def is_raster(given: Any) -> bool:
    """One, or a list or a dict of them."""
    if not isinstance(given, dict | list | tuple):
        return is_one_raster(given)
    items = given.values() if isinstance(given, dict) else given
    return bool(given) and all(map(is_one_raster, items))


def bands_of(given: Any, reading: Reading) -> list[Bands | Unread]:
    if is_xarray(given):
        return bands_of_xarray(given, reading)
    if isinstance(given, Mapping):
        return [_named(str(name), item, reading) for name, item in given.items()]
    if isinstance(given, list | tuple):
        return [bands for item in given for bands in bands_of(item, reading)]
    return bands_of_netcdf(given, reading) or [bands_of_file(given, reading.argument)]


def _is_from(library: str, given: Any) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(given).__mro__)


def _named(name: str, given: Any, reading: Reading) -> Bands | Unread:
    """The band of that name, or else the only one."""
    found = bands_of(given, reading)
    unread = [each for each in found if isinstance(each, Unread)]
    every = [(each, k) for each in found if isinstance(each, Bands) for k in range(len(each.names))]
    features = [(each, k) for each, k in every if each.names[k] not in each.ancillary] or every
    matching = [(each, k) for each, k in every if each.names[k] == name]
    faults = [each.why for each in unread if each.name == name or not every]
    if faults and not matching:
        return Unread(name=name, why=faults[0])
    if not matching and len(features) > 1:
        raise ValueError(
            f"{reading.argument}[{name!r}] has {len(features)} bands, and none is named {name!r}. "
            "Give a raster with one band for each name."
        )
    bands, position = (matching or features)[0]
    return bands.only(position, name)
