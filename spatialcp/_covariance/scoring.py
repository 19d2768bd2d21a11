"""Maximise a restricted likelihood by damped Fisher scoring within bounds.

Scoring needs about a quarter of the factorisations that a quasi-Newton search does,
and leaves the information matrix that the standard errors need.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from spatialcp._covariance.family import NUGGET
from spatialcp._covariance.likelihood import Likelihood, MixedModel
from spatialcp._progress import advance
from spatialcp._typing import Array

_MOST_STEPS = 100
_LONGEST_STEP = 1.5
_LOG_VARIANCE_BOUNDS = (-20.0, 15.0)


@dataclass(frozen=True)
class Constraints:
    """Bounds on the four Matérn parameters, and a Gaussian penalty about `centre`.

    Equal bounds fix a parameter, and exempt it from the penalty. The penalty has one
    precision below the centre and another above it.
    """

    lower: Array
    upper: Array
    centre: Array
    precision_below: Array
    precision_above: Array

    def holding(self, values: dict[int, float]) -> "Constraints":
        lower, upper = self.lower.copy(), self.upper.copy()
        for index, value in values.items():
            lower[index] = upper[index] = value
        return replace(self, lower=lower, upper=upper)

    def bounds(self, size: int) -> tuple[Array, Array]:
        low, high = _LOG_VARIANCE_BOUNDS
        return (
            np.pad(self.lower, (0, size - 4), constant_values=low),
            np.pad(self.upper, (0, size - 4), constant_values=high),
        )

    def penalty(self, vector: Array) -> tuple[float, Array, Array]:
        """The penalty's value, gradient and (diagonal) curvature."""
        offset = vector[:4] - self.centre
        precision = np.where(offset < 0, self.precision_below, self.precision_above)
        precision = precision * (self.lower < self.upper)
        padding = (0, len(vector) - 4)
        return (
            float(precision @ offset**2) / 2,
            np.pad(precision * offset, padding),
            np.pad(precision, padding),
        )

    def objective(self, likelihood: Likelihood) -> float:
        return likelihood.value - self.penalty(likelihood.vector)[0]


def maximise(
    model: MixedModel, start: Array, constraints: Constraints, tolerance: float
) -> tuple[Likelihood, bool]:
    """Climb until a step promises less than `tolerance`; also say if that happened."""
    lower, upper = constraints.bounds(len(start))
    current = Likelihood(model, np.clip(start, lower, upper))
    free = lower < upper
    if not free.any():
        return current, True
    reach = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        advance()
        _, pull, stiffness = constraints.penalty(current.vector)
        gradient = current.score - pull
        curvature = current.information + np.diag(stiffness)
        unit = np.ones(len(start))
        unit[NUGGET] = current.vector[NUGGET] / 2 + 1 / np.sqrt(curvature[NUGGET, NUGGET])
        while True:
            step = np.zeros(len(start))
            step[free] = _bounded_newton_step(
                gradient[free],
                curvature[np.ix_(free, free)],
                np.maximum(lower - current.vector, -reach * unit)[free],
                np.minimum(upper - current.vector, reach * unit)[free],
            )
            promised = step @ gradient - step @ curvature @ step / 2
            if not promised >= tolerance:
                return current, bool(np.isfinite(promised))
            try:
                trial = Likelihood(model, np.clip(current.vector + step, lower, upper))
                gained = constraints.objective(trial) - constraints.objective(current)
            except linalg.LinAlgError:
                gained = -np.inf
            if not gained >= promised / 4:
                reach = float(np.abs(step / unit).max()) / 3
            elif gained > promised * 0.6:
                reach = min(2 * reach, _LONGEST_STEP)
            if gained > 0:
                current = trial
                break
    return current, False


def _bounded_newton_step(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    scale = np.sqrt(np.maximum(curvature.diagonal(), 0) + 1e-10)
    values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(values, 1e-9))
    solution = optimize.lsq_linear(
        roots[:, None] * vectors.T,
        vectors.T @ (gradient / scale) / roots,
        bounds=(lower * scale, upper * scale + 1e-300),
        method="bvls",
    )
    return np.asarray(solution.x / scale)
