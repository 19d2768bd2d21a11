"""Read the columns of `replicate`, and refuse those that cannot be repeats."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._formula.design import LeftSide
from spatialcp._formula.formula import Formula
from spatialcp._geometry import site_numbers
from spatialcp._inputs.response import ResponseReader
from spatialcp._notices import Notices, listed
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import Column, read_column
from spatialcp._tables.oddities import warn_if_suspicious
from spatialcp._tables.table import Table
from spatialcp._typing import Array

# No repeat survey has this many times the spread, or lies this many standard deviations away.
_WILDEST_SPREAD = 20
_WILDEST_GAP = 50
_FOLLOWS = 0.5
_USUAL_GAP = 2  # a correlation, and standard deviations: a label seldom has both
_MOST_SCORES = 7  # the longest usual rating scale
_MANY = 0.25  # with fewer rows at one value, ten of them are next to never all there
_TELLING = 20  # rows off the commonest value, which two real visits hardly ever all share
_UNBROKEN = 0.9  # a numbering uses nearly every number, which counts seldom do


def read_repeats(
    replicates: list[Any],
    table: Table,
    kept: Array,
    formula: Formula,
    left: LeftSide,
    family: ResponseReader,
    sites: Sites | None,
    notices: Notices,
) -> Array | None:
    """The repeat columns, on the scale of the formula's response, whose values are `left`."""
    if not replicates:
        return None
    labels = table.index[kept]
    parts = [left.values]
    seen = [np.ones(len(kept), dtype=bool)]
    columns = [read_column(table.vector(replicate, "replicate")) for replicate in replicates]
    for column in columns:
        warn_if_suspicious(column, notices)
        _check_repeat(column, kept, formula.repeated_column(), sites)
        given = column.values.iloc[kept].rename(column.name)
        parts.append(formula.left_side_from(given, labels, left))
        seen.append(given.notna().to_numpy())
    # Read beside the response, so that their labels mean what the response's do.
    name = f"{left.name} (with replicate {listed((column.name for column in columns), 12)})"
    whole = LeftSide(name, np.vstack(parts), left.levels)
    surveys = np.full(np.shape(seen), np.nan)
    surveys[np.array(seen)] = family.read(whole, labels[np.nonzero(seen)[1]]).values
    is_trials = left.values.shape[1] == 2
    for k, column in enumerate(columns, 1):
        _check_separate(column, surveys[k, seen[k]], surveys[:k, seen[k]], is_trials)
    return surveys[1:].T.copy()


def _check_separate(column: Column, values: Array, earlier: Array, is_trials: bool) -> None:
    """`earlier` has a row for the response, and one for each replicate before this."""
    # A few revisits of a species may well find it just as it was.
    counts = np.unique(values, return_counts=True)[1]
    is_telling = len(counts) > _MOST_SCORES or counts.sum() - counts.max(initial=0) >= _TELLING
    if is_telling and (values == earlier).all(axis=1).any():
        raise ValueError(
            f"replicate {column.name!r} equals the response, or another replicate, "
            "wherever it is present. Give columns that were measured separately."
        )
    if is_trials and len(values) and np.isclose(values + earlier[1:], 1).all(axis=1).any():
        raise ValueError(
            f"replicate {column.name!r} holds the failures of another replicate. Give only "
            "the successes of each repeat, which are out of as many trials as the response's."
        )


def _check_repeat(column: Column, kept: Array, response: pd.Series, sites: Sites | None) -> None:
    if response.dtype == "category":
        return
    if column.is_numeric:
        values = column.as_numbers("replicate")[kept]
        if not (doubt := _unlike_the_response(values, response.to_numpy(float), sites)):
            return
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
    again = values[seen]
    first = response[seen]
    again, first = again[again > -999], first[again > -999]  # codes get their own warning
    if len(again) < 5 or not np.ptp(first):
        return None
    ranges = (
        f"it runs from {again.min():g} to {again.max():g}, and the response from "
        f"{first.min():g} to {first.max():g}"
    )
    spreads = [np.subtract(*np.quantile(v, [0.95, 0.05])) or v.std() for v in (again, first)]
    gap = np.median(np.abs(again - first)) / response.std()
    # Where many rows are zero, or all present, a few can spread by any amount, or not at all.
    is_sparse = max(np.mean(response == end) for end in (response.min(), response.max())) > _MANY
    is_sparse &= np.abs(again - response.mean()).max() < _WILDEST_SPREAD * np.ptp(response)
    is_alike = spreads[1] / _WILDEST_SPREAD < spreads[0] < _WILDEST_SPREAD * spreads[1]
    if gap > _WILDEST_GAP or not (is_alike or is_sparse):
        return ranges
    follows = again.std() and np.corrcoef(again, first)[0, 1] > _FOLLOWS and gap < _USUAL_GAP
    if (again % 1).any() or follows:
        return None
    distinct, counts = np.unique(again, return_counts=True)
    is_unbroken = len(distinct) > max(_UNBROKEN * (np.ptp(again) + 1), _MOST_SCORES)
    is_label = is_unbroken and int(np.ptp(counts)) <= 1
    if sites and 2 * sites.count <= len(values):
        # A long table's own columns are the same in all of a site's rows, or in no two.
        pairs = np.column_stack([sites.horizontal[seen], values[seen]])
        of_pairs, of_sites = (site_numbers(columns).max() + 1 for columns in (pairs, pairs[:, :-1]))
        is_label |= of_pairs in (of_sites, len(pairs)) and 2 * of_sites <= len(pairs)
    if is_label or ((first % 1).any() and not (is_sparse and again.min() == 0)):
        return f"it holds whole numbers that do not follow the response ({ranges})"
    return None
