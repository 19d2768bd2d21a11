"""The one reader of rows to be predicted, which gathers what is odd about them."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._formula.design import Design, joined
from spatialcp._formula.formula import Formula
from spatialcp._geometry import extent
from spatialcp._inputs.places import (
    Places,
    as_frame,
    check_near,
    read_places,
)
from spatialcp._notices import Notices, counted, listed
from spatialcp._sites.crs import beside
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import read_column
from spatialcp._tables.missing_codes import missing_codes, shown_codes
from spatialcp._tables.outliers import FAR
from spatialcp._tables.table import Table
from spatialcp._typing import Array, Columns

_MARGIN = 0.02  # of a feature's range, which rounding can cross
_SPECK = 0.005  # of the sites' extent; km read as metres give 0.001
_FEWEST_IN_SPECK = 20
_MOST_REASONS = 6


class Rows(NamedTuple):
    """The `designs` are of the `complete` rows, of which some lie `outside` what was sampled."""

    complete: Array
    designs: list[Design]
    outside: Array


class NewRows:
    """Reads rows, in one part or several, and gathers what is odd about them."""

    def __init__(
        self, formulas: list[Formula], sites: Sites | None, argument: str, train: Any = slice(None)
    ) -> None:
        self._formulas = formulas
        self._sites = sites
        self._argument = argument
        self._train = train
        self._trained = {k: v for formula in formulas for k, v in formula.trained.items()}
        self.features = [k for k in self._trained if not (sites and str(k) in sites.names)]
        self.gaps: dict[str, int] = {}
        self.outside: dict[str, int] = {}
        self._codes: dict[Hashable, set[float]] = {}
        self._wild: dict[str, tuple[float, Any, int]] = {}

    def places(self, given: Any) -> Places:
        assert self._sites is not None
        like = self._sites
        frame = as_frame(given, self._sites, self._argument)
        table = self.screened(Table(frame, self._argument))
        places = read_places(table.frame, like, self._argument, self.features)
        axes = zip(like.names, places.sites.values.T, like.values.T, strict=False)
        values = np.column_stack([self._without_codes(*axis) for axis in axes])
        # Coordinates that came from a geometry or an index are columns only now.
        table = self.screened(places.table)
        return places._replace(sites=replace(places.sites, values=values), table=table)

    def screened(self, table: Table) -> Table:
        """With NaN for codes of missing data, and longitudes that continue the sites'."""
        sites = self._sites
        frame = table.frame.copy(deep=False)
        usual: dict[Any, Array] = {}
        usual |= zip(sites.names, sites.values.T, strict=True) if sites else ()
        usual |= {k: v.to_numpy() for k, v in self._trained.items() if v.dtype == float}
        for name, seen in usual.items():
            if table.find(name) is None:
                continue
            column = read_column(table.column(name, "formula"))
            if column.values.dtype == float:
                values = self._without_codes(name, column.values.to_numpy(), seen)
                is_longitude = sites and sites.lonlat and name == sites.names[0]
                is_turned = is_longitude and not (np.abs(values) > 360).any()
                frame[table.find(name)] = beside(values, seen) if is_turned else values
        return Table(frame, self._argument)

    def _without_codes(self, name: Hashable, values: Array, seen: Array) -> Array:
        is_code = np.isin(values, missing_codes(values, seen))
        if is_code.any():
            self._codes.setdefault(name, set()).update(np.unique(values[is_code]))
        return np.where(is_code, np.nan, values)

    def rows(self, table: Table, sites: Sites | None, known_levels_only: bool = True) -> Rows:
        found = []
        gaps = dict[str, int]()
        for formula in self._formulas:
            own: dict[str, int] = {}
            found.append(formula.design_for(table, known_levels_only, own))
            gaps |= own
        complete = np.logical_and.reduce([rows for rows, _ in found])
        for name, axis in zip(sites.names, sites.values.T, strict=True) if sites else ():
            complete &= ~np.isnan(axis)
            gaps[f"{name} is missing"] = int(np.isnan(axis).sum())
        self.gaps = {k: self.gaps.get(k, 0) + gaps.get(k, 0) for k in self.gaps | gaps}
        if not complete.any():
            return Rows(complete=complete, designs=[], outside=complete[:0])
        points = sites.absolute[complete] if sites else None
        designs = [
            replace(design if complete.all() else design.subset(complete[rows]), points=points)
            for rows, design in found
        ]
        columns = joined(designs).columns
        if sites and sites.has_third:
            columns = columns | {sites.third_label: sites.values[complete, 2]}
        outside = self._is_outside(columns, table.index[complete])
        return Rows(complete=complete, designs=designs, outside=outside)

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        columns: Columns = {}
        if self._trained:
            survey = Table(pd.DataFrame(self._trained))
            columns = joined([formula.design_for(survey)[1] for formula in self._formulas]).columns
        if self._sites and self._sites.has_third:
            columns = columns | {self._sites.third_label: self._sites.values[:, 2]}
        return {name: (v[self._train].min(), v[self._train].max()) for name, v in columns.items()}

    def _is_outside(self, columns: Columns, index: pd.Index) -> Array:
        outside = np.zeros(len(index), dtype=bool)
        for name in (name for name in columns if name in self._ranges):
            low, high = self._ranges[name]
            values = columns[name]
            beyond = np.maximum(low - values, values - high)
            is_beyond = beyond > _MARGIN * (high - low) + 1e-9 * abs(high)
            outside |= is_beyond
            self.outside[name] = self.outside.get(name, 0) + int(is_beyond.sum())
            count = int(np.sum(beyond > FAR * (high - low)))
            if high > low and count:
                worst = beyond.argmax()
                value, label, before = self._wild.get(name, (values[worst], index[worst], 0))
                self._wild[name] = value, label, before + count
        return outside

    def check_positions(self, sites: Sites, notices: Notices) -> None:
        assert self._sites is not None
        check_near(sites, self._sites, self._argument)
        points = sites.horizontal
        whole = extent(self._sites.horizontal)
        points = points[~np.isnan(points).any(axis=1)]
        if len(points) >= _FEWEST_IN_SPECK and 0 < extent(points) < _SPECK * whole:
            notices.warn(
                f"{self._argument} is a speck beside the sites: {extent(points):.3g} across, "
                f"against {whole:.3g}. Check that both are in the same units."
            )

    def why_left_out(self, index: pd.Index) -> str:
        """Of the rows with this index."""
        reasons = [f"{reason}: {count:,}" for reason, count in self.gaps.items() if count]
        if len(reasons) > _MOST_REASONS:
            reasons[_MOST_REASONS:] = ["..."]
        text = f"(index {listed(index)}; {'; '.join(reasons)})."
        for name, codes in self._codes.items():
            text += f" In {name}, {shown_codes(sorted(codes))} was taken to mark missing data."
        return text

    def warn_of_wild_values(self, notices: Notices) -> None:
        for name in list({name.partition("[")[0]: name for name in self._wild}.values())[:3]:
            value, label, count = self._wild[name]
            low, high = self._ranges[name]
            notices.warn(
                f"{name} is far beyond the range that was sampled ({low:.4g} to {high:.4g}) in "
                f"{counted(count, 'row')} of {self._argument}, such as {value:.6g} at index "
                f"{listed([label])}. Predictions there mean little; check its units, or replace "
                "those values with NaN."
            )
