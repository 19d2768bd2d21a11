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
_POOR = 0.25  # a step that gains less than this share of its promise shortens the next
_GOOD = 0.6  # and one that gains more than this lengthens it


class Summit(NamedTuple):
    """Where a climb ended, with the `step` that it did not take and the gain that it `promised`."""

    likelihood: Likelihood
    converged: bool
    step: Array | float = 0.0
    promised: float = 0.0


def objective(likelihood: Likelihood, space: Space) -> float:
    return likelihood.value - space.penalty(likelihood.parameters).value


def objective_gradient(likelihood: Likelihood, space: Space) -> Array:
    score = likelihood.derivatives(space.names).score
    return np.asarray(score - space.penalty(likelihood.parameters).gradient)


def posterior_precision(likelihood: Likelihood, space: Space) -> Array:
    """The information, plus what each prior adds, or the parameter's bounds if that is more."""
    confinements = [member.confinement for member in space.members]
    added = np.maximum(space.penalty(likelihood.parameters).curvature, confinements)
    return np.asarray(likelihood.derivatives(space.names).information + np.diag(added))


def maximise(equation: Equation, start: Parameters, space: Space, tolerance: float) -> Summit:
    return climb(Likelihood(equation, space.moved(start)), space, tolerance)


def climb(current: Likelihood, space: Space, tolerance: float) -> Summit:
    """Until a step promises less than `tolerance`."""
    if not space.names:
        return Summit(current, converged=True)
    reach = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        advance()
        quadratic = _Quadratic(current, space)
        while True:  # ever shorter steps, until one gains
            step = quadratic.best_step(reach)
            promised = quadratic.gain(step)
            if not np.isfinite(promised):
                return Summit(current, converged=False)
            if promised < tolerance:
                return Summit(current, converged=True, step=step, promised=promised)
            try:
                trial = Likelihood(current.equation, space.moved(current.parameters, step))
                gained = objective(trial, space) - objective(current, space)
            except linalg.LinAlgError:
                gained = -np.inf
            if np.isnan(gained) or gained < promised * _POOR:
                reach = quadratic.length(step) / 3
            elif gained > promised * _GOOD:
                reach = min(2 * reach, _LONGEST_STEP)
            if gained > 0:
                current = trial
                break
    return Summit(current, converged=False)


class _Quadratic:
    """The objective near one point, as its gradient and curvature there foretell it."""

    def __init__(self, likelihood: Likelihood, space: Space) -> None:
        vector = space.vector(likelihood.parameters)
        information = likelihood.derivatives(space.names).information
        self._gradient = objective_gradient(likelihood, space)
        self._curvature = information + np.diag(space.penalty(likelihood.parameters).curvature)
        self._to_lower = space.lower - vector
        self._to_upper = space.upper - vector
        # A variance that is not logged moves in units of half itself plus its standard error.
        is_raw = np.array([m.measured_in == "variance" and not m.logged for m in space.members])
        self._units = np.ones(len(vector))
        self._units[is_raw] = vector[is_raw] / 2 + self._curvature.diagonal()[is_raw] ** -0.5

    def best_step(self, reach: float) -> Array:
        """Within the bounds, and no longer than `reach`."""
        lower = np.maximum(self._to_lower, -reach * self._units)
        upper = np.minimum(self._to_upper, reach * self._units)
        return _bounded_newton_step(self._gradient, self._curvature, lower, upper)

    def gain(self, step: Array) -> float:
        return float(step @ self._gradient - step @ self._curvature @ step / 2)

    def length(self, step: Array) -> float:
        return float(np.abs(step / self._units).max())


def _bounded_newton_step(gradient: Array, curvature: Array, lower: Array, upper: Array) -> Array:
    """Solved as least squares, in units that give the curvature a diagonal of ones."""
    factors = np.sqrt(np.maximum(curvature.diagonal(), 0) + 1e-10)
    values, vectors = np.linalg.eigh(curvature / np.outer(factors, factors))
    roots = np.sqrt(np.maximum(values, 1e-9))
    target = vectors.T @ (gradient / factors) / roots
    unbounded = vectors @ (target / roots) / factors
    if ((lower <= unbounded) & (unbounded <= upper)).all():
        return np.asarray(unbounded)
    bounds = (lower * factors, upper * factors + 1e-300)  # SciPy refuses bounds that are equal
    solution = optimize.lsq_linear(roots[:, None] * vectors.T, target, bounds, method="bvls")
    return np.asarray(solution.x / factors)
