"""The places of a map, as a result keeps them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._rasters.grid import Grid
from spatialcp._sites.crs import crs_of, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Columns

ColumnsAt = Callable[[Array], Columns]  # from positions among the places
MOST_CHECKED = 20_000  # places, which give any share of the map to within 1%


@stored_record("map places")
class MapPlaces:
    """The rows of a table, or all the cells of a `grid`. Those that are `complete` are places.

    A table's rows have `positions`, as the sites have them, and may have a one-column `geometry`.
    `crs` stands in if the sites have none. `labels` has the places' columns that could name areas.
    """

    index: pd.Index
    complete: Array
    positions: Array | None
    geometry: pd.DataFrame | None
    grid: Grid | None = None
    crs: Any = None
    extrapolated: Any = None  # by place; format 2 did not keep it
    labels: pd.DataFrame | None = None
    sources: tuple[str, ...] = ()  # the files that were read, which a map must not replace

    @cached_property
    def rows(self) -> Array:
        return np.flatnonzero(self.complete)

    @property
    def shown(self) -> pd.Index:
        """The index of the map's tables, which leave out a raster's empty cells."""
        return pd.Index(self.rows, name="cell") if self.grid else self.index

    def spread(self, values: Array) -> Array:
        """From the places to the rows that are `shown`."""
        return values if self.grid else _spread(values, self.complete)

    def sites(self, like: Sites, which: Any = slice(None)) -> Sites:
        """Some of the places, in the terms of the surveyed sites."""
        rows = self.rows[which]
        crs = crs_of(like) or self.crs
        if self.grid:
            values = reprojected(self.grid.centres(rows), self.grid.crs, crs)
        else:
            values = np.asarray(self.positions)[rows]
        return replace(like, values=values, names=like.names[: values.shape[1]], crs=crs)

    @property
    def cell_numbers(self) -> Array:
        """Of each place of a raster, in its `grid`."""
        return self.rows

    def frame(self, like: Sites, at: ColumnsAt, part: slice = slice(None)) -> pd.DataFrame:
        """Some of the rows that are `shown`: where they are, and what is found `at` them."""
        index = self.shown[part]
        start = part.start or 0
        is_place = np.ones(len(index), dtype=bool) if self.grid else self.complete[part]
        which = (start if self.grid else self.complete[:start].sum()) + np.arange(is_place.sum())
        columns = {name: _spread(values, is_place) for name, values in at(which).items()}
        if self.geometry is not None:
            return self.geometry.iloc[part].assign(**columns)
        values = self.sites(like, which).values if self.grid else np.asarray(self.positions)[part]
        axes = dict(zip(like.names, values.T, strict=False))
        return pd.DataFrame(axes | columns, index, copy=False)


def _spread(values: Array, is_place: Array) -> Array:
    if is_place.all():
        return values
    whole = np.full(len(is_place), False if values.dtype == bool else np.nan)
    whole[is_place] = values
    return whole
