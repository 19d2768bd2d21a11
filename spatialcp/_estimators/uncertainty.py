"""Standard errors of (estimate - the error this fit will make on a new survey).

With e the fresh noise and r the residuals, that difference is
``2 (e'r - tr((I - J)F')) - (|e|² - tr F)``. Stein's identity gives its variance, and
its covariance with the fitted parameters; docs/method.rst has the formulas.
"""

import numpy as np
from scipy.special import stdtrit

from spatialcp._estimators.estimates import Estimate, Jacobian
from spatialcp._estimators.target import Target
from spatialcp._linalg import inner
from spatialcp._typing import Array

# A variance that comes out too low also looks too precise, so a skewed interval reaches further
# up: by this much for each unit of relative error, and at most by this share.
_EXTRA_REACH, _MOST_EXTRA_REACH = 1.5, 0.4
_LONGEST_LOG_REACH = 2.0  # beyond a factor of e², the upper end grows linearly
_NEAR_ZERO = 0.25  # of the estimate: from here the lower end bends smoothly, and stays positive
_STRONGEST_CORRELATION = 0.95  # a noisy estimate of 1 would cancel a difference's whole variance


def standard_error(estimate: Estimate, target: Target) -> float:
    noise, jacobian = target.noise, estimate.jacobian
    shared = overlap(estimate, target)
    squared, spread = max(jacobian.squared_trace(), 0), target.squared_spread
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
    jacobian, spread = estimate.jacobian, target.noise.spread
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
    if noise.parameter_covariance is None:
        return variance
    fitted = max(float(gradient @ noise.parameter_covariance @ gradient), 0)
    if noise.influence is None:
        return variance + fitted
    moved = noise.fresh(target.loss.weigh(residuals[:, None]))[:, 0]
    covariances = 2 * moved @ noise.influence.gradient
    if not paired:
        covariances -= target.parameter_curvature
    limit = (_STRONGEST_CORRELATION if paired else 1) * np.sqrt(variance * fitted)
    return max(variance + fitted + 2 * float(np.clip(gradient @ covariances, -limit, limit)), 0)


def interval(
    value: float, error: float, alpha: float, skewed: bool, df: float = np.inf
) -> tuple[float, float]:
    """A positive interval: on the log scale if `skewed`, otherwise nearly symmetric."""
    half_width = float(stdtrit(df, 1 - alpha / 2)) * error
    if value <= 0 or half_width == 0:
        return max(value, 0.0), max(value, 0.0) + half_width
    relative = half_width / value
    if skewed:
        reach = relative * (1 + min(_EXTRA_REACH * error / value, _MOST_EXTRA_REACH))
        growth = np.expm1(min(reach, _LONGEST_LOG_REACH)) * max(reach / _LONGEST_LOG_REACH, 1)
        return value * float(np.exp(-min(relative, 20))), value * float(1 + growth)
    lower = 1 - relative
    if lower < _NEAR_ZERO:
        lower = _NEAR_ZERO**2 / (2 * _NEAR_ZERO - lower)
    return value * lower, value + half_width
