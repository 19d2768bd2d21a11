"""Bands on one grid, from a file or from xarray, as numbers with NaN where there are none."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spatialcp._checks import optional_module
from spatialcp._inputs.grid import Grid
from spatialcp._inputs.sites import names_a_northing, sites_from
from spatialcp._notices import listed
from spatialcp._typing import Array

CACHE = {"GDAL_CACHEMAX": 64 * 2**20}  # GDAL would otherwise keep a twentieth of the memory


@dataclass(frozen=True)
class Layer:
    """`read` takes rows of the grid and positions in `names`, and gives an array for each."""

    label: str
    grid: Grid
    names: list[str]
    read: Callable[[slice, list[int]], Array]


def is_layer(given: Any) -> bool:
    library = type(given).__module__.partition(".")[0]
    is_array = library == "xarray" and len(given.dims) > 1
    return is_array or library == "rasterio" or isinstance(given, str | os.PathLike)


def layers_of(given: Any) -> list[Layer]:
    if not hasattr(given, "dims"):
        return [_from_rasterio(given)]
    arrays = given.data_vars.values() if hasattr(given, "data_vars") else [given]
    return [_from_xarray(array, given) for array in arrays if array.ndim > 1]


@contextmanager
def _opened(given: Any) -> Iterator[Any]:
    rasterio = optional_module("rasterio", "A raster as predict_at")
    is_path = isinstance(given, str | os.PathLike)
    try:
        with rasterio.Env(**CACHE), rasterio.open(given) if is_path else nullcontext(given) as file:
            yield file
    except rasterio.errors.RasterioIOError as error:
        raise ValueError(
            f"predict_at={given!r} cannot be read as a raster: {str(error).rstrip('.')}. Give a "
            "GeoTIFF or an open dataset; read a table or polygons with pandas or GeoPandas first."
        ) from None


def _from_rasterio(given: Any) -> Layer:
    def read(rows: slice, bands: list[int]) -> Array:
        with _opened(given) as file:
            window = (rows.start, rows.stop), (0, file.width)
            values = file.read([band + 1 for band in bands], window=window, masked=True)
        return np.asarray(values.astype(float).filled(np.nan) * scales[bands] + offsets[bands])

    if str(given).lower().endswith(".csv"):  # GDAL would take its third column for the only band
        raise TypeError(f"predict_at={given!r} is a table. Read it with pandas.read_csv first.")
    with _opened(given) as file:
        if not file.count or file.transform.is_identity:
            raise ValueError(
                f"predict_at={given!r} has no {'position on the ground' if file.count else 'bands'}"
                ". Give a georeferenced raster; open a NetCDF file with xarray."
            )
        scales, offsets = (np.reshape(v, (-1, 1, 1)) for v in (file.scales, file.offsets))
        crs, stem = file.crs.to_wkt() if file.crs else None, Path(file.name).stem
        grid = Grid(np.reshape(file.transform[:6], (2, 3)), file.shape, crs)
        unnamed = [stem] if file.count == 1 else [f"band_{band}" for band in file.indexes]
        names = [name or other for name, other in zip(file.descriptions, unnamed, strict=True)]
    return Layer(stem, grid, names, read)


def _from_xarray(array: Any, whole: Any) -> Layer:
    label = str(array.name or "band")
    x, y = _axes(array, label)
    array = array.squeeze(
        [dim for dim in array.dims if array.sizes[dim] == 1 and dim not in (x, y)]
    )
    grid = Grid.through(array[x].values, array[y].values, _crs(array, whole, [x, y]))
    if grid is None or grid.shape != (array.sizes[y], array.sizes[x]):
        raise ValueError(
            f"{label} in predict_at is not evenly spaced along {x!r} and {y!r}. Give it as a "
            "table, with to_dataframe()."
        )
    names = _band_names(array, label, [dim for dim in array.dims if dim not in (x, y)])
    east, south = array[x].values.argsort(), array[y].values.argsort()[::-1]
    array = array.transpose(..., y, x)
    scales, offsets = (
        np.resize(_by_band(array, each) or array.attrs.get(one, default), (len(names), 1, 1))
        for each, one, default in (("scales", "scale_factor", 1), ("offsets", "add_offset", 0))
    )

    def read(rows: slice, bands: list[int]) -> Array:
        part = array.isel({y: south[rows], x: east})
        stored, attrs = np.asarray(part[bands] if part.ndim == 3 else [part.values]), array.attrs
        values = stored.astype(float)
        for key in {"_FillValue", "missing_value", "nodata"} & set(attrs):  # if left undecoded
            values[np.isin(stored, np.asarray(attrs[key], dtype=float))] = np.nan
        return np.asarray(values * scales[bands] + offsets[bands])

    return Layer(label, grid, names, read)


def _axes(array: Any, label: str) -> tuple[Any, Any]:
    """East and north; without telling names, the last two dimensions are rows and columns."""
    dims = [dim for dim in array.dims if dim in array.coords and array[dim].dtype.kind in "iuf"]
    dims = [dim for dim in dims if array.sizes[dim] > 1 and dim not in ("band", "time")][-2:]
    if len(dims) < 2:
        raise ValueError(
            f"{label} in predict_at has the dimensions {listed(array.dims)}, but a raster needs "
            "two with coordinates. Assign them, or give it as a table, with to_dataframe()."
        )
    is_northing = names_a_northing(list(map(str, dims)))
    return (dims[0], dims[1]) if is_northing == [False, True] else (dims[1], dims[0])


def _crs(array: Any, whole: Any, axes: list[Any]) -> str | None:
    mapping = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping", "spatial_ref"))
    variables = getattr(whole, "variables", array.coords)
    attrs = variables[mapping].attrs if mapping in variables else whole.attrs | array.attrs
    if found := attrs.get("crs_wkt") or attrs.get("spatial_ref") or attrs.get("crs"):
        return str(found)
    corner = array.isel(dict.fromkeys(axes, slice(1))).coords.to_dataset()[axes].to_dataframe()
    return (
        "EPSG:4326" if sites_from(corner.reset_index()[axes], None, "predict_at").lonlat else None
    )


def _by_band(array: Any, attribute: str) -> list[Any]:
    """rioxarray lists a value for each band of the file, even once some have been selected."""
    values, numbers = array.attrs.get(attribute), np.atleast_1d(array.coords.get("band", ""))
    is_listed = np.ndim(values) and numbers.dtype.kind == "i" and numbers.max() <= len(values)
    return [values[number - 1] for number in numbers] if is_listed else []


def _band_names(array: Any, label: str, others: list[Any]) -> list[str]:
    described = _by_band(array, "long_name")
    if not others:
        is_unnamed = re.fullmatch(r"band(_data|_\d+)?", label)
        return (described or [str(array.attrs.get("long_name", label))]) if is_unnamed else [label]
    values = array[others[0]].values
    if len(others) == 1 and values.dtype.kind in "OUT":
        return list(map(str, values))
    if others == ["band"]:
        return described or [f"band_{number}" for number in values]
    raise ValueError(
        f"{label} in predict_at also varies along {listed(others)}. Choose one value with sel(), "
        "or name that dimension's coordinates after the formula's terms."
    )
