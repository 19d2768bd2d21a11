"""The places of `predict_at`: read in parts, set against what was sampled, and kept."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._geometry import extent, neighbour_distances
from spatialcp._inputs import Grid, Inputs, NewRows, Raster, Sites, Table, crs_of, reprojected
from spatialcp._inputs.formula import Design, OtherRowsError, joined
from spatialcp._notices import Notices, listed
from spatialcp._progress import advance, stage
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Columns

ColumnsAt = Callable[[Array], Columns]  # from positions among the places
_MOST_FRACTIONS = 100  # a column with more is a measurement, and names no areas
MOST_CHECKED = 20_000  # places, which give any share of the map to within 1%
_VALUES_AT_ONCE = 2_000_000  # of a design
# A random sample leaves next to no place this many times as far from a site as this quantile
# of the sites' own gaps.
_FAR, _USUAL_GAP = 3, 0.9
_ONE_SITE = 0.05  # of the spacing that the sites would have if spread evenly
_MANY_SITES = 50  # so many tight groups are sites that were revisited, and not clusters
_MUCH_FAR, _MUCH_OUTSIDE = 0.25, 0.1  # shares of the map; features mislead sooner than gaps do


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
        rows, crs = self.rows[which], crs_of(like) or self.crs
        if self.grid:
            values = reprojected(self.grid.centres(rows), self.grid.crs, crs)
        else:
            values = np.asarray(self.positions)[rows]
        return replace(like, values=values, names=like.names[: values.shape[1]], crs=crs)

    def cells(self, like: Sites) -> tuple[Grid | None, Array]:
        """The raster's grid, or the one that the places form, and the cell of each."""
        if self.grid:
            crs = self.grid.crs or crs_of(like)
            return replace(self.grid, crs=crs and str(crs)), self.rows
        positions, crs = np.asarray(self.positions)[:, :2], crs_of(like) or self.crs
        if self.geometry is not None:
            positions = reprojected(positions, crs, own := self.geometry.crs or crs)
            crs = own
        grid = Grid.under(positions[~np.isnan(positions).any(axis=1)], crs and str(crs))
        return grid, grid.cells_at(positions[self.rows]) if grid else self.rows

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


class Labels:
    """Gathers, part by part and in little memory, the columns that could name areas."""

    def __init__(self) -> None:
        self._parts: dict[Hashable, list[pd.Series]] | None = None

    def add(self, table: Table, rows: Array) -> None:
        if not rows.any():
            return
        if self._parts is None:
            names = [k for k in table.names if table.names.count(k) == 1]
            self._parts = {name: [] for name in names if name not in table.geometry_columns}
        for name in list(self._parts):
            if (values := _compact(table.column(name, "predict_at")[rows])) is None:
                del self._parts[name]
            else:
                self._parts[name].append(values)

    def frame(self) -> pd.DataFrame:
        parts = (self._parts or {}).items()
        return pd.DataFrame({name: pd.concat(values, ignore_index=True) for name, values in parts})


def _compact(values: pd.Series) -> pd.Series | None:
    if values.dtype.kind != "f":
        is_plain = values.dtype != object or values.map(pd.api.types.is_scalar).all()
        return values if is_plain else None
    if (values % 1 > 0).any():
        return values if values.nunique() <= min(_MOST_FRACTIONS, len(values) / 2) else None
    return pd.to_numeric(values, downcast="integer")


class _NoMapError(Exception):
    pass


def read_request(inputs: Inputs, notices: Notices, progress: bool | str) -> "MapRequest | str":
    """The request, or why there can be none."""
    if inputs.predict_at is None or inputs.sites is None:
        return "predict_at=None" if inputs.sites else "coords=None"
    try:
        return MapRequest(inputs, inputs.sites, notices, progress)
    except _NoMapError as reason:
        return str(reason)
    except OtherRowsError as error:
        return f"predict_at cannot be predicted ({str(error).rstrip('.')})"


