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
    variance = _with_fitted_covariance(
        _known_covariance_variance(estimate, target),
        gradient=_gradient(estimate.jacobian, target),
        residuals=estimate.residuals,
        target=target,
        paired=False,
    )
    return float(np.sqrt(variance + target.tail_variance + estimate.monte_carlo_variance))


def _known_covariance_variance(estimate: Estimate, target: Target) -> float:
    noise = target.noise
    jacobian = estimate.jacobian
    of_residuals = residual_variance(estimate.residuals, target)
    of_jacobian = max(jacobian.squared_trace(), 0)
    of_noise = target.squared_spread
    of_both = overlap(estimate, target)
    variance = 4 * of_residuals + 4 * of_jacobian - 2 * of_noise
    if not noise.fresh_is_covariance:
        moved = noise.fresh(jacobian.weighted, transposed=True)
        of_transpose = inner(moved, target.loss.weigh(jacobian.partners))
        variance += 4 * target.squared_asymmetry + 8 * (of_both - of_transpose)
    # That is unbiased but noisy; it cannot truly be less than a model without bias has.
    without_bias = 2 * of_noise - 8 * of_both + 8 * of_jacobian
    return max(variance, without_bias, 0)


def overlap(estimate: Estimate, target: Target) -> float:
    """tr(ΘKΘJF')."""
    jacobian = estimate.jacobian
    spread = target.noise.spread
    return inner(spread.multiply(jacobian.weighted), target.loss.weigh(jacobian.partners))


def difference_error(first: Estimate, second: Estimate, target: Target) -> float:
    """The standard error of the difference between two models, whose |e|² terms cancel."""
    gap = first.residuals - second.residuals
    distance = max(first.jacobian.squared_distance(second.jacobian), 0)
    variance = _with_fitted_covariance(
        4 * residual_variance(gap, target) + 4 * distance,
        gradient=_gradient(first.jacobian, target) - _gradient(second.jacobian, target),
        residuals=gap,
        target=target,
        paired=True,
    )
    return float(np.sqrt(variance + _paired_monte_carlo_variance(first, second)))


def _paired_monte_carlo_variance(first: Estimate, second: Estimate) -> float:
    """Of their difference, in which the draws that both took partly cancel."""
    variance = first.monte_carlo_variance + second.monte_carlo_variance
    fewer, more = sorted([len(first.deviations), len(second.deviations)])
    if not fewer or not first.jacobian.shares_draws_with(second.jacobian):
        return variance
    covariances = np.cov(first.deviations[:fewer], second.deviations[:fewer])
    return max(variance - 2 * covariances[0, 1] / more, 0)


def residual_variance(residuals: Array, target: Target) -> float:
    """r'ΘKΘr."""
    weighted = target.loss.weigh(residuals[:, None])
    return max(float(target.noise.spread.variances_of(weighted).item()), 0)


def _gradient(jacobian: Jacobian, target: Target) -> Array:
    """Of the estimate, in the fitted covariance's parameters."""
    slopes = target.noise.fresh_slopes(jacobian.right)
    gradient = np.zeros(len(slopes))
    for position, slope in enumerate(slopes):
        if slope is not None:
            gradient[position] = 2 * jacobian.trace(slope)
    return gradient


def _with_fitted_covariance(
    variance: float, *, gradient: Array, residuals: Array, target: Target, paired: bool
) -> float:
    """The `variance` under a known covariance, plus what fitting its parameters adds."""
    noise = target.noise
    uncertainty = noise.uncertainty
    if uncertainty.parameter_covariance is None:
        return variance
    of_parameters = max(float(gradient @ uncertainty.parameter_covariance @ gradient), 0)
    if uncertainty.influence is None:
        return variance + of_parameters
    moved = noise.fresh(target.loss.weigh(residuals[:, None])).ravel()
    with_each_parameter = 2 * moved @ uncertainty.influence.gradient
    limit = np.sqrt(variance * of_parameters)
    if paired:
        limit *= _STRONGEST_CORRELATION
    else:
        with_each_parameter -= target.parameter_curvature
    covariance = float(np.clip(gradient @ with_each_parameter, -limit, limit))
    return max(variance + of_parameters + 2 * covariance, 0)
