"""A raster given as `predict_at`. It is read a few rows at a time, and its bands go by name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import check_memory
from spatialcp._inputs.grammar import split
from spatialcp._inputs.grid import beside, crs_of, read_crs, reprojected
from spatialcp._inputs.layers import Layer, is_layer, layers_of
from spatialcp._inputs.sites import Sites
from spatialcp._inputs.table import Table
from spatialcp._notices import Notices, listed
from spatialcp._typing import Array

_CELLS_AT_ONCE, _VALUES_AT_ONCE = 250_000, 4_000_000
_FLOATS_A_CELL = 12  # that a map keeps, and needs beside them to be saved


class Raster:
    def __init__(self, layers: list[Layer]) -> None:
        self._layers, self.grid = layers, layers[0].grid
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
        rows, found = cells // self.grid.shape[1], []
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
