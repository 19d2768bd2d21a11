"""Choose the smoothness by its posterior median when the data barely determine it.

A rough field with no nugget and a smooth one with a large nugget can fit almost
equally well. The maximum of the likelihood then jumps between those extremes, and
takes the nugget with it; the median moves far less.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from spatialcp._covariance.parameters import Parameters
from spatialcp._covariance.space import Space
from spatialcp._fitting.ascent import maximise, objective, objective_gradient, posterior_precision
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.solution import Solution
from spatialcp._typing import Array

_NODES = np.array([0.18, 0.35, 0.7, 1.5, 4.0, 14.0])  # about even in the logarithm
_NODE_TOLERANCE = 0.3  # in log-likelihood; nodes only weigh the median
_TOLERANCE = 0.01  # at the median itself, which is reported
_NEGLIGIBLE_NUGGET = 0.02  # as a share of the sill
_NEGLIGIBLE = 6.0  # drop in log-likelihood beyond which a node has no weight
_ROUGH = 0.45  # just under the exponential model, which the prior should leave alone


class _ProfilePoint(NamedTuple):
    """The best that the other parameters can do at one smoothness."""

    objective: float
    parameters: Parameters


def at_median_smoothness(problem: Problem, solution: Solution) -> Solution:
    mode = solution.likelihood
    others = problem.space(mode.parameters).without("smoothness")
    profile = _profile(mode, others)
    log_nodes = np.log([node.parameters["smoothness"] for node in profile])
    objective_at = PchipInterpolator(log_nodes, [node.objective for node in profile])
    others_at = PchipInterpolator(log_nodes, [others.vector(node.parameters) for node in profile])

    grid = np.linspace(log_nodes[0], log_nodes[-1], 400)
    weights = _posterior(grid, objective_at(grid))
    log_median = float(np.interp(0.5, weights.cumsum() - weights / 2, grid))

    start = others.moved(mode.parameters, others_at(log_median) - others.vector(mode.parameters))
    start["smoothness"] = np.exp(log_median)
    likelihood = maximise(mode.equation, start, others, _TOLERANCE).likelihood
    likelihood = _off_the_bound(likelihood, others)

    # The mean deviation, unlike the variance, is not ruled by the long lower tail.
    nuggets = others_at(grid) @ others.by_name({"nugget": 1})
    mean_deviation = weights @ np.abs(nuggets - likelihood.parameters["nugget"])
    variance = float(np.pi / 2 * mean_deviation**2)
    return replace(solution, likelihood=likelihood, smoothness_variance=variance)


def _profile(mode: Likelihood, others: Space) -> list[_ProfilePoint]:
    """Outwards from the mode in each direction, for as long as the nodes have any weight."""
    rougher = _NODES[mode.parameters["smoothness"] > _NODES]
    smoother = _NODES[mode.parameters["smoothness"] <= _NODES]
    profile = []
    for outwards in (rougher[::-1], smoother):
        parameters = mode.parameters
        for smoothness in outwards:
            start = parameters | {"smoothness": smoothness}
            summit = maximise(mode.equation, start, others, _NODE_TOLERANCE)
            # The last step is close enough to its forecast that it need not be evaluated.
            parameters = others.moved(summit.likelihood.parameters, summit.step)
            forecast = objective(summit.likelihood, others) + summit.promised
            profile.append(_ProfilePoint(forecast, parameters))
            if summit.likelihood.value < mode.value - _NEGLIGIBLE and len(profile) > 1:
                break
    return sorted(profile, key=lambda node: node.parameters["smoothness"])


def _posterior(log_smoothness: Array, profile: Array) -> Array:
    """Weights that sum to 1, under a prior that is flat in log smoothness above 0.45.

    Below that it rises as smoothness ** -2, which offsets the likelihood that rough fields lose
    because a nugget cannot be negative.
    """
    log_density = profile - 2 * np.minimum(log_smoothness - np.log(_ROUGH), 0)
    weights = np.exp(log_density - log_density.max())
    return np.asarray(weights / weights.sum())


def _off_the_bound(likelihood: Likelihood, others: Space) -> Likelihood:
    """A nugget that the data can barely tell from zero gets its posterior median instead.

    Zero would say that a new survey repeats this one exactly.
    """
    parameters = likelihood.parameters
    median = _median_nugget(likelihood, others)
    if median <= max(parameters["nugget"], _NEGLIGIBLE_NUGGET * parameters["sill"]):
        return likelihood
    start = parameters | {"nugget": median}
    return maximise(likelihood.equation, start, others.without("nugget"), _TOLERANCE).likelihood


def _median_nugget(likelihood: Likelihood, others: Space) -> float:
    """Of a normal posterior that is cut off at zero, and peaks no higher than that."""
    nugget = others.by_name({"nugget": 1})
    covariances = np.linalg.solve(posterior_precision(likelihood, others), nugget)
    sd = np.sqrt(covariances @ nugget)
    newton_step = covariances @ objective_gradient(likelihood, others)
    peak = min(float((likelihood.parameters["nugget"] + newton_step) / sd), 0.0)  # in units of sd
    return float(sd * (peak - ndtri(ndtr(peak) / 2))) if peak > -5 else 0.0
