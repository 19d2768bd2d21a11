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
    values = measured.values
    visits = measured.visits
    columns = design[measured.rows]
    features = columns - measured.site_means(columns)
    features = features[:, np.abs(features).max(axis=0) > 1e-10 * np.abs(columns).max(axis=0)]
    roots = np.sqrt(np.broadcast_to(measured.weights, len(values)))
    rest = roots * (values - measured.site_means(values[:, None])[:, 0])
    basis = orthonormal(roots[:, None] * features)
    rest -= basis @ (basis.T @ rest)
    squares, counts = (np.bincount(measured.sites, v) for v in (rest**2, 1 - 1 / visits))
    df = max(counts.sum() - basis.shape[1], 1)
    total = squares.sum()
    doubt = np.sum((squares / total - counts / (counts.sum() or 1)) ** 2) if total else 1.0
    scales = np.sqrt(visits / np.where(visits > 1, visits - 1, np.nan))
    return Changes(measured, features, rest * scales, float(total / df), float(max(doubt, 2 / df)))


def contrast_sample(
    layout: Layout, measured: Measurements, changes: Array, candidates: Columns
) -> Sample:
    """Helmert contrasts among each site's measurements.

    They have mean zero and are orthonormal within a site, so surveys that cover
    different sites are pooled exactly.
    """
    order = np.lexsort([measured.values, measured.surveys, measured.sites])
    order = order[measured.visits[order] > 1]
    is_later = np.diff(measured.sites[order], prepend=-1) == 0
    counts = np.bincount(measured.surveys[order][is_later], minlength=measured.n_surveys).cumsum()
    limits = (max(few, 1 + int(np.searchsorted(counts, many))) for few, many in _ENOUGH)
    n_surveys = min(len(counts), *limits)
    order = order[measured.surveys[order] < n_surveys]
    surveys = measured.surveys[order]
    sites = measured.sites[order]
    earlier = np.arange(len(order)) - np.searchsorted(sites, sites)
    later = np.flatnonzero(earlier)

    def helmert(columns: Array) -> Array:
        totals = columns.cumsum(axis=0) - columns
        count = earlier[later, None]
        means = (totals[later] - totals[later - earlier[later]]) / count
        return np.asarray((means - columns[later]) * np.sqrt(count / (count + 1)))

    centred = measured.values[:, None] - measured.site_means(measured.values[:, None])
    rows = measured.rows[order[later]]
    loadings = helmert(np.eye(n_surveys)[surveys])
    layout = replace(layout.subset(rows), loadings=loadings, groups=surveys[later])
    return Sample(layout, helmert(centred[order])[:, 0], helmert(changes[order]), rows, candidates)
