"""What changes between surveys, freed of each site's own mean."""

from dataclasses import replace

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._fitting.samples import Sample
from spatialcp._inputs.repeats import Measurements
from spatialcp._linalg.least_squares import orthonormal
from spatialcp._typing import Array, Columns

# A covariance is fitted to no more surveys than give it (surveys, contrasts).
_ENOUGH = ((8, 12_000), (40, 700))


def changing_columns(measured: Measurements, design: Array) -> Array:
    """The columns of `design` that differ among a site's measurements, less its mean."""
    columns = design[measured.rows]
    changes = columns - measured.site_means(columns)
    return np.asarray(changes[:, np.abs(changes).max(axis=0) > 1e-10 * np.abs(columns).max(axis=0)])


def deviations(measured: Measurements, changes: Array) -> tuple[Array, float]:
    """Each measurement's fresh noise (NaN at a site seen once), and the variance seen."""
    values, visits = measured.values, measured.visits
    rest, basis = values - measured.site_means(values[:, None])[:, 0], orthonormal(changes)
    rest -= basis @ (basis.T @ rest)
    df = len(values) - len(np.unique(measured.sites)) - basis.shape[1]
    scales = np.sqrt(visits / np.where(visits > 1, visits - 1, np.nan))
    return rest * scales, float(rest @ rest / max(df, 1))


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
    n_surveys = min(
        len(counts), *(max(few, 1 + int(np.searchsorted(counts, many))) for few, many in _ENOUGH)
    )
    order = order[measured.surveys[order] < n_surveys]
    surveys, sites = measured.surveys[order], measured.sites[order]
    earlier = np.arange(len(order)) - np.searchsorted(sites, sites)
    later = np.flatnonzero(earlier)

    def helmert(columns: Array) -> Array:
        totals, count = columns.cumsum(axis=0) - columns, earlier[later, None]
        means = (totals[later] - totals[later - earlier[later]]) / count
        return np.asarray((means - columns[later]) * np.sqrt(count / (count + 1)))

    centred = measured.values[:, None] - measured.site_means(measured.values[:, None])
    rows, loadings = measured.rows[order[later]], helmert(np.eye(n_surveys)[surveys])
    layout = replace(layout.subset(rows), loadings=loadings, groups=surveys[later])
    return Sample(layout, helmert(centred[order])[:, 0], helmert(changes[order]), rows, candidates)
