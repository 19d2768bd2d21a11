"""Give a fit a broad second scale, where many rows show one.

The closest pairs decide a likelihood. One Matérn fits them and forgets the broad pattern, and its
kriging then falls back to the trend in any gap. A score test at one scale misses most second
ones, so both are fitted.
"""

import numpy as np

from spatialcp._covariance.parameters import Parameters, declared, has_field
from spatialcp._fitting.ascent import Summit, maximise
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.problem import Problem

_HURDLE = 4.0  # in log-likelihood, as for a direction's two parameters
_TOLERANCE = 0.5  # in log-likelihood: small beside the hurdle


def with_broad_scale(problem: Problem, likelihood: Likelihood) -> Likelihood:
    """Rows that are few enough to profile seldom show two scales, and gain nothing from them."""
    is_free = problem.options.trend == "auto" and "sill" not in problem.fixed
    if not is_free or problem.can_be_profiled or not has_field(likelihood.parameters):
        return likelihood
    equation = _with_smooths_held(likelihood)

    def highest(start: Parameters) -> Summit:
        return maximise(equation, start, problem.space(start), _TOLERANCE)

    plain = highest(likelihood.noise_parameters).likelihood
    nested = highest(_split_in_two(plain.parameters)).likelihood
    found = nested.parameters
    if nested.value - plain.value > _HURDLE and found["broad_range"] > found["range"]:
        return Likelihood(likelihood.equation, likelihood.parameters | found)
    return likelihood


def _with_smooths_held(likelihood: Likelihood) -> Equation:
    """They have little to do with the broad pattern, and would take most of the time."""
    equation = likelihood.equation
    fixed, penalised = np.split(equation.design, [equation.n_fixed], axis=1)
    rest = equation.response - penalised @ likelihood.effects[equation.n_fixed :]
    return Equation(equation.solver, rest, np.ascontiguousarray(fixed))


def _split_in_two(parameters: Parameters) -> Parameters:
    """Half of the field is finer, and half is midway to the broadest that can be fitted."""
    return parameters | {
        "sill": parameters["sill"] / 2,
        "range": parameters["range"] / 2,
        "broad_sill": parameters["sill"] / 2,
        "broad_range": float(np.sqrt(parameters["range"] * declared("broad_range").upper)),
    }
