"""A raster given as `predict_at`, from a file or from xarray.

It is read a few rows at a time, as numbers with NaN where there are none. Its bands go by name.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._checks import check_memory, optional_module
from spatialcp._formula.parser import split
from spatialcp._notices import Notices, listed
from spatialcp._rasters.grid import Grid
from spatialcp._sites.axis_names import names_a_northing
from spatialcp._sites.crs import beside, crs_of, read_crs, reprojected
from spatialcp._sites.reading import sites_from
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table
from spatialcp._typing import Array

CACHE = {"GDAL_CACHEMAX": 64 * 2**20}  # GDAL would otherwise keep a twentieth of the memory
_CELLS_AT_ONCE = 250_000
_VALUES_AT_ONCE = 4_000_000
_FLOATS_A_CELL = 12  # that a map keeps, and needs beside them to be saved


class Layer(NamedTuple):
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
        crs = file.crs.to_wkt() if file.crs else None
        stem = Path(file.name).stem
        grid = Grid(np.reshape(file.transform[:6], (2, 3)), file.shape, crs)
        unnamed = [stem] if file.count == 1 else [f"band_{band}" for band in file.indexes]
        names = [name or other for name, other in zip(file.descriptions, unnamed, strict=True)]
    return Layer(stem, grid, names, read)


def _from_xarray(array: Any, whole: Any) -> Layer:
    label = str(array.name or "band")
    x, y = _axes(array, label)
    array = array.squeeze([dim for dim, size in array.sizes.items() if size == 1])
    grid = Grid.through(array[x].values, array[y].values, _crs(array, whole, [x, y]))
    if grid is None or grid.shape != (array.sizes[y], array.sizes[x]):
        raise ValueError(
            f"{label} in predict_at is not evenly spaced along {x!r} and {y!r}. Give it as a "
            "table, with to_dataframe()."
        )
    names = _band_names(array, label, [dim for dim in array.dims if dim not in (x, y)])
    east = array[x].values.argsort()
    south = array[y].values.argsort()[::-1]
    array = array.transpose(..., y, x)
    scales, offsets = (
        np.resize(_by_band(array, each) or array.attrs.get(one, default), (len(names), 1, 1))
        for each, one, default in (("scales", "scale_factor", 1), ("offsets", "add_offset", 0))
    )

    def read(rows: slice, bands: list[int]) -> Array:
        part = array.isel({y: south[rows], x: east})
        stored = np.asarray(part[bands] if part.ndim == 3 else [part.values])
        attrs = array.attrs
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
    values = array.attrs.get(attribute)
    numbers = np.atleast_1d(array.coords.get("band", ""))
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


class Raster:
    def __init__(self, layers: list[Layer]) -> None:
        self._layers = layers
        self.grid = layers[0].grid
        self.names = [name for layer in layers for name in layer.names]
        for layer in layers[1:]:
            if not self.grid.matches(layer.grid):
                raise ValueError(
                    f"The layers of predict_at are on different grids: {layers[0].label!r} has "
                    f"{self.grid}, but {layer.label!r} has {layer.grid}. Resample them to one "
                    "grid, with gdalwarp or rioxarray's reproject_match."
                )
            self.grid = replace(self.grid, crs=self.grid.crs or layer.grid.crs)
        if twice := {name for name in self.names if self.names.count(name) > 1}:
            raise ValueError(f"predict_at has several bands named {listed(twice)}. Rename them.")
        check_memory(
            _FLOATS_A_CELL * self.grid.size,
            f"predict_at, a raster of {self.grid.size:,} cells,",
            "Crop it or coarsen it first (gdalwarp -te or -tr), or map it in tiles.",
        )

    def windows(self) -> Iterator[slice]:
        height, width = self.grid.shape
        step = max(min(_CELLS_AT_ONCE, _VALUES_AT_ONCE // len(self.names)) // width, 1)
        return (slice(start, min(start + step, height)) for start in range(0, height, step))

    def read(self, rows: slice, names: Sequence[str]) -> pd.DataFrame:
        """Those bands, on an index of cell numbers."""
        columns: dict[str, Array] = {}
        for layer in self._layers:
            if bands := [k for k, name in enumerate(layer.names) if name in names]:
                values = layer.read(rows, bands).reshape(len(bands), -1)
                values[np.isinf(values)] = np.nan
                columns.update(zip((layer.names[k] for k in bands), values, strict=True))
        width = self.grid.shape[1]
        return pd.DataFrame(columns, pd.RangeIndex(rows.start * width, rows.stop * width))

    def crs_for(self, sites: Sites) -> Any:
        """The sites' CRS; if they have none, they are taken to be in the raster's."""
        if self.grid.crs and not crs_of(sites) and read_crs(self.grid.crs).is_geographic:
            raise ValueError(
                f"predict_at is in degrees, but the sites ({', '.join(sites.names[:2])}) are "
                "planar and have no CRS. Pass lonlat=True, or give data as a GeoDataFrame."
            )
        return crs_of(sites) or self.grid.crs

    def positions(self, cells: Array, sites: Sites) -> Array:
        return reprojected(self.grid.centres(cells), self.grid.crs, self.crs_for(sites))

    def scattered(self, sites: Sites, count: int) -> pd.DataFrame:
        """About `count` of the cells that have a value, as the sites' coordinates."""
        frames = (self.read(rows, self.names).dropna(how="all") for rows in self.windows())
        cells = np.concatenate([frame.index for frame in frames])
        cells = np.random.default_rng(0).choice(cells, min(count, len(cells)), replace=False)
        return pd.DataFrame(self.positions(cells, sites), columns=sites.names[:2])

    def at(self, sites: Sites, names: Sequence[str]) -> pd.DataFrame:
        """The values of the cell that holds each site; NaN beyond the raster."""
        positions = reprojected(sites.values[:, :2], self.crs_for(sites), self.grid.crs).copy()
        if read_crs(self.grid.crs).is_geographic if self.grid.crs else sites.lonlat:
            corners = self.grid.centres(np.array([0, self.grid.size - 1]))
            positions[:, 0] = beside(positions[:, 0], corners[:, 0])
        cells = self.grid.cells_at(positions)
        if (cells < 0).all():
            raise ValueError(
                f"{listed(names)} would be read from predict_at, but no site lies on it: it has "
                f"{self.grid}. Give coords in that CRS, east first, or data as a GeoDataFrame."
            )
        rows = cells // self.grid.shape[1]
        found = []
        for window in self.windows():
            if (inside := (rows >= window.start) & (rows < window.stop)).any():
                found.append(self.read(window, names).loc[np.unique(cells[inside])])
        return pd.concat(found).reindex(cells)


