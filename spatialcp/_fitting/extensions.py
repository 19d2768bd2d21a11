"""Give a fit a direction, a shift or a nugget that varies, where the data show one.

A score test screens each candidate without a refit. It must then gain enough likelihood,
and pass the checks of `validation`; one that fails leaves the fit exactly as it was.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from spatialcp._covariance.drivers import LOCAL_MEAN, Driver
from spatialcp._covariance.parameters import DIRECTION
from spatialcp._covariance.standardiser import Standardiser
from spatialcp._fitting.ascent import climb, maximise, objective
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.validation import direction_holds, drivers_hold
from spatialcp._linalg.least_squares import independent_columns
from spatialcp._typing import Array, Columns

DIRECTION_HURDLE = 4.0  # in log-likelihood; chance clears it in 2% of surveys
_CHANCE_OF_A_DRIVER = 0.025  # among all the candidates
_EXTRA_FOR_LEVEL = 1.0  # levels hold the noise of their neighbours, which adds chance gains
_SHIFT_HURDLE = 1.0  # Akaike's, for one parameter
_MOST_DRIVERS = 4  # each takes a refit, and later ones move the nugget little
_FEWEST_ROWS = 50  # below this, neither could be told from chance
# With many rows, departures too small to matter are still significant.
_LEAST_STRETCH = np.log(1.25)
_LEAST_SLOPE = 0.1
_ROUGH_TOLERANCE = 0.5
_TOLERANCE = 0.05  # in log-likelihood: small beside a hurdle
_CLOSE = 2.5  # more than a rough maximum falls short by
_LEAST_START = 0.02  # of the sill: from a nugget of zero, no slope could move


def with_direction(fit: Likelihood, problem: Problem) -> Likelihood:
    layout = fit.equation.solver.layout
    wanted = problem.options.direction
    if wanted == "never" or layout.compass is None or DIRECTION[0] in fit.parameters:
        return fit
    start = fit.parameters | dict.fromkeys(DIRECTION, 0.0)
    space = problem.space(start)
    if wanted == "always":
        return maximise(fit.equation, start, space, _TOLERANCE).fit
    if len(layout) < _FEWEST_ROWS:
        return fit
    derivatives = fit.extended(fit.equation, start).derivatives(DIRECTION)
    score = derivatives.score
    information = derivatives.information + 1e-9 * np.eye(2)
    if score @ np.linalg.solve(information, score) / 2 < DIRECTION_HURDLE / 3:
        return fit
    plain, trial, is_shown = _contest(
        fit,
        lambda plain: plain.extended(plain.equation, start | plain.parameters),
        problem,
        lambda dispersion: DIRECTION_HURDLE * dispersion**0.5,
    )
    matters = np.linalg.norm([trial.parameters[name] for name in DIRECTION]) > _LEAST_STRETCH
    return trial if is_shown and matters and direction_holds(trial, plain) else fit


def _contest(
    fit: Likelihood,
    extend: Callable[[Likelihood], Likelihood],
    problem: Problem,
    hurdle: Callable[[float], float],
) -> tuple[Likelihood, Likelihood, bool]:
    """The fit and its extension, and whether that gains more than the hurdle at its dispersion.

    Only a close contest needs both maxima to be found precisely.
    """
    trial = None
    for tolerance in (_ROUGH_TOLERANCE, _TOLERANCE):
        fit = climb(fit, problem.space(fit.parameters), tolerance).fit
        trial = trial or extend(fit)
        trial = climb(trial, problem.space(trial.parameters), tolerance).fit
        margin = trial.value - fit.value - hurdle(_dispersion(trial))
        if abs(margin) > _CLOSE:
            break
    assert trial is not None
    return fit, trial, margin > 0


def with_shift(fit: Likelihood, problem: Problem) -> Likelihood:
    """Of a whole survey, in a fit to contrasts."""
    found = fit.parameters
    fit = climb(fit, problem.space(found), _TOLERANCE).fit
    start = found | {"shift": found["sill"] / 2 + 0.01, "sill": found["sill"] / 2}
    trial = maximise(fit.equation, start, problem.space(start), _TOLERANCE).fit
    gain = objective(trial, problem.space(start)) - objective(fit, problem.space(found))
    return trial if gain > _SHIFT_HURDLE else fit


def with_drivers(
    fit: Likelihood, problem: Problem, columns: Columns
) -> tuple[Likelihood, list[Driver]]:
    """`columns` are the candidates, on the rows of `fit`."""
    varying = {k: v for k, v in columns.items() if np.ptp(v) > 1e-12 * np.abs(v).max()}
    drivers = [Driver(column, Standardiser.of(values)) for column, values in varying.items()]
    if not drivers:
        return fit, []
    values = np.column_stack([driver(varying[driver.column]) for driver in drivers])
    if problem.options.drivers == "always":
        kept = independent_columns(values - values.mean(axis=0))
        added = {drivers[k].name: values[:, k] for k in kept}
        fit = _driven(added, fit)
        return climb(fit, problem.space(fit.parameters), _TOLERANCE).fit, [drivers[k] for k in kept]
    hurdle = chdtri(1, _CHANCE_OF_A_DRIVER / len(drivers)) / 2
    chosen: list[int] = []
    even = None
    while len(values) >= _FEWEST_ROWS and len(chosen) < min(_MOST_DRIVERS, len(drivers)):
        evidence = _evidence(fit, values, chosen)
        best = int(np.round(evidence, 6).argmax())
        if evidence[best] < hurdle / 2:
            break
        needed = hurdle + _EXTRA_FOR_LEVEL * (drivers[best].column == LOCAL_MEAN)
        extend = partial(_driven, {drivers[best].name: values[:, best]})
        plain, trial, is_shown = _contest(fit, extend, problem, partial(operator.mul, needed))
        even = even or plain
        matters = abs(trial.parameters[drivers[best].name]) >= _LEAST_SLOPE
        if not (is_shown and matters and drivers_hold(trial, even)):
            break
        fit = trial
        chosen.append(best)
    return fit, [drivers[k] for k in chosen]


def _driven(added: Columns, fit: Likelihood) -> Likelihood:
    solver = fit.equation.solver
    flat = dict.fromkeys(added, 0.0)
    equation = replace(fit.equation, solver=solver.driven_by(solver.layout.drivers | added))
    least = _LEAST_START * min(fit.parameters["sill"], 1)
    if fit.parameters["nugget"] >= least:
        return fit.extended(equation, flat)
    return Likelihood(equation, fit.parameters | flat | {"nugget": least})


def _evidence(fit: Likelihood, values: Array, chosen: list[int]) -> Array:
    """Half of each column's squared score, studentised so that heavy tails do not inflate it."""
    errors, shares = fit.standardised_errors()
    columns = np.column_stack([np.ones(len(values)), values[:, chosen]])
    known = np.linalg.qr(shares[:, None] * columns)[0]
    directions = shares[:, None] * values
    rest = directions - known @ (known.T @ directions)
    norms = (rest**2).sum(axis=0) + 1e-9 * (directions**2).sum(axis=0)
    return np.asarray(((errors**2 - 1) @ rest) ** 2 / norms / np.var(errors**2) / 2)


def _dispersion(fit: Likelihood) -> float:
    """How many times more a chance gain in likelihood is than with Gaussian noise."""
    squares = fit.standardised_errors()[0] ** 2
    return max(float(squares.var() / squares.mean() ** 2) / 2, 1.0)
