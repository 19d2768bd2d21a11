"""The places of `predict_at`, a part at a time, from a table or from a raster."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._inputs.new_rows import NewRows
from spatialcp._maps.labels import MOST_BYTES, Labels
from spatialcp._maps.places import MapPlaces
from spatialcp._rasters.raster import Raster
from spatialcp._sites.crs import crs_of, read_crs
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table
from spatialcp._typing import Array


class Part(NamedTuple):
    """`table` and `sites` are of those among the next rows or cells that `has_values` marks."""

    has_values: Array
    table: Table
    sites: Sites


class TableParts:
    def __init__(self, given: Any, like: Sites, reader: NewRows, size: int) -> None:
        self.given = reader.places(given)
        self.index = self.given.table.index
        self.names = self.given.table.names
        self.has_third_by_place = False
        self._like = like
        self._size = size

    def labels(self) -> Labels:
        return Labels(always=self._like.names[2:])

    def parts(self, reader: NewRows, every_column: bool) -> Iterator[Part]:
        sites = self.given.sites
        for start in range(0, len(self.index), self._size):
            rows = slice(start, start + self._size)
            table = Table(self.given.table.frame.iloc[rows], "predict_at")
            yield Part(
                has_values=np.ones(len(table), dtype=bool),
                table=table,
                sites=replace(sites, values=sites.values[rows]),
            )

    def places(self, complete: Array) -> MapPlaces:
        geometry = self.given.geometry
        crs = crs_of(self._like)
        return MapPlaces(
            index=self.index.copy(),
            complete=complete,
            positions=self.given.sites.values,
            geometry=None if geometry is None else geometry.to_frame().copy(),
            crs=self.given.crs,
            positions_crs=crs if crs is None or isinstance(crs, str) else read_crs(crs).to_wkt(),
        )


class RasterParts:
    """A stack comes a whole layer at a time."""

    def __init__(self, raster: Raster, like: Sites, reader: NewRows) -> None:
        self.raster = raster = raster.for_sites(like)
        self._like = like
        self._crs = raster.crs_for(like)
        raster.check_size()
        self.index = pd.RangeIndex(raster.grid.size * raster.layer_count)
        self.has_third_by_place = like.has_third and raster.thirds is None
        given_third = [] if raster.thirds is None else like.names[2:]
        self.names = list[Any](dict.fromkeys([*raster.known_names, *given_third]))
        columns = Table(pd.DataFrame(columns=raster.known_names))
        self._features = _found_in(columns, reader.features)
        self._third_band = _found_in(columns, like.names[2:]) if self.has_third_by_place else []

    def labels(self) -> Labels:
        is_large = 8 * len(self.index) * len(self.raster.names) > MOST_BYTES
        return Labels(
            always=self._like.names[2:],
            ignored=self._like.names[:2] if is_large else (),  # the grid has them
            is_large=is_large,
            spare=self._features,
        )

    def parts(self, reader: NewRows, every_column: bool) -> Iterator[Part]:
        raster = self.raster
        others = [name for name in raster.features if name not in self._third_band]
        deciding = self._features or others or self._third_band
        needed = [*(raster.names if every_column else []), *deciding, *self._third_band]
        for layer in range(raster.layer_count):
            for window in raster.windows():
                frame = raster.read(window, list(dict.fromkeys(needed)), layer)
                has_values = frame[deciding].notna().to_numpy().any(axis=1)
                frame = frame[has_values]
                positions = raster.positions(frame.index.to_numpy(), self._like)
                axes: dict[str, Any] = dict(zip(self._like.names[:2], positions.T, strict=True))
                if raster.thirds is not None:
                    axes[self._like.names[2]] = raster.thirds[[layer]].repeat(len(frame))
                places = reader.places(frame.assign(**axes))
                yield Part(has_values=has_values, table=places.table, sites=places.sites)

    def places(self, complete: Array) -> MapPlaces:
        return MapPlaces(
            index=self.index,
            complete=complete,
            positions=None,
            geometry=None,
            grid=self.raster.grid,
            crs=self._crs,
            sources=self.raster.sources,
            layers=self.raster.thirds,
            order=self.raster.order,
        )


def _found_in(columns: Table, names: list[Any]) -> list[str]:
    return [str(columns.find(name)) for name in names if columns.find(name) is not None]