def as_raster(given: Any) -> Any:
    """A `Raster` if it is one in any form; otherwise as it came."""
    if is_layer(given):
        return Raster(layers_of(given))
    is_many = isinstance(given, dict | list | tuple) and len(given)
    if is_many and all(map(is_layer, given.values() if isinstance(given, Mapping) else given)):
        if isinstance(given, Mapping):
            return Raster([_named(str(name), layers_of(item)) for name, item in given.items()])
        return Raster([layer for item in given for layer in layers_of(item)])
    return given


def _named(name: str, layers: list[Layer]) -> Layer:
    bands = [(layer, k) for layer in layers for k in range(len(layer.names))]
    chosen = [(layer, k) for layer, k in bands if layer.names[k] == name or len(bands) == 1]
    if not chosen:
        raise ValueError(
            f"predict_at[{name!r}] has {len(bands)} bands, and none is named {name!r}. Give a "
            "raster with one band for each name."
        )
    layer, band = chosen[0]
    return Layer(name, layer.grid, [name], lambda rows, _: layer.read(rows, [band]))


def terms_to_read(raster: Raster, formulas: Sequence[str], table: Table) -> list[str]:
    """The bands that the formulas name and the data lack. A dot names all, if they lack all."""
    terms = " ".join(split(text)[1] for text in formulas)
    lacking = [name for name in raster.names if table.find(name) is None]
    if lacking == raster.names and re.search(r"(?<![\w.)])\.(?![\w.])", terms):
        return lacking
    return [k for k in lacking if re.search(rf"(?<![\w.]){re.escape(k)}(?![\w.]|\()", terms)]


def with_bands(
    table: Table, raster: Raster, names: list[str], sites: Sites, notices: Notices
) -> pd.DataFrame:
    """A copy of the data, with those bands read at the sites."""
    found = raster.at(sites, names)
    gaps = int((found.isna().any(axis=1) & ~np.isnan(sites.values).any(axis=1)).sum())
    notices.note(
        f"Read from the raster, in the cell that holds each site: {', '.join(names)}."
        + f" It has no value at {gaps:,} of the {len(table):,} rows." * bool(gaps)
    )
    return table.frame.assign(**{name: found[name].to_numpy() for name in names})
