"""Read the places of `predict_at` in parts, and find those that can be mapped."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._formula.design import Design, joined
from spatialcp._formula.formula import OtherRowsError
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.new_rows import NewRows
from spatialcp._linalg.threads import thread_count
from spatialcp._maps.labels import Labels
from spatialcp._maps.parts import RasterParts, TableParts
from spatialcp._maps.places import MOST_CHECKED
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


class _Survey(NamedTuple):
    """The first two are by row or cell, and the rest by place."""

    has_values: Array
    complete: Array
    is_far: Array
    is_outside: Array
    thirds: Array


class MapRequest:
    """Every place is read here, to find faults before any fit, and again by `designs`."""

    def __init__(
        self, inputs: Inputs, sites: Sites, notices: Notices, progress: bool | str
    ) -> None:
        self._inputs = inputs
        self._sites = sites
        self._reader = NewRows(inputs.formulas, sites, "predict_at", inputs.train)
        self._given = self._parts_of(inputs.predict_at, notices)
        self._check_columns()
        self.reach = reach_of_sites(inputs, sites)
        labels = self._given.labels()
        index = self._given.index
        with stage("Reading the map", " places", progress, len(index)):
            survey = self._survey(labels)
        if not survey.complete.any():
            why = self._reader.why_left_out(index).rstrip(".")
            raise _NoMapError(f"every place of predict_at is left out {why}")
        self._has_values = survey.has_values
        self._outside = float(survey.is_outside.mean())  # the share beyond the features' ranges
        self.far = float(survey.is_far.mean())  # the share of the places beyond the sampled area
        label_columns, measurements = labels.frames()
        self.places = replace(
            self._given.places(survey.complete),
            extrapolated=survey.is_far | survey.is_outside,
            labels=label_columns,
            measurements=measurements,
            unkept=tuple(labels.unkept),
            thirds=survey.thirds if self._given.has_third_by_place else None,
            axis_names=tuple(sites.names),
        )
        if self.places.grid:
            thinned = slice(None, None, len(survey.is_far) // MOST_CHECKED + 1)
            self._reader.check_positions(self.places.sites(sites, thinned), notices)

    def _parts_of(self, given: Any, notices: Notices) -> RasterParts | TableParts:
        if isinstance(given, Raster):
            return RasterParts(given, self._sites, self._reader)
        size = _VALUES_AT_ONCE // max(len(joined(self._inputs.designs).names), 8)
        parts = TableParts(given, self._sites, self._reader, size)
        self._reader.check_positions(parts.given.sites, notices)
        return parts

    def _check_columns(self) -> None:
        columns = Table(pd.DataFrame(columns=self._given.names))
        needed = [*self._reader.features, *self._sites.names[2:]]
        missing = [name for name in needed if columns.find(name) is None]
        if not missing:
            return
        reason = f"predict_at lacks {listed(missing, 6)}"
        if isinstance(self._given, RasterParts):
            reason += f"; its bands are {listed(self._given.raster.names, 12)}"
        raise _NoMapError(reason)

    def _survey(self, labels: Labels) -> _Survey:
        tree = KDTree(self._sites.horizontal[self._inputs.train])
        found = []
        for part in self._given.parts(self._reader, every_column=True):
            rows = self._reader.rows(part.table, part.sites)
            complete = part.has_values.copy()
            complete[part.has_values] = rows.complete
            points = part.sites.horizontal[rows.complete]
            gaps = tree.query(points, distance_upper_bound=self.reach, workers=thread_count())[0]
            thirds = np.empty(0)
            if self._given.has_third_by_place:
                thirds = part.sites.values[rows.complete, 2]
            found.append(
                _Survey(
                    has_values=part.has_values,
                    complete=complete,
                    is_far=np.isinf(gaps),
                    is_outside=rows.outside,
                    thirds=thirds,
                )
            )
            labels.add(part.table, rows.complete)
            advance(len(complete))
        if not found:
            raise ValueError("predict_at has no rows. Give the places to be mapped.")
        return _Survey._make(map(np.concatenate, zip(*found, strict=True)))

    def designs(self) -> Iterator[list[Design]]:
        """One for each formula, of the next places that can be predicted."""
        reader = NewRows(self._inputs.formulas, self._sites, "predict_at")
        for part in self._given.parts(reader, every_column=False):
            designs = reader.rows(part.table, part.sites).designs
            if designs:
                yield designs

    def warn(self, notices: Notices) -> None:
        reader = self._reader
        places = self.places
        left_out = self._has_values & ~places.complete
        if left_out.any():
            labels = places.index[left_out]
            labels = labels % places.grid.size if places.grid else labels
            notices.warn(
                f"{left_out.sum():,} of {self._has_values.sum():,} places of predict_at are left "
                f"out of the map {reader.why_left_out(labels)} To map them, fill "
                "in those values, or merge those levels with others."
            )
        reader.warn_of_wild_values(notices)
        if self.far > _MUCH_FAR:
            reach = f"{self.reach:.3g} km" if self._sites.lonlat else f"{self.reach:.3g}"
            notices.warn(
                f"{self.far:.0%} of the map lies beyond the sampled area, over {reach} "
                "from any site. The covariance knows little there, and the map's error is more "
                "often too low than too high. Sample there, or map a smaller area."
            )
        # So many lie beyond the sample's extremes even if the map is like it.
        expected = 2 * len(joined(self._inputs.designs).names) / len(self._inputs)
        if self._outside > _MUCH_OUTSIDE + expected:
            worst = pd.Series(reader.outside).sort_values(ascending=False)
            notices.warn(
                f"{self._outside:.0%} of the map lies beyond the range of the "
                f"features that was sampled ({listed(worst.index[worst > 0])}). Models extrapolate "
                "there, and the map's error may be too low. Leave those places out, or sample them."
            )
