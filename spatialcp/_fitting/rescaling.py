"""Multiply every variance by one factor, where a fit misjudges the errors of rows left out."""

from dataclasses import replace

import numpy as np

from spatialcp._covariance.matern import reported
from spatialcp._covariance.parameters import NO_FIELD, has_field, scaled
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.solution import Solution
from spatialcp._fitting.validation import LeftOut, agrees

_MOST_NUGGET = 1.2  # of the response's variance, which chance can exceed by a little


def rescale(problem: Problem, solution: Solution) -> Solution:
    """Plain REML, and a fit with a given variance, are left as they are."""
    options = problem.options
    if options.trend != "auto" or "sill" in options.fixed or "nugget" in options.fixed:
        return solution
    factor = _factor(problem, solution)
    if factor == 1:
        return solution
    return replace(
        solution,
        likelihood=_multiplied(solution.likelihood, factor),
        smoothness_variance=solution.smoothness_variance * factor**2,
        rescaled=factor,
    )


def _factor(problem: Problem, solution: Solution) -> float:
    ratio = LeftOut.of(solution.likelihood).ratio()
    factor = 1.0 if agrees(ratio) else 1 / ratio
    nugget_share = _nugget_share(problem, solution)
    if factor * nugget_share > _MOST_NUGGET:
        return 1 / nugget_share
    return factor


def _nugget_share(problem: Problem, solution: Solution) -> float:
    """Of the response's variance, for one unit of a known nugget shape."""
    whole = problem.whole
    weights = 1 / whole.layout.nugget_shape
    squares = (whole.values - np.average(whole.values, weights=weights)) ** 2
    figures = reported(solution.likelihood.parameters, solution.driver_values)
    nugget = figures["nugget"] * problem.unit**2
    return float(nugget / np.mean(weights * squares))


def _multiplied(likelihood: Likelihood, factor: float) -> Likelihood:
    parameters = scaled(likelihood.parameters, factor)
    for name in likelihood.equation.blocks:
        parameters[name] = factor * likelihood.parameters[name]
    if not has_field(likelihood.parameters):
        parameters["sill"] = NO_FIELD
    return Likelihood(likelihood.equation, parameters)
