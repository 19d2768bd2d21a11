"""An estimate of error, and the one for a fixed smoother, which needs no refits."""

from dataclasses import dataclass

from spatialcp._estimators.jacobian import Jacobian
from spatialcp._estimators.penalty import Penalty, centred_penalty, is_wide, smoother_penalty
from spatialcp._estimators.target import Target
from spatialcp._linalg.least_squares import Factors
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array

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
        if not count:
            return 0.0
        return float(self.deviations @ self.deviations) / (count * (count - 1))


def exact_estimate(
    smoother: Factors, fitted: Array, target: Target, perturbations: Perturbations
) -> Estimate:
    if is_wide(smoother, target):
        jacobian, penalty = _sketched(smoother, target, perturbations)
    else:
        jacobian = Jacobian(
            left=smoother.left,
            right=smoother.right,
            partners=target.noise.fresh(smoother.right),
            loss=target.loss,
        )
        penalty = Penalty.exact(jacobian.trace(jacobian.partners))
    residuals = target.response - fitted
    return Estimate(
        value=target.loss(residuals) + 2 * penalty.value + target.excess,
        penalty=penalty.value,
        residuals=residuals,
        jacobian=jacobian,
        deviations=2 * penalty.deviations,
    )


def _sketched(
    smoother: Factors, target: Target, perturbations: Perturbations
) -> tuple[Jacobian, Penalty]:
    """From the smoother's products with draws. The penalty is still exact if that is cheap."""
    slopes = smoother.apply(perturbations.take(_SKETCH_DRAWS))
    jacobian = Jacobian.sampled(slopes, perturbations, target.loss)
    exact = smoother_penalty(smoother, target)
    if exact is None:
        return jacobian, centred_penalty(slopes, perturbations, target)
    return jacobian, Penalty.exact(exact)
