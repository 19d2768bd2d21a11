"""Repeat surveys, held as further columns or as further rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._geometry import site_numbers
from spatialcp._inputs.columns import Column, read_column
from spatialcp._inputs.formula import Formula
from spatialcp._inputs.oddities import warn_if_suspicious
from spatialcp._inputs.sites import Sites
from spatialcp._inputs.table import Table
from spatialcp._notices import Notices, listed
from spatialcp._typing import Array

# No repeat survey has this many times the spread, or lies this many standard deviations away.
_WILDEST_SPREAD, _WILDEST_GAP = 20, 50
_FOLLOWS, _USUAL_GAP = 0.5, 2  # a correlation, and standard deviations: a label seldom has both
_MOST_SCORES = 7  # the longest usual rating scale
_UNBROKEN, _EVEN = 0.9, 1.5  # a numbering uses nearly every number, about equally often


@dataclass(frozen=True)
class Measurements:
    """Each one's value, its row of the data, its site and its survey.

    Surveys are numbered by what they hold, so that their order and names cannot matter.
    """

    values: Array
    rows: Array
    sites: Array
    surveys: Array

    @classmethod
    def of(cls, values: Array, rows: Array, sites: Array, labels: Array) -> "Measurements":
        counts = np.bincount(labels)
        standard = (values - values.mean()) / values.std()
        sums = [
            np.round(np.bincount(labels, weights), 6)
            for weights in (standard * sites, standard**2, standard)
        ]
        order = np.random.default_rng(0).permutation(np.lexsort([*sums, counts]))
        order = order[np.argsort(-counts[order], kind="stable")]
        return cls(values, rows, sites, np.argsort(order)[labels])

    @property
    def n_surveys(self) -> int:
        return int(self.surveys.max()) + 1

    @cached_property
    def visits(self) -> Array:
        """For each measurement, how many its site has."""
        return np.asarray(np.bincount(self.sites)[self.sites])

    def site_means(self, columns: Array) -> Array:
        """For each measurement, the means of its site's rows of `columns`."""
        sums = np.array([np.bincount(self.sites, column)[self.sites] for column in columns.T])
        return np.asarray(sums.reshape(-1, len(columns)).T / self.visits[:, None])


def wide_measurements(response: Array, repeats: Array, order: Array) -> Measurements:
    """The response's own come first. Each row is a site, numbered by its place in `order`."""
    table = np.column_stack([response, repeats])
    labels, rows = np.nonzero(~np.isnan(table[:, ~np.isnan(table).all(axis=0)].T))
    return Measurements.of(table.T[~np.isnan(table.T)], rows, np.argsort(order)[rows], labels)


def long_measurements(response: Array, labels: pd.Series, sites: Sites, name: Any) -> Measurements:
    codes, distinct = pd.factorize(labels)
    if len(distinct) < 2:
        raise ValueError(
            f"survey={name!r} is {listed(distinct)} in every complete row, so there is one "
            "survey. Leave out survey=, or name the column that tells the surveys apart."
        )
    return Measurements.of(response, np.arange(len(response)), site_numbers(sites.points), codes)


def read_repeats(
    replicates: list[Any],
    table: Table,
    kept: Array,
    formula: Formula,
    response: Array,
    sites: Sites | None,
    notices: Notices,
) -> Array | None:
    """The repeat columns, on the scale of the formula's response."""
    surveys = [response]
    for replicate in replicates:
        column = read_column(table.vector(replicate, "replicate"))
        warn_if_suspicious(column, notices)
        raw = _as_repeat(column, kept, formula.raw_response(), sites)
        values = formula.response_from(raw, table.index[kept])
        seen = ~np.isnan(values)
        if seen.any() and any((values == earlier)[seen].all() for earlier in surveys):
            raise ValueError(
                f"replicate {column.name!r} equals the response, or another replicate, "
                "wherever it is present. Give columns that were measured separately."
            )
        surveys.append(values)
    return np.column_stack(surveys[1:]) if replicates else None


def _as_repeat(column: Column, kept: Array, response: Array, sites: Sites | None) -> Array:
    if column.is_numeric:
        values = column.as_numbers("replicate")[kept]
        doubt = _unlike_the_response(values, response, sites)
        if doubt is None:
            return values
    elif column.doubt and "mostly numbers" in column.doubt:
        raise ValueError(column.doubt)
    else:
        doubt = f"it holds labels or dates, such as {listed(map(str, column.values.dropna()))}"
    raise ValueError(
        f"replicate {column.name!r} cannot be the response measured again: {doubt}. If the "
        "table has a row for each site and survey, leave out replicate, and name the column "
        "of days or campaigns as survey=."
    )


def _unlike_the_response(values: Array, response: Array, sites: Sites | None) -> str | None:
    seen = ~np.isnan(values)
    again, first = values[seen], response[seen]
    again, first = again[again > -999], first[again > -999]  # codes get their own warning
    if len(again) < 5 or not np.ptp(first):
        return None
    ranges = (
        f"it runs from {again.min():g} to {again.max():g}, and the response from "
        f"{first.min():g} to {first.max():g}"
    )
    spreads = [np.subtract(*np.quantile(v, [0.95, 0.05])) or v.std() for v in (again, first)]
    gap = np.median(np.abs(again - first)) / response.std()
    if (
        not spreads[1] / _WILDEST_SPREAD < spreads[0] < _WILDEST_SPREAD * spreads[1]
        or gap > _WILDEST_GAP
    ):
        return ranges
    if (again % 1).any() or (np.corrcoef(again, first)[0, 1] > _FOLLOWS and gap < _USUAL_GAP):
        return None
    distinct, counts = np.unique(again, return_counts=True)
    is_even = counts.max() <= _EVEN * np.median(counts)
    is_numbering = is_even and len(distinct) > _UNBROKEN * (np.ptp(again) + 1)
    is_score = len(np.unique(np.append(distinct, first))) <= _MOST_SCORES
    names_sites = False
    if sites and 2 * sites.count <= len(values):
        pairs = np.column_stack([sites.horizontal[seen], values[seen]])
        names_sites = (
            site_numbers(pairs).max() == site_numbers(pairs[:, :-1]).max() < seen.sum() / 2
        )
    if (first % 1).any() or (is_numbering and not is_score) or names_sites:
        return f"it holds whole numbers that do not follow the response ({ranges})"
    return None
