"""What changes between surveys, freed of each site's own mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._fitting.sample import Sample
from spatialcp._inputs.measurements import Measurements
from spatialcp._linalg.least_squares import orthonormal
from spatialcp._typing import Array, Columns

# A covariance is fitted to no more surveys than give it (surveys, contrasts).
_ENOUGH = ((8, 12_000), (40, 700))


class Changes(NamedTuple):
    """`deviations` are each measurement's fresh noise, and NaN at a site seen once.

    `of_features` are the columns that differ among a site's measurements, less its mean.
    """

    measured: Measurements
    of_features: Array
    deviations: Array
    variance: float
    relative_variance: float  # of `variance`, as if sites were independent


def changes_in(measured: Measurements, design: Array) -> Changes:
    visits = measured.visits
    features = _changing_columns(measured, design)
    roots = np.sqrt(np.broadcast_to(measured.weights, len(measured.values)))
    residuals = roots * _less_site_means(measured, measured.values[:, None])[:, 0]
    basis = orthonormal(roots[:, None] * features)
    residuals -= basis @ (basis.T @ residuals)

    site_squares = np.bincount(measured.sites, residuals**2)
    site_df = np.bincount(measured.sites, 1 - 1 / visits)
    df = max(site_df.sum() - basis.shape[1], 1)
    # A site's mean holds some of each measurement's noise, which this gives back.
    factors = np.sqrt(visits / np.where(visits > 1, visits - 1, np.nan))
    return Changes(
        measured=measured,
        of_features=features,
        deviations=residuals * factors,
        variance=float(site_squares.sum() / df),
        relative_variance=float(max(_spread_among_sites(site_squares, site_df), 2 / df)),
    )


def _less_site_means(measured: Measurements, columns: Array) -> Array:
    return np.asarray(columns - measured.site_means(columns))


def _changing_columns(measured: Measurements, design: Array) -> Array:
    columns = design[measured.rows]
    centred = _less_site_means(measured, columns)
    return centred[:, np.abs(centred).max(axis=0) > 1e-10 * np.abs(columns).max(axis=0)]


def _spread_among_sites(squares: Array, df: Array) -> float:
    """How far the sites' shares of the squares stray from their shares of the df."""
    if not squares.sum():
        return 1.0
    return float(np.sum((squares / squares.sum() - df / (df.sum() or 1)) ** 2))


def contrast_sample(
    layout: Layout, measured: Measurements, changes: Array, candidates: Columns
) -> Sample:
    """Helmert contrasts among each site's measurements.

    They have mean zero and are orthonormal within a site, so surveys that cover
    different sites are pooled exactly.
    """
    order = _contrasted(measured)
    surveys = measured.surveys[order]
    sites = measured.sites[order]
    n_earlier = np.arange(len(order)) - np.searchsorted(sites, sites)  # at the same site
    later = np.flatnonzero(n_earlier)

    def helmert(columns: Array) -> Array:
        """Each later measurement against the mean of those before it."""
        totals = columns.cumsum(axis=0) - columns
        count = n_earlier[later, None]
        means = (totals[later] - totals[later - n_earlier[later]]) / count
        return np.asarray((means - columns[later]) * np.sqrt(count / (count + 1)))

    centred = _less_site_means(measured, measured.values[:, None])
    rows = measured.rows[order[later]]
    # Only the surveys that take part get a column, since there may be thousands of others.
    loadings = helmert(np.equal.outer(surveys, np.unique(surveys)).astype(float))
    return Sample(
        layout=replace(layout.subset(rows), loadings=loadings, groups=surveys[later]),
        values=helmert(centred[order])[:, 0],
        design=helmert(changes[order]),
        rows=rows,
        candidates=candidates,
    )


def _contrasted(measured: Measurements) -> Array:
    """The measurements whose site has another among the surveys needed, by site and survey."""
    order = np.lexsort([measured.values, measured.surveys, measured.sites])
    order = order[measured.surveys[order] < _surveys_needed(measured, order)]
    sites = measured.sites[order]
    return np.asarray(order[np.bincount(sites)[sites] > 1])


def _surveys_needed(measured: Measurements, order: Array) -> int:
    """How many of the first surveys are _ENOUGH. `order` sorts by site, and then by survey."""
    is_later = np.diff(measured.sites[order], prepend=-1) == 0
    by_survey = np.bincount(measured.surveys[order][is_later], minlength=measured.n_surveys)
    contrasts_so_far = by_survey.cumsum()
    needed = len(by_survey)
    for surveys, contrasts in _ENOUGH:
        for_contrasts = 1 + int(np.searchsorted(contrasts_so_far, contrasts))
        needed = min(needed, max(surveys, for_contrasts))
    return needed
