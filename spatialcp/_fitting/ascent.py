"""Maximise a restricted likelihood by damped Fisher scoring within bounds.

Scoring needs about a quarter of the factorisations that a quasi-Newton search does,
and leaves the information matrix that the standard errors need.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from spatialcp._covariance.parameters import Parameters
from spatialcp._covariance.space import Space
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._progress import advance
from spatialcp._typing import Array

_MOST_STEPS = 100  # a climb that converges takes a dozen or so
_LONGEST_STEP = 1.5  # on the log scale; further off, the curvature is no guide
_POOR = 1 / 4
_GOOD = 0.6  # shares of the promised gain that shorten and lengthen the next step


def objective(likelihood: Likelihood, space: Space) -> float:
    return likelihood.value - space.penalty(likelihood.parameters)[0]


class Summit(NamedTuple):
    """Where a climb ended, with the `step` that it did not take and the gain that it `promised`."""

    fit: Likelihood
    converged: bool
    step: Array | float = 0.0
    promised: float = 0.0


def maximise(equation: Equation, start: Parameters, space: Space, tolerance: float) -> Summit:
    return climb(Likelihood(equation, space.moved(start)), space, tolerance)


def climb(current: Likelihood, space: Space, tolerance: float) -> Summit:
    """Until a step promises less than `tolerance`."""
    if not space.names:
        return Summit(current, True)
    reach = _LONGEST_STEP
    is_variance = np.array([m.measured_in == "variance" and not m.logged for m in space.members])
    for _ in range(_MOST_STEPS):
        advance()
        vector = space.vector(current.parameters)
        derivatives = current.derivatives(space.names)
        penalty, pull, stiffness = space.penalty(current.parameters)
        gradient = derivatives.score - pull
        curvature = derivatives.information + np.diag(stiffness)
        unit = np.ones(len(vector))
        unit[is_variance] = vector[is_variance] / 2 + curvature.diagonal()[is_variance] ** -0.5
        while True:
            lower = np.maximum(space.lower - vector, -reach * unit)
            upper = np.minimum(space.upper - vector, reach * unit)
            step = _bounded_newton_step(gradient, curvature, lower, upper)
            promised = step @ gradient - step @ curvature @ step / 2
            if not np.isfinite(promised):
                return Summit(current, False)
            if promised < tolerance:
                return Summit(current, True, step, float(promised))
            try:
                trial = Likelihood(current.equation, space.moved(current.parameters, step))
                gained = objective(trial, space) - (current.value - penalty)
            except linalg.LinAlgError:
                gained = -np.inf
            if not gained >= promised * _POOR:
                reach = float(np.abs(step / unit).max()) / 3
            elif gained > promised * _GOOD:
                reach = min(2 * reach, _LONGEST_STEP)
            if gained > 0:
                current = trial
                break
    return Summit(current, False)


def _bounded_newton_step(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    scale = np.sqrt(np.maximum(curvature.diagonal(), 0) + 1e-10)
    values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(values, 1e-9))
    target = vectors.T @ (gradient / scale) / roots
    free = vectors @ (target / roots) / scale
    if ((lower <= free) & (free <= upper)).all():
        return np.asarray(free)
    bounds = lower * scale, upper * scale + 1e-300
    solution = optimize.lsq_linear(roots[:, None] * vectors.T, target, bounds, method="bvls")
    return np.asarray(solution.x / scale)
