"""Read the places of `predict_at` in parts, and find those that can be mapped."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._formula.design import Design, joined
from spatialcp._formula.formula import OtherRowsError
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.new_rows import NewRows
from spatialcp._maps.labels import Labels
from spatialcp._maps.places import MOST_CHECKED, MapPlaces
from spatialcp._maps.sampled_area import reach_of_sites
from spatialcp._notices import Notices, listed
from spatialcp._progress import advance, stage
from spatialcp._rasters.raster import Raster
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table
from spatialcp._typing import Array

_VALUES_AT_ONCE = 2_000_000  # of a design
_MUCH_FAR = 0.25
_MUCH_OUTSIDE = 0.1  # shares of the map; features mislead sooner than gaps do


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
        self._inputs = inputs
        self._sites = sites
        self._reader = reader = NewRows(inputs.formulas, sites, "predict_at", inputs.train)
        given = inputs.predict_at
        self._raster = None
        geometry = None
        if isinstance(given, Raster):
            index = pd.RangeIndex(given.grid.size)
            names = list[Any](given.names)
            self._raster = given
            positions = None
            crs = given.crs_for(sites)
        else:
            self._given = places = reader.places(given)
            index = places.table.index
            names = places.table.names
            positions = places.sites.values
            geometry = places.geometry
            crs = getattr(places.geometry, "crs", None)
            reader.check_positions(places.sites, notices)
        columns = Table(pd.DataFrame(columns=names))
        if missing := [k for k in [*reader.features, *sites.names[2:]] if columns.find(k) is None]:
            bands = f"; its bands are {listed(names, 12)}" * bool(self._raster)
            raise _NoMapError(f"predict_at lacks {listed(missing, 6)}{bands}")
        self._bands = [str(columns.find(name)) for name in [*reader.features, *sites.names[2:]]]
        self.reach = reach_of_sites(inputs, sites)
        labels = Labels()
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
        frame = self._given.table.frame
        sites = self._given.sites
        size = _VALUES_AT_ONCE // max(len(joined(self._inputs.designs).names), 8)
        for start in range(0, len(frame), size):
            part = Table(frame.iloc[start : start + size], "predict_at")
            values = sites.values[start : start + size]
            yield np.ones(len(part), dtype=bool), part, replace(sites, values=values)

    def _survey(self, reader: NewRows, labels: Labels) -> Iterator[Array]:
        tree = KDTree(self._sites.horizontal[self._inputs.train])
        found = []
        for has_values, table, sites in self._parts(reader, labels=True):
            rows = reader.rows(table, sites)
            complete = has_values.copy()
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
        reader = self._reader
        places = self.places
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
