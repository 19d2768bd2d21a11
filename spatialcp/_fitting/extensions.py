"""Give a fit a direction, a shift or a nugget that varies, where the data show one.

A score test screens each candidate without a refit. It must then gain enough likelihood,
and pass the checks of `validation`; one that fails leaves the fit exactly as it was.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from spatialcp._covariance.drivers import LOCAL_MEAN, Driver
from spatialcp._covariance.parameters import DIRECTION, Parameters, has_direction
from spatialcp._covariance.standardiser import Standardiser
from spatialcp._fitting.ascent import climb, maximise, objective
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.validation import direction_holds, drivers_explain_tails, drivers_hold
from spatialcp._linalg.least_squares import independent_columns
from spatialcp._typing import Array, Columns

DIRECTION_HURDLE = 4.0  # in log-likelihood; chance clears it in 2% of surveys
_SIGNIFICANCE = 0.025  # the probability of a false driver, among all the candidates
_EXTRA_FOR_LOCAL_MEAN = 1.0  # it holds the noise of its neighbours, which adds chance gains
_SHIFT_HURDLE = 1.0  # Akaike's, for one parameter
_MOST_DRIVERS = 4  # each takes a refit, and later ones move the nugget little
_FEWEST_ROWS = 50  # below this, neither could be told from chance
# With many rows, departures too small to matter are still significant.
_LEAST_STRETCH = np.log(1.25)
_LEAST_SLOPE = 0.1
_ROUGH_TOLERANCE = 0.5  # in log-likelihood: enough to settle most contests
_TOLERANCE = 0.05  # in log-likelihood: small beside a hurdle
_CLOSE = 2.5  # more than a rough maximum falls short by
_LEAST_START = 0.1  # of kriging's error variance: from a smaller nugget, a slope's climb stalls


class _Contest(NamedTuple):
    """A likelihood without and with an extension, each at its maximum."""

    plain: Likelihood
    extended: Likelihood
    clears_hurdle: bool


def with_direction(problem: Problem, likelihood: Likelihood) -> Likelihood:
    wanted = problem.options.direction
    layout = likelihood.layout
    if wanted == "never" or layout.compass is None or has_direction(likelihood.parameters):
        return likelihood
    if wanted == "always":
        start = _with_zero_direction(likelihood).parameters
        return maximise(likelihood.equation, start, problem.space(start), _TOLERANCE).likelihood
    if len(layout) < _FEWEST_ROWS or _direction_evidence(likelihood) < DIRECTION_HURDLE / 3:
        return likelihood
    contest = _contest(problem, likelihood, _with_zero_direction, _direction_hurdle)
    stretched = contest.extended
    matters = np.linalg.norm([stretched.parameters[name] for name in DIRECTION]) > _LEAST_STRETCH
    if contest.clears_hurdle and matters and direction_holds(stretched, contest.plain):
        return stretched
    return likelihood


def _with_zero_direction(likelihood: Likelihood) -> Likelihood:
    return likelihood.extended(likelihood.equation, dict.fromkeys(DIRECTION, 0.0))


def _direction_evidence(likelihood: Likelihood) -> float:
    """Half the score statistic: the gain that a direction promises."""
    derivatives = _with_zero_direction(likelihood).derivatives(DIRECTION)
    information = derivatives.information + 1e-9 * np.eye(2)
    return float(derivatives.score @ np.linalg.solve(information, derivatives.score) / 2)


def _direction_hurdle(dispersion: float) -> float:
    return float(DIRECTION_HURDLE * dispersion**0.5)


def with_shift(problem: Problem, likelihood: Likelihood) -> Likelihood:
    """Of a whole survey, in a fit to contrasts."""
    plain_space = problem.space(likelihood.parameters)
    plain = climb(likelihood, plain_space, _TOLERANCE).likelihood
    half_sill = likelihood.parameters["sill"] / 2
    start = likelihood.parameters | {"shift": half_sill + 0.01, "sill": half_sill}
    shifted_space = problem.space(start)
    shifted = maximise(plain.equation, start, shifted_space, _TOLERANCE).likelihood
    gain = objective(shifted, shifted_space) - objective(plain, plain_space)
    return shifted if gain > _SHIFT_HURDLE else plain


def with_drivers(
    problem: Problem, likelihood: Likelihood, candidates: Columns
) -> tuple[Likelihood, tuple[Driver, ...]]:
    """`candidates` are columns on the rows of `likelihood`."""
    drivers = [
        Driver(name, Standardiser.of(column))
        for name, column in candidates.items()
        if np.ptp(column) > 1e-12 * np.abs(column).max()
    ]
    if not drivers:
        return likelihood, ()
    values = np.column_stack([driver(candidates[driver.column]) for driver in drivers])
    if problem.options.drivers == "always":
        return _with_all_drivers(problem, likelihood, drivers, values)
    return _with_shown_drivers(problem, likelihood, drivers, values)


def _with_all_drivers(
    problem: Problem, likelihood: Likelihood, drivers: list[Driver], values: Array
) -> tuple[Likelihood, tuple[Driver, ...]]:
    """All but those that earlier ones span."""
    kept = independent_columns(values - values.mean(axis=0))
    start = _with_zero_slopes({drivers[k].name: values[:, k] for k in kept}, likelihood)
    summit = climb(start, problem.space(start.parameters), _TOLERANCE)
    return summit.likelihood, tuple(drivers[k] for k in kept)


def _with_shown_drivers(
    problem: Problem, likelihood: Likelihood, drivers: list[Driver], values: Array
) -> tuple[Likelihood, tuple[Driver, ...]]:
    """The most promising joins, one at a time, until one fails."""
    if len(values) < _FEWEST_ROWS:
        return likelihood, ()
    usual_hurdle = chdtri(1, _SIGNIFICANCE / len(drivers)) / 2
    is_local_mean = np.array([driver.column == LOCAL_MEAN for driver in drivers])
    hurdles = usual_hurdle + _EXTRA_FOR_LOCAL_MEAN * is_local_mean
    chosen: list[int] = []
    even = None
    for _ in range(min(_MOST_DRIVERS, len(drivers))):
        evidence = _driver_evidence(likelihood, values, chosen)
        best = int(np.round(evidence - hurdles, 6).argmax())
        if evidence[best] < usual_hurdle / 2:
            break
        driver = drivers[best]
        extend = partial(_with_zero_slopes, {driver.name: values[:, best]})
        contest = _contest(problem, likelihood, extend, partial(_driver_hurdle, hurdles[best]))
        if even is None:
            even = contest.plain
        matters = abs(contest.extended.parameters[driver.name]) >= _LEAST_SLOPE
        if not (contest.clears_hurdle and matters):
            break
        # A local mean is made of the response, so it can make skewed errors look Gaussian.
        are_features = not is_local_mean[[*chosen, best]].any()
        is_explained = are_features and drivers_explain_tails(contest.extended, even)
        if not (is_explained or drivers_hold(contest.extended, even)):
            break
        likelihood = contest.extended
        chosen.append(best)
    return likelihood, tuple(drivers[k] for k in chosen)


def _with_zero_slopes(added: Columns, likelihood: Likelihood) -> Likelihood:
    solver = likelihood.equation.solver.driven_by(likelihood.layout.drivers | added)
    equation = replace(likelihood.equation, solver=solver)
    slopes: Parameters = dict.fromkeys(added, 0.0)
    error_variances = 1 / likelihood.held_out_precisions / likelihood.layout.nugget_shape
    least_nugget = _LEAST_START * float(np.median(error_variances))
    if likelihood.parameters["nugget"] >= least_nugget:
        return likelihood.extended(equation, slopes)
    return Likelihood(equation, likelihood.parameters | slopes | {"nugget": least_nugget})


def _driver_evidence(likelihood: Likelihood, values: Array, chosen: list[int]) -> Array:
    """Half of each column's squared score, studentised so that heavy tails do not inflate it."""
    squares = likelihood.standardised_errors() ** 2
    shares = likelihood.nugget_shares()[:, None]
    fitted = np.column_stack([np.ones(len(values)), values[:, chosen]])
    known, _ = np.linalg.qr(shares * fitted)
    weighted = shares * values
    rest = weighted - known @ (known.T @ weighted)
    norms = (rest**2).sum(axis=0) + 1e-9 * (weighted**2).sum(axis=0)
    return np.asarray(((squares - 1) @ rest) ** 2 / norms / np.var(squares) / 2)


