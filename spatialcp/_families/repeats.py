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
    return changes_in(_less_features(changes, link), np.empty((len(fitter.effort), 0)))


def at_size_seen(
    noise: RowwiseNoise, changes: Changes, fitter: MaternFitter, argument: str
) -> Noise:
    """The family keeps its pattern of variances, and its draws."""
    weights = 1 / fitter.layout.nugget_shape
    own = np.mean(weights * noise.spread.diagonal / fitter.effort**2)
    if not own:
        raise ValueError(
            f"{argument}= cannot be scaled to this response: every row's trials are all "
            "successes or all failures, so they act as one. Write I(successes > 0) ~ ..."
        )
    size = steadied_size(changes, fitter)
    uncertainty = replace(noise.uncertainty, of_log_size=size.doubt)
    return replace(noise.rescaled(size.variance / own), kind=argument, uncertainty=uncertainty)


def _less_features(changes: Changes, link: Link) -> Measurements:
    """Features act on the scale of the link, so fit a GLM with an intercept for each site.

    Its Pearson residuals are returned, each with the mean variance of its site.
    """
    measured = changes.measured
    features = changes.of_features
    values = measured.values
    least = _LEAST_MEAN * measured.values.mean()
    means = measured.site_means(values[:, None])[:, 0]
    linear = link.linear(means + least * np.sign(values.mean() - means))
    for _ in range(_GLM_STEPS):
        means = link.mean(linear)
        variances = np.maximum(link.variance(means), _LEAST_MEAN * least)
        weighted = replace(measured, weights=measured.weights * variances)
        columns = np.column_stack([(values - means) / variances, features])
        of_sites = weighted.site_means(columns)
        within = np.sqrt(measured.weights * variances)[:, None] * (columns - of_sites)
        slopes = np.linalg.lstsq(within[:, 1:], within[:, 0])[0]
        linear += np.clip(of_sites[:, 0] + (features - of_sites[:, 1:]) @ slopes, -1, 1)
    kept = 1 - weighted.weights / np.bincount(measured.sites, weighted.weights)[measured.sites]
    usual = measured.site_means(variances[:, None])[:, 0] * (1 - 1 / measured.visits)
    return replace(measured, values=(values - means) * np.sqrt(usual / (variances * kept + 1e-300)))
