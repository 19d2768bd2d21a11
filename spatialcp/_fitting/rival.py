"""White noise, as the rival that a field must beat.

Without one, chance correlation between neighbours would move part of the nugget into a very
short-ranged field.
"""

from dataclasses import replace

from spatialcp._covariance.dense import WhiteSolver
from spatialcp._covariance.parameters import (
    NO_FIELD,
    Parameters,
    has_direction,
    whole_sill,
    without_broad_scale,
)
from spatialcp._covariance.space import Space
from spatialcp._fitting.ascent import climb
from spatialcp._fitting.extensions import DIRECTION_HURDLE
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem

# All are in log-likelihood.
_FIELD_HURDLE = 2.5  # what a field must add to pure white noise
_TIE = 1e-3  # a known nugget cannot take the field's variance over, so any real gain counts
_HOPELESS = 50  # a rival that starts this far behind is not worth a climb
_CLOSE = 10  # more than a rough climb, and a precise one, can make up
_ROUGH_TOLERANCE = 0.5
_PRECISE_TOLERANCE = 1e-8  # a rival that wins is reported


def white_noise_rival(problem: Problem, with_field: Likelihood) -> Likelihood | None:
    """The maximum with no field; None if the field earns its parameters."""
    space = problem.space(with_field.parameters).without_field()
    rival = _without_field(with_field, space)
    if rival.value_at_best_factor < with_field.value - _HOPELESS:
        return None
    rival = climb(rival, space, _ROUGH_TOLERANCE).likelihood
    if rival.value > with_field.value - _CLOSE:
        rival = climb(rival, space, _PRECISE_TOLERANCE).likelihood
    if rival.value > with_field.value - _hurdle(with_field.parameters, space):
        return rival
    return None


def _without_field(likelihood: Likelihood, space: Space) -> Likelihood:
    """The field's variance goes to the nugget, if that is free to move."""
    parameters = likelihood.parameters
    equation = likelihood.equation
    if "shift" not in parameters:  # a shift still links the rows
        equation = replace(equation, solver=WhiteSolver(likelihood.layout))
    start = without_broad_scale(parameters) | {"sill": NO_FIELD}
    if "nugget" in space.names:
        start["nugget"] = parameters["nugget"] + whole_sill(parameters)
    return Likelihood(equation, space.moved(start))


def _hurdle(parameters: Parameters, space: Space) -> float:
    if "nugget" not in space.names:
        return _TIE
    if has_direction(parameters):
        return _FIELD_HURDLE + DIRECTION_HURDLE
    return _FIELD_HURDLE