class MapRequest:
    """Every place is read here, to find faults before any fit, and again by `designs`."""

    def __init__(
        self, inputs: Inputs, sites: Sites, notices: Notices, progress: bool | str
    ) -> None:
        self._inputs, self._sites = inputs, sites
        self._reader = reader = NewRows(inputs.formulas, sites, "predict_at", inputs.train)
        given, self._raster, geometry = inputs.predict_at, None, None
        if isinstance(given, Raster):
            index, names = pd.RangeIndex(given.grid.size), list[Any](given.names)
            self._raster, positions, crs = given, None, given.crs_for(sites)
        else:
            self._given = places = reader.places(given)
            index, names, positions = places.table.index, places.table.names, places.sites.values
            geometry, crs = places.geometry, getattr(places.geometry, "crs", None)
            reader.check_positions(places.sites, notices)
        columns = Table(pd.DataFrame(columns=names))
        if missing := [k for k in [*reader.features, *sites.names[2:]] if columns.find(k) is None]:
            bands = f"; its bands are {listed(names, 12)}" * bool(self._raster)
            raise _NoMapError(f"predict_at lacks {listed(missing, 6)}{bands}")
        self._bands = [str(columns.find(name)) for name in [*reader.features, *sites.names[2:]]]
        self.reach, labels = _reach(inputs, sites), Labels()
        with stage("Reading the map", " places", progress, len(index)):
            self._has_values, complete, is_far, self._outside = self._survey(reader, labels)
        if not complete.any():
            why = reader.why_left_out(index).rstrip(".")
            raise _NoMapError(f"every place of predict_at is left out {why}")
        self.far = float(is_far.mean())  # the share of the places beyond the sampled area
        self.places = MapPlaces(
            index,
            complete,
            positions,
            None if geometry is None else geometry.to_frame(),
            self._raster.grid if self._raster else None,
            crs,
            is_far | self._outside,
            labels.frame(),
        )
        if self._raster:
            thinned = slice(None, None, len(is_far) // MOST_CHECKED + 1)
            reader.check_positions(self.places.sites(sites, thinned), notices)

    def _parts(self, reader: NewRows, labels: bool) -> Iterator[tuple[Array, Table, Sites]]:
        """Which of the next rows or cells are places, with their columns and their sites."""
        if raster := self._raster:
            bands = self._bands or raster.names
            for window in raster.windows():
                frame = raster.read(window, raster.names if labels else bands)
                has_values = frame[bands].notna().to_numpy().any(axis=1)
                frame = frame[has_values]
                positions = raster.positions(frame.index.to_numpy(), self._sites)
                axes = dict(zip(self._sites.names, positions.T, strict=False))
                places = reader.places(frame.assign(**axes))
                yield has_values, places.table, places.sites
            return
        frame, sites = self._given.table.frame, self._given.sites
        size = _VALUES_AT_ONCE // max(len(joined(self._inputs.designs).names), 8)
        for start in range(0, len(frame), size):
            part = Table(frame.iloc[start : start + size], "predict_at")
            values = sites.values[start : start + size]
            yield np.ones(len(part), dtype=bool), part, replace(sites, values=values)

    def _survey(self, reader: NewRows, labels: Labels) -> Iterator[Array]:
        tree, found = KDTree(self._sites.horizontal[self._inputs.train]), []
        for has_values, table, sites in self._parts(reader, labels=True):
            rows, complete = reader.rows(table, sites), has_values.copy()
            complete[has_values] = rows.complete
            gaps = tree.query(sites.horizontal[rows.complete], distance_upper_bound=self.reach)[0]
            found.append((has_values, complete, np.isinf(gaps), rows.outside))
            labels.add(table, rows.complete)
            advance(len(has_values))
        if not found:
            raise ValueError("predict_at has no rows. Give the places to be mapped.")
        return map(np.concatenate, zip(*found, strict=True))

    def designs(self) -> Iterator[list[Design]]:
        """One for each formula, of the next places that can be predicted."""
        reader = NewRows(self._inputs.formulas, self._sites, "predict_at")
        for _, table, sites in self._parts(reader, labels=False):
            if designs := reader.rows(table, sites).designs:
                yield designs

    def warn(self, notices: Notices) -> None:
        reader, places = self._reader, self.places
        if (left_out := self._has_values & ~places.complete).any():
            notices.warn(
                f"{left_out.sum():,} of {self._has_values.sum():,} places of predict_at are left "
                f"out of the map {reader.why_left_out(places.index[left_out])} To map them, fill "
                "in those values, or merge those levels with others."
            )
        reader.warn_of_wild_values(notices)
        if self.far > _MUCH_FAR:
            reach = f"{self.reach:.3g}" + " km" * self._sites.lonlat
            notices.warn(
                f"{self.far:.0%} of the map lies beyond the sampled area, over {reach} "
                "from any site. The covariance knows little there, and the map's error is more "
                "often too low than too high. Sample there, or map a smaller area."
            )
        by_chance = 2 * len(joined(self._inputs.designs).names) / len(self._inputs)
        if self._outside.mean() > _MUCH_OUTSIDE + by_chance:
            worst = pd.Series(reader.outside).sort_values(ascending=False)
            notices.warn(
                f"{self._outside.mean():.0%} of the map lies beyond the range of the "
                f"features that was sampled ({listed(worst.index[worst > 0])}). Models extrapolate "
                "there, and the map's error may be too low. Leave those places out, or sample them."
            )


def _reach(inputs: Inputs, sites: Sites) -> Any:
    """Of the sampled area, from a site. Visits a few metres apart count as one site."""
    points = np.unique(sites.horizontal[inputs.train], axis=0)
    cell = _ONE_SITE * extent(points) / np.sqrt(len(points)) or 1.0
    cells = np.round((points - points.mean(axis=0)) / cell)
    merged = points[np.unique(cells, axis=0, return_index=True)[1]]
    visits = 4 * (inputs.measured.surveys.max() + 1 if inputs.measured else 1)
    are_visits = len(merged) >= min(len(points) / visits, _MANY_SITES)
    gaps = neighbour_distances(merged if are_visits else points)
    return _FAR * np.quantile(gaps, _USUAL_GAP) if len(gaps) > 1 else np.inf
