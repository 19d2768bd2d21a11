"""The fresh noise of counts or presences that were surveyed again."""

from dataclasses import replace

import numpy as np

from spatialcp._families.links import Link
from spatialcp._fitting.contrasts import Changes, changes_in
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._inputs.measurements import Measurements
from spatialcp._noise.noise import Noise
from spatialcp._noise.repeats import Repeats, steadied_size
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._typing import Array

_GLM_STEPS = 12  # of at most 1 on the scale of the link; sites on a bound would never settle
_LEAST_MEAN = 1e-3  # of the overall mean: keeps those sites finite


def changes_for_one_unit(fitter: MaternFitter, repeats: Repeats, link: Link) -> Changes:
    """Weighted by each row's effort or trials, and freed of the features that change."""
    measured = repeats.measured
    of_unit = replace(
        measured,
        values=measured.values / fitter.effort[measured.rows],
        weights=1 / fitter.layout.nugget_shape[measured.rows],
    )
    repeats.check_count()
    changes = changes_in(of_unit, fitter.sample.design)
    if not changes.of_features.size:
        return changes
    no_features = np.empty((len(fitter.effort), 0))
    return changes_in(_less_features(changes, link), no_features)


def at_size_seen(
    noise: RowwiseNoise, changes: Changes, fitter: MaternFitter, argument: str
) -> Noise:
    """The family keeps its pattern of variances, and its draws."""
    weights = 1 / fitter.layout.nugget_shape
    own_variance = np.mean(weights * noise.spread.diagonal / fitter.effort**2)
    if not own_variance:
        raise ValueError(
            f"{argument}= cannot be scaled to this response: every row's trials are all "
            "successes or all failures, so they act as one. Write I(successes > 0) ~ ..."
        )
    size = steadied_size(changes, fitter)
    uncertainty = replace(noise.uncertainty, of_log_size=size.doubt)
    factor = size.variance / own_variance
    return replace(noise.rescaled(factor), kind=argument, uncertainty=uncertainty)


def _less_features(changes: Changes, link: Link) -> Measurements:
    """Features act on the scale of the link, so fit a GLM with an intercept for each site.

    Its Pearson residuals are returned, each with the mean variance of its site.
    """
    measured = changes.measured
    least = _LEAST_MEAN * measured.values.mean()
    site_means = _site_means(measured, measured.values)
    off_bounds = site_means + least * np.sign(measured.values.mean() - site_means)
    linear = link.linear(off_bounds)
    for _ in range(_GLM_STEPS):
        means = link.mean(linear)
        variances = np.maximum(link.variance(means), _LEAST_MEAN * least)
        linear += _glm_step(changes, means, variances)
    return replace(measured, values=_pearson_residuals(measured, means, variances))


def _glm_step(changes: Changes, means: Array, variances: Array) -> Array:
    """Of reweighted least squares, in which centring within sites stands for their intercepts."""
    measured = changes.measured
    weights = measured.weights * variances
    working = (measured.values - means) / variances
    columns = np.column_stack([working, changes.of_features])
    of_sites = replace(measured, weights=weights).site_means(columns)
    site_working = of_sites[:, 0]
    working_within = working - site_working
    features_within = changes.of_features - of_sites[:, 1:]
    roots = np.sqrt(weights)
    slopes, *_ = np.linalg.lstsq(roots[:, None] * features_within, roots * working_within)
    return np.clip(site_working + features_within @ slopes, -1, 1)


def _pearson_residuals(measured: Measurements, means: Array, variances: Array) -> Array:
    weights = measured.weights * variances
    leverages = weights / np.bincount(measured.sites, weights)[measured.sites]
    own_variances = variances * (1 - leverages) + 1e-300
    usual_variances = _site_means(measured, variances) * (1 - 1 / measured.visits)
    return (measured.values - means) * np.sqrt(usual_variances / own_variances)


def _site_means(measured: Measurements, values: Array) -> Array:
    return measured.site_means(values[:, None])[:, 0]
