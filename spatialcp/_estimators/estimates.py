"""An estimate of error, its penalty, and the exact one for a fixed smoother."""

from dataclasses import dataclass

import numpy as np

from spatialcp._estimators.jacobian import Jacobian
from spatialcp._estimators.target import Target
from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.operators import Diagonal, inner
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array

_WIDEST_EXACT = 300  # columns that an approximate covariance multiplies cheaply
_SKETCH_DRAWS = 64  # they need no refits, so there can be many


@dataclass(frozen=True)
class Estimate:
    """`penalty` is tr(ΘJF'); `deviations` are the draws' jackknife influence on `value`."""

    value: float
    penalty: float
    residuals: Array
    jacobian: Jacobian
    deviations: Array
    of_new_features: float = 0.0  # the variance that allowing for them adds

    @property
    def monte_carlo_variance(self) -> float:
        count = len(self.deviations)
        return float(self.deviations @ self.deviations) / (count * (count - 1)) if count else 0.0


def smoother_penalty(smoother: Factors, target: Target) -> float | None:
    """tr(ΘSF'), unless it would take a product with an approximate F for every row."""
    noise = target.noise
    if _is_wide(smoother, target) and not isinstance(noise.spread, Diagonal):
        return None
    return inner(target.loss.weigh(smoother.left), noise.fresh(smoother.right))


def _is_wide(smoother: Factors, target: Target) -> bool:
    return target.noise.approximate and smoother.left.shape[1] > _WIDEST_EXACT


def exact_estimate(
    smoother: Factors, fitted: Array, target: Target, perturbations: Perturbations
) -> Estimate:
    residuals = target.response - fitted
    deviations = np.empty(0)
    if _is_wide(smoother, target):
        slopes = smoother.apply(perturbations.take(_SKETCH_DRAWS))
        jacobian = Jacobian.sampled(slopes, perturbations, target.loss)
        penalty = smoother_penalty(smoother, target)
        if penalty is None:
            penalty, deviations = centred_penalty(slopes, perturbations, target)
    else:
        partners = target.noise.fresh(smoother.right)
        jacobian = Jacobian(smoother.left, smoother.right, partners, target.loss)
        penalty = jacobian.trace(partners)
    value = target.loss(residuals) + 2 * penalty + target.excess
    return Estimate(value, penalty, residuals, jacobian, 2 * deviations)


def centred_penalty(
    slopes: Array, perturbations: Perturbations, target: Target
) -> tuple[float, Array]:
    """The sample covariance of u with the slopes, and each draw's influence on it."""
    count = slopes.shape[1]
    loss = target.loss
    partners = perturbations.partners(count)
    terms = loss.products(*(v - v.mean(axis=1, keepdims=True) for v in (partners, slopes)))
    penalty = terms.sum() / (count - 1)
    if count == 2:
        return float(penalty), penalty * np.array([1.0, -1.0])
    left_out = (terms.sum() - terms * count / (count - 1)) / (count - 2)
    deviations = (count - 1) * (left_out.mean() - left_out)
    if target.fresh_variance > 0 and perturbations.keeps_fresh:
        # <u, ω> has a known mean, and a flexible model follows it closely. Each draw's
        # coefficient comes from the other draws, so the control adds no bias.
        surprise = loss.products(partners, perturbations.take(count)) - target.fresh_variance
        control = np.clip(left_out / target.fresh_variance, 0, 1) * surprise
        penalty -= control.mean()
        deviations -= control - control.mean()
    return float(penalty), deviations
