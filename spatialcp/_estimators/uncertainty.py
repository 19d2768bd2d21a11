"""Standard errors of (estimate - the error this fit will make on a new survey).

With e the fresh noise and r the residuals, that difference is
``2 (e'r - tr((I - J)F')) - (|e|² - tr F)``. Stein's identity gives its variance, and
its covariance with the fitted parameters; docs/method.rst has the formulas.
"""

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.jacobian import Jacobian
from spatialcp._estimators.target import Target
from spatialcp._linalg.operators import inner
from spatialcp._typing import Array

_STRONGEST_CORRELATION = 0.95  # a noisy estimate of 1 would cancel a difference's whole variance


def standard_error(estimate: Estimate, target: Target) -> float:
    noise = target.noise
    jacobian = estimate.jacobian
    shared = overlap(estimate, target)
    squared = max(jacobian.squared_trace(), 0)
    spread = target.squared_spread
    variance = 4 * residual_variance(estimate.residuals, target) + 4 * squared - 2 * spread
    if not noise.fresh_is_covariance:
        skewed = inner(noise.fresh(jacobian.weighted, True), target.loss.weigh(jacobian.partners))
        variance += 4 * target.squared_asymmetry + 8 * (shared - skewed)
    # That is unbiased but noisy; it cannot truly be less than a model without bias has.
    variance = max(variance, 2 * spread - 8 * shared + 8 * squared, 0)
    gradient = _gradient(jacobian, target)
    variance = _with_fitted_covariance(variance, gradient, estimate.residuals, target, paired=False)
    return float(np.sqrt(variance + target.tail_variance + estimate.monte_carlo_variance))


def overlap(estimate: Estimate, target: Target) -> float:
    """tr(ΘKΘJF')."""
    jacobian = estimate.jacobian
    spread = target.noise.spread
    return inner(spread.multiply(jacobian.weighted), target.loss.weigh(jacobian.partners))


def difference_error(first: Estimate, second: Estimate, target: Target) -> float:
    """The same for the difference between two models, whose |e|² terms cancel."""
    gap = first.residuals - second.residuals
    distance = max(first.jacobian.squared_distance(second.jacobian), 0)
    variance = 4 * residual_variance(gap, target) + 4 * distance
    gradient = _gradient(first.jacobian, target) - _gradient(second.jacobian, target)
    variance = _with_fitted_covariance(variance, gradient, gap, target, paired=True)
    monte_carlo = first.monte_carlo_variance + second.monte_carlo_variance
    fewer, more = sorted([len(first.deviations), len(second.deviations)])
    if fewer and first.jacobian.shares_draws_with(second.jacobian):
        common = np.cov(first.deviations[:fewer], second.deviations[:fewer])[0, 1]
        monte_carlo = max(monte_carlo - 2 * common / more, 0)
    return float(np.sqrt(variance + monte_carlo))


def residual_variance(residuals: Array, target: Target) -> float:
    return max(float(target.noise.spread.of(target.loss.weigh(residuals[:, None]))[0]), 0)


def _gradient(jacobian: Jacobian, target: Target) -> Array:
    """Of the estimate, in the fitted covariance's parameters."""
    slopes = target.noise.fresh_slopes(jacobian.right)
    return np.array([0.0 if slope is None else 2 * jacobian.trace(slope) for slope in slopes])


def _with_fitted_covariance(
    variance: float, gradient: Array, residuals: Array, target: Target, paired: bool
) -> float:
    noise = target.noise
    uncertainty = noise.uncertainty
    if uncertainty.parameter_covariance is None:
        return variance
    fitted = max(float(gradient @ uncertainty.parameter_covariance @ gradient), 0)
    if uncertainty.influence is None:
        return variance + fitted
    moved = noise.fresh(target.loss.weigh(residuals[:, None]))[:, 0]
    covariances = 2 * moved @ uncertainty.influence.gradient
    if not paired:
        covariances -= target.parameter_curvature
    limit = (_STRONGEST_CORRELATION if paired else 1) * np.sqrt(variance * fitted)
    return max(variance + fitted + 2 * float(np.clip(gradient @ covariances, -limit, limit)), 0)
