"""The places of a map, as a result keeps them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import suggestion
from spatialcp._notices import listed
from spatialcp._rasters.bands import Order, Reading
from spatialcp._rasters.cell_zones import Cells, zones_of_cells
from spatialcp._rasters.grid import Grid
from spatialcp._rasters.point_zones import TablePoints, zones_of_points
from spatialcp._rasters.thirds import as_coordinates
from spatialcp._rasters.zone_values import is_raster_name
from spatialcp._sites.crs import crs_of, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._storage import stored_record
from spatialcp._tables.table import Table
from spatialcp._typing import Array, Columns

ColumnsAt = Callable[[Array], Columns]  # from positions among the places
MOST_CHECKED = 20_000  # places, which give any share of the map to within 1%


@stored_record("map places")
class MapPlaces:
    """The rows of a table, or all the cells of a `grid`. Those that are `complete` are places.

    A table's rows have `positions`, as the sites have them, and may have a one-column `geometry`.
    A raster's cells come once for each of its `layers`, a whole layer at a time.
    `crs` stands in if the sites have none. `labels` has the places' columns that could name areas,
    and `measurements` their other numbers.
    """

    index: pd.Index
    complete: Array
    positions: Array | None
    geometry: pd.DataFrame | None
    grid: Grid | None = None
    crs: Any = None
    extrapolated: Any = None  # by place
    labels: pd.DataFrame | None = None
    sources: tuple[str, ...] = ()  # the files that were read, which a map must not replace
    measurements: pd.DataFrame | None = None
    unkept: tuple[str, ...] = ()  # bands for which there was no room
    layers: pd.Index | None = None  # a raster's depths or times, rising; one unless it is a stack
    thirds: Array | None = None  # by place, if a band gave each cell its own
    order: Order = ()  # in which a raster was stored, if that is not the grid's
    axis_names: tuple[str, ...] = ()  # the sites'
    positions_crs: str | None = None  # of a table's positions

    @cached_property
    def rows(self) -> Array:
        return np.flatnonzero(self.complete)

    @property
    def is_stack(self) -> bool:
        return self.layers is not None and len(self.layers) > 1

    @property
    def cell_numbers(self) -> Array:
        """Of each place of a raster, in its `grid`. In a stack they repeat."""
        return self._cells(self.rows)

    def _cells(self, rows: Array) -> Array:
        return rows % self.grid.size if self.grid and self.is_stack else rows

    def _layer_numbers(self, rows: Array) -> Array:
        assert self.grid is not None
        return rows // self.grid.size

    @property
    def shown(self) -> pd.Index:
        """The index of the map's tables, which leave out a raster's empty cells."""
        return self._shown(slice(None))

    def _shown(self, part: slice) -> pd.Index:
        if not self.grid:
            return self.index[part].copy(deep=True)
        rows = self.rows[part]
        if not self.is_stack:
            return pd.Index(rows, name="cell", copy=True)
        # pandas cannot group by a name that is both a column's and the index's.
        name = "stack_layer" if "layer" in self.axis_names else "layer"
        return pd.MultiIndex(
            levels=[self.layers, pd.RangeIndex(self.grid.size)],
            codes=[self._layer_numbers(rows), self._cells(rows)],
            names=[name, "cell"],
        )

    def spread(self, values: Array) -> Array:
        """From the places to the rows that are `shown`."""
        return values if self.grid else _spread(values, self.complete)

    def sites(self, like: Sites, which: Any = slice(None)) -> Sites:
        """Some of the places, in the terms of the surveyed sites."""
        crs = crs_of(like) or self.crs
        if self.grid:
            values = self._centres(which, self.crs or crs)
            thirds = self._thirds(which)
            values = values if thirds is None else np.column_stack([values, thirds])
        else:
            values = np.asarray(self.positions)[self.rows[which]]
        return replace(like, values=values, names=like.names[: values.shape[1]], crs=crs)

    def _centres(self, which: Any, crs: Any) -> Array:
        assert self.grid is not None
        return reprojected(self.grid.centres(self._cells(self.rows[which])), self.grid.crs, crs)

    def _thirds(self, which: Any) -> Array | None:
        if self.layers is not None:
            return np.asarray(as_coordinates(self.layers)[self._layer_numbers(self.rows[which])])
        return None if self.thirds is None else self.thirds[which]

    def frame(self, like: Sites, at: ColumnsAt, part: slice = slice(None)) -> pd.DataFrame:
        """Some of the rows that are `shown`: where they are, and what is found `at` them.

        It shares nothing with the result, so it can be edited.
        """
        index = self._shown(part)
        start = part.start or 0
        is_place = np.ones(len(index), dtype=bool) if self.grid else self.complete[part]
        first = start if self.grid else self.complete[:start].sum()
        which = first + np.arange(is_place.sum())
        columns = {name: _spread(values, is_place) for name, values in at(which).items()}
        if self.geometry is not None:
            return self.geometry.iloc[part].copy().set_axis(index).assign(**columns)
        if self.grid:
            values = self.sites(like, which).values
        else:
            values = np.array(np.asarray(self.positions)[part])
        axes = dict(zip(like.names, values.T, strict=False))
        return pd.DataFrame(axes | columns, index, copy=False)

    def has_column(self, name: str) -> bool:
        return name in self._column_names()

    def column(self, name: str, argument: str) -> pd.Series:
        """A column or band of `predict_at`, with a value for each place."""
        for table in self._tables():
            if table.find(name) is not None:
                values = table.column(name, argument)
                return values.astype(float) if values.dtype == np.float32 else values.copy()
        if self.grid and name in self.axis_names[:2]:
            axis = self.axis_names.index(name)
            return pd.Series(self._centres(slice(None), self.crs)[:, axis], name=name)
        if name in self.unkept:
            raise ValueError(
                f"{argument}={name!r} is a band of predict_at, but the raster is too large for the "
                "result to keep all its bands. Give that band itself, as an array or a raster."
            )
        names = self._column_names()
        raise ValueError(
            f"{argument}={name!r} is not a column or band of predict_at, which has "
            f"{listed(names, 12) or 'none'}.{suggestion(name, names)} "
            "Give one of them, or a value for each place."
        )

    def _tables(self) -> list[Table]:
        frames = [each for each in (self.labels, self.measurements) if each is not None]
        return [Table(frame, "predict_at") for frame in frames]

    def _column_names(self) -> list[Any]:
        names = [name for table in self._tables() for name in table.names]
        axes = self.axis_names[:2] if self.grid else ()
        return list(dict.fromkeys([*names, *self.unkept, *axes]))

    def zones(self, given: Any, argument: str = "areas") -> pd.Series | None:
        """A value for each place, from a raster or an array in its shape; otherwise None.

        Text is a path only if it is not the name of a column.
        """
        if isinstance(given, str) and (given in self._column_names() or not is_raster_name(given)):
            return None
        if not self.grid:
            if isinstance(given, pd.Series) and given.index.equals(self.index):
                return None
            points = TablePoints(
                index=self.index[self.complete],
                positions=np.asarray(self.positions)[self.rows],
                crs=self.positions_crs or self.crs,
            )
            reading = Reading(argument, self.axis_names, is_located=bool(points.crs))
            return zones_of_points(given, points, reading)
        cells = Cells(
            grid=replace(self.grid, crs=self.grid.crs or self.crs),
            numbers=self.cell_numbers,
            layers=self._layer_numbers(self.rows),
            thirds=self._thirds(slice(None)),
            order=self.order,
        )
        reading = Reading(argument, self.axis_names, is_located=bool(cells.grid.crs))
        return zones_of_cells(given, cells, reading)


def _spread(values: Array, is_place: Array) -> Array:
    if is_place.all():
        return values
    whole = np.full(len(is_place), False if values.dtype == bool else np.nan)
    whole[is_place] = values
    return whole
