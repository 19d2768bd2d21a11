"""Refuse a column of `replicate` that cannot be the response measured again."""

import numpy as np
import pandas as pd

from spatialcp._geometry import site_numbers
from spatialcp._notices import listed
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import Column
from spatialcp._tables.doubts import is_about_numbers
from spatialcp._typing import Array

_WILDEST_SPREAD = 20  # no repeat survey has this many times the response's spread
_WILDEST_GAP = 50  # nor lies this many of its SDs away
_FOLLOWS = 0.5  # a correlation with the response
_USUAL_GAP = 2  # in SDs; labels seldom both follow the response and lie this close to it
_MOST_SCORES = 7  # the longest usual rating scale
_MANY = 0.25  # with fewer rows at one value, ten of them are next to never all there
_TELLING = 20  # rows off the commonest value, which two real visits hardly ever all share
_UNBROKEN = 0.9  # a numbering uses nearly every number, which counts seldom do
_HIGHEST_CODE = -999  # codes for missing data get their own warning
_FEWEST_COMPARED = 5


def check_separate(column: Column, values: Array, *, earlier: Array, is_trials: bool) -> None:
    """`earlier` has a row for the response, and one for each replicate before this."""
    # A few revisits of a species may well find it just as it was.
    _, counts = np.unique(values, return_counts=True)
    n_uncommon = counts.sum() - counts.max(initial=0)
    is_telling = len(counts) > _MOST_SCORES or n_uncommon >= _TELLING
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


def check_like_response(
    column: Column, kept: Array, response: pd.Series, sites: Sites | None
) -> None:
    if response.dtype == "category":
        return
    if column.is_numeric:
        values = column.as_numbers("replicate")[kept]
        reason = _why_unlike(values, response.to_numpy(float), sites)
    elif is_about_numbers(column.doubt):
        raise ValueError(column.doubt)
    else:
        reason = f"it holds labels or dates, such as {listed(map(str, column.values.dropna()))}"
    if reason:
        raise ValueError(
            f"replicate {column.name!r} cannot be the response measured again: {reason}. If the "
            "table has a row for each site and survey, leave out replicate, and name the column "
            "of days or campaigns as survey=."
        )


def _why_unlike(values: Array, response: Array, sites: Sites | None) -> str | None:
    is_compared = values > _HIGHEST_CODE  # which NaN is not
    again = values[is_compared]
    first = response[is_compared]
    if len(again) < _FEWEST_COMPARED or np.ptp(first) == 0:
        return None
    ranges = (
        f"it runs from {again.min():g} to {again.max():g}, and the response from "
        f"{first.min():g} to {first.max():g}"
    )
    gap = np.median(np.abs(again - first)) / response.std()
    is_sparse = _is_sparse(again, response)
    if gap > _WILDEST_GAP or not (_spread_alike(again, first) or is_sparse):
        return ranges
    follows = again.std() > 0 and np.corrcoef(again, first)[0, 1] > _FOLLOWS and gap < _USUAL_GAP
    if _has_fractions(again) or follows:
        return None
    is_label = _is_numbering(again) or _is_of_long_table(values, sites)
    may_be_zeros = is_sparse and again.min() == 0
    if is_label or (_has_fractions(first) and not may_be_zeros):
        return f"it holds whole numbers that do not follow the response ({ranges})"
    return None


def _has_fractions(values: Array) -> bool:
    return bool((values % 1).any())


def _spread(values: Array) -> float:
    """Of the middle 90%, or else the SD."""
    low, high = np.quantile(values, [0.05, 0.95])
    return high - low if high > low else values.std()


def _spread_alike(again: Array, first: Array) -> bool:
    usual = _spread(first)
    return usual / _WILDEST_SPREAD < _spread(again) < _WILDEST_SPREAD * usual


def _is_sparse(again: Array, response: Array) -> bool:
    """Where many rows are zero, or all present, a few can spread by any amount, or not at all."""
    at_lowest = np.mean(response == response.min())
    at_highest = np.mean(response == response.max())
    is_within_reach = np.abs(again - response.mean()).max() < _WILDEST_SPREAD * np.ptp(response)
    return bool(max(at_lowest, at_highest) > _MANY and is_within_reach)


def _is_numbering(values: Array) -> bool:
    """Whether whole numbers form a long run, in which each is used about equally often."""
    distinct, counts = np.unique(values, return_counts=True)
    is_unbroken = len(distinct) > max(_UNBROKEN * (np.ptp(values) + 1), _MOST_SCORES)
    return is_unbroken and int(np.ptp(counts)) <= 1


def _is_of_long_table(values: Array, sites: Sites | None) -> bool:
    """A long table's own columns are the same in all of a site's rows, or in no two."""
    if sites is None or 2 * sites.count > len(values):
        return False
    is_seen = ~np.isnan(values)
    points = sites.horizontal[is_seen]
    n_sites = site_numbers(points).max() + 1
    n_pairs = site_numbers(np.column_stack([points, values[is_seen]])).max() + 1
    return n_pairs in (n_sites, len(points)) and 2 * n_sites <= len(points)
