"""Give a fit a broad second scale, where many rows show one.

The closest pairs decide a likelihood. One Matérn fits them and forgets the broad pattern, and its
kriging then falls back to the trend in any gap.
"""

import numpy as np

from spatialcp._covariance.parameters import Parameters, declared, has_field
from spatialcp._fitting.ascent import climb, maximise, objective_gradient, posterior_precision
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem

BROAD_HURDLE = 4.0  # in log-likelihood, as for a direction's two parameters
_TOLERANCE = 0.3  # in log-likelihood: small beside the hurdle
_FAINT = 1e-4  # of the sill: a broad scale that changes nothing, but has a slope


def with_broad_scale(problem: Problem, likelihood: Likelihood) -> Likelihood:
    """Fewer rows than a profile can take seldom show two scales, and gain nothing from them."""
    is_free = problem.options.trend == "auto" and "sill" not in problem.fixed
    if not is_free or problem.can_be_profiled or not has_field(likelihood.parameters):
        return likelihood
    start = _promising_start(problem, likelihood)
    if start is None:
        return likelihood
    plain = climb(likelihood, problem.space(likelihood.parameters), _TOLERANCE).likelihood
    nested = maximise(likelihood.equation, start, problem.space(start), _TOLERANCE).likelihood
    is_broader = nested.parameters["broad_range"] > nested.parameters["range"]
    import os

    if os.environ.get("DBG"):
        print("broad", nested.value - plain.value, plain.noise_parameters, nested.noise_parameters)
    return nested if is_broader and nested.value - plain.value > BROAD_HURDLE else likelihood


def _promising_start(problem: Problem, likelihood: Likelihood) -> Parameters | None:
    """A score test, which needs no refit, and allows for what the other parameters would do."""
    parameters = likelihood.parameters
    faint = {
        "broad_sill": _FAINT * parameters["sill"],
        "broad_range": float(np.sqrt(parameters["range"] * declared("broad_range").upper)),
    }
    space = problem.space(likelihood.noise_parameters | faint).without("broad_range")
    probe = Likelihood(likelihood.equation, parameters | faint)
    own = space.by_name({"broad_sill": 1})
    precision = posterior_precision(probe, space)
    precision -= declared("broad_sill").confinement * np.diag(own)
    covariances = np.linalg.solve(precision, own)
    step = covariances @ objective_gradient(probe, space)  # in multiples of the faint sill
    import os

    if os.environ.get("DBG"):
        print("screen", step * _FAINT, step**2 / (covariances @ own) / 2)
    if step <= 0 or step**2 / (covariances @ own) / 2 < BROAD_HURDLE / 3:
        return None
    half = parameters["sill"] / 2
    return parameters | faint | {"sill": half, "broad_sill": half, "range": parameters["range"] / 2}