def _driver_hurdle(if_gaussian: float, dispersion: float) -> float:
    return if_gaussian * dispersion


def _contest(
    problem: Problem,
    plain: Likelihood,
    extend: Callable[[Likelihood], Likelihood],
    hurdle_at: Callable[[float], float],
) -> _Contest:
    """Whether an extension gains more than the hurdle at its dispersion.

    Only a close contest needs both maxima to be found precisely.
    """

    def maximum(start: Likelihood, tolerance: float) -> Likelihood:
        return climb(start, problem.space(start.parameters), tolerance).likelihood

    def margin(plain: Likelihood, extended: Likelihood) -> float:
        return extended.value - plain.value - hurdle_at(_dispersion(extended))

    plain = maximum(plain, _ROUGH_TOLERANCE)
    extended = maximum(extend(plain), _ROUGH_TOLERANCE)
    if abs(margin(plain, extended)) <= _CLOSE:
        plain = maximum(plain, _TOLERANCE)
        extended = maximum(extended, _TOLERANCE)
    return _Contest(plain=plain, extended=extended, clears_hurdle=margin(plain, extended) > 0)


def _dispersion(likelihood: Likelihood) -> float:
    """How many times more a chance gain in likelihood is than with Gaussian noise."""
    squares = likelihood.standardised_errors() ** 2
    return max(float(squares.var() / squares.mean() ** 2) / 2, 1.0)
