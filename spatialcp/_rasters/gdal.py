"""Read a path or an open dataset through rasterio."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from spatialcp._checks import optional_module
from spatialcp._rasters.bands import Bands, sampled
from spatialcp._rasters.grid import Grid
from spatialcp._rasters.sources import files_of_dataset
from spatialcp._rasters.valid_range import Storage, ValidRange, valid_range
from spatialcp._typing import Array

CACHE = {"GDAL_CACHEMAX": 64 * 2**20}  # GDAL would otherwise keep a twentieth of the memory
_TRANSPARENCY = re.compile("alpha|mask|transp|opac", re.IGNORECASE)


@contextmanager
def opened(given: Any, argument: str) -> Iterator[Any]:
    rasterio = optional_module("rasterio", f"A raster as {argument}")
    if str(given).lower().endswith(".csv"):  # GDAL would take its third column for the only band
        raise TypeError(f"{argument}={given!r} is a table. Read it with pandas.read_csv first.")
    if getattr(given, "closed", False):
        raise ValueError(f"{argument}={given!r} has been closed. Give its path, or keep it open.")
    try:
        with rasterio.Env(**CACHE), ExitStack() as stack:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                if isinstance(given, str | os.PathLike):
                    given_file = stack.enter_context(rasterio.open(given))
                elif isinstance(given, rasterio.MemoryFile):
                    given_file = stack.enter_context(given.open())
                else:
                    given_file = given
            yield given_file
    except rasterio.errors.RasterioIOError as error:
        raise ValueError(
            f"{argument}={given!r} cannot be read as a raster: {str(error).rstrip('.')}. Give a "
            "GeoTIFF or an open dataset; read a table or polygons with pandas or GeoPandas first."
        ) from None


def bands_of_file(given: Any, argument: str) -> Bands:
    with opened(given, argument) as file:
        if not file.count or file.transform.is_identity:
            lack = "position on the ground" if file.count else "bands"
            raise ValueError(
                f"{argument}={given!r} has no {lack}. Give a georeferenced raster; open a NetCDF "
                "file with xarray."
            )
        stem = Path(file.name).stem
        crs = file.crs.to_wkt() if file.crs else None
        grid = Grid(transform=np.reshape(file.transform[:6], (2, 3)), shape=file.shape, crs=crs)
        alphas = _alpha_bands(file)
        names, aliases = _names(file, stem, alphas)
        tags = [file.tags() | file.tags(number) for number in file.indexes]
        storages = [
            Storage(np.dtype(dtype), scale_factor, add_offset, is_as_read=True)
            for dtype, scale_factor, add_offset in zip(
                file.dtypes, file.scales, file.offsets, strict=True
            )
        ]
        sources = files_of_dataset(file)

    def unpacked(rows: slice, bands: list[int]) -> list[Array]:
        with opened(given, argument) as file:
            return _unpacked(file, rows, bands, alphas)

    @cache
    def range_of(band: int) -> ValidRange:
        def sample() -> Array:
            return sampled(lambda rows: unpacked(rows, [band])[0], grid.shape)

        return valid_range(tags[band], storages[band], sample, f"{names[band]} in {argument}")

    def read(rows: slice, bands: list[int], layer: int) -> list[Array]:
        parts = zip(bands, unpacked(rows, bands), strict=True)
        return [range_of(band).applied(values) for band, values in parts]

    def doubts(band: int) -> list[str]:
        doubt = range_of(band).doubt
        return [doubt] if doubt else []

    return Bands(
        label=stem,
        grid=grid,
        names=names,
        read=read,
        doubts=doubts,
        ancillary=frozenset(names[band] for band in alphas),
        aliases=aliases,
        sources=sources,
    )


def _alpha_bands(file: Any) -> list[int]:
    """GDAL calls the last of any four bands of bytes alpha, even if it holds a feature."""
    is_four_bytes = file.dtypes == ("uint8",) * 4
    alphas = []
    for band, meaning in enumerate(file.colorinterp):
        description = file.descriptions[band]
        is_feature = (
            not _TRANSPARENCY.search(description) if description else file.nodata is not None
        )
        if meaning.name == "alpha" and file.count > 1 and not (is_four_bytes and is_feature):
            alphas.append(band)
    return alphas


def _names(file: Any, stem: str, alphas: list[int]) -> tuple[list[str], dict[str, str]]:
    names = [file.descriptions[number - 1] or f"band_{number}" for number in file.indexes]
    features = [band for band in range(file.count) if band not in alphas]
    if len(features) != 1 or file.descriptions[features[0]]:
        return names, {}
    [lone] = features
    others = [names[lone], file.tags(lone + 1).get("NETCDF_VARNAME", stem)]
    names[lone] = stem
    return names, dict.fromkeys(others, stem)


def _unpacked(file: Any, rows: slice, bands: list[int], alphas: list[int]) -> list[Array]:
    """A band at a time, since those of a VRT can differ in type."""
    window = (rows.start, rows.stop), (0, file.width)
    # GDAL itself heeds alpha only for some types and numbers of bands.
    is_clear = np.any([file.read(band + 1, window=window) == 0 for band in alphas], axis=0)
    parts = []
    for band in bands:
        values = file.read(band + 1, window=window)
        is_empty = np.broadcast_to(is_clear, values.shape)
        flags = {flag.name for flag in file.mask_flag_enums[band]}
        if not flags & {"alpha", "all_valid"}:
            is_empty = is_empty | (file.read_masks(band + 1, window=window) == 0)
        if "nodata" not in flags and file.nodatavals[band] is not None:  # a mask hides it from GDAL
            is_empty = is_empty | (values == file.nodatavals[band])
        if (file.scales[band], file.offsets[band]) != (1, 0):
            values = values.astype(float) * file.scales[band] + file.offsets[band]
        parts.append(np.where(is_empty, np.nan, values) if is_empty.any() else values)
    return parts
