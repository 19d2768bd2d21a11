"""The penalty tr(ΘJF'): exactly for a smoother, or from how a fit follows the draws."""

from typing import NamedTuple

import numpy as np

from spatialcp._estimators.target import Target
from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.operators import Diagonal, inner
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array

_WIDEST_EXACT = 300  # columns that an approximate covariance multiplies cheaply


class Penalty(NamedTuple):
    """`deviations` are the draws' jackknife influence on `value`. They add to zero."""

    value: float
    deviations: Array

    @classmethod
    def exact(cls, value: float) -> "Penalty":
        return cls(value, deviations=np.empty(0))


def is_wide(smoother: Factors, target: Target) -> bool:
    """Whether it has too many columns to multiply by the noise's covariance."""
    return target.noise.approximate and smoother.left.shape[1] > _WIDEST_EXACT


def smoother_penalty(smoother: Factors, target: Target) -> float | None:
    """tr(ΘSF'), unless it would take a product with an approximate F for every row."""
    noise = target.noise
    if is_wide(smoother, target) and not isinstance(noise.spread, Diagonal):
        return None
    return inner(target.loss.weigh(smoother.left), noise.fresh(smoother.right))


def centred_penalty(slopes: Array, perturbations: Perturbations, target: Target) -> Penalty:
    """The sample covariance of u with the slopes."""
    count = slopes.shape[1]
    partners = perturbations.partners(count)
    terms = target.loss.products(centred(partners), centred(slopes))
    value = float(terms.sum() / (count - 1))
    if count == 2:  # too few to leave one out
        return Penalty(value, value * np.array([1.0, -1.0]))
    left_out = (terms.sum() - terms * count / (count - 1)) / (count - 2)
    deviations = (count - 1) * (left_out.mean() - left_out)
    if target.fresh_variance > 0 and perturbations.keeps_fresh:
        control = _control_variate(left_out, perturbations, target)
        value -= float(control.mean())
        deviations -= control - control.mean()
    return Penalty(value, deviations)


def _control_variate(left_out: Array, perturbations: Perturbations, target: Target) -> Array:
    """<u, ω> has a known mean, and a flexible model follows it closely.

    Each draw's coefficient is from the penalty with that draw `left_out`, so it adds no bias.
    """
    count = len(left_out)
    products = target.loss.products(perturbations.partners(count), perturbations.take(count))
    coefficients = np.clip(left_out / target.fresh_variance, 0, 1)
    return np.asarray(coefficients * (products - target.fresh_variance))


def centred(by_draw: Array) -> Array:
    """Each row less its mean over the draws."""
    return np.asarray(by_draw - by_draw.mean(axis=1, keepdims=True))
