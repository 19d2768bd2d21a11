"""Turn the search's solution into a Matérn in the data's units, with its uncertainty."""

import numpy as np

from spatialcp._covariance.fit_record import FitRecord
from spatialcp._covariance.matern import Matern, matern_from, reported
from spatialcp._covariance.parameters import (
    Parameters,
    declared,
    has_broad_scale,
    has_field,
    stepped,
)
from spatialcp._covariance.space import Space
from spatialcp._fitting.ascent import posterior_precision
from spatialcp._fitting.fit import MaternFit, Optimum
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.solution import Solution
from spatialcp._fitting.trend import TrendTerm
from spatialcp._fitting.validation import LeftOut
from spatialcp._notices import counted
from spatialcp._typing import Array, Columns

_LEAST_DILUTION = 0.1  # a smaller divisor would blow a chance excess up


def assemble_fit(problem: Problem, solution: Solution) -> MaternFit:
    likelihood = solution.likelihood
    space = problem.space(likelihood.parameters)
    if not has_field(likelihood.parameters):
        space = space.without_field()
    covariance = np.linalg.inv(posterior_precision(likelihood, space))
    noise_space = space.without(*likelihood.equation.blocks)
    is_noise = np.isin(space.names, noise_space.names)
    matern = _matern(problem, solution, noise_space, covariance[np.ix_(is_noise, is_noise)])
    return MaternFit(
        matern=matern,
        problem=problem,
        likelihood=likelihood,
        terms=solution.terms,
        names=space.names,
        covariance=covariance,
    )


def _matern(problem: Problem, solution: Solution, space: Space, covariance: Array) -> Matern:
    """`space` has the estimated parameters of the noise, and `covariance` is theirs."""
    options = problem.options
    likelihood = solution.likelihood
    estimates, at_bounds = _estimates_and_bounds(problem, likelihood, space)
    if solution.smoothness_variance:
        covariance = covariance + _missed_covariance(solution, estimates, space, covariance)
    units = problem.search_units(space.names)
    data_covariance = covariance * np.outer(units, units)
    parameters = {name: value * problem.unit_of(name) for name, value in estimates.items()}
    parameters |= options.fixed
    optimum = Optimum(
        fingerprint=problem.whole.fingerprint(),
        options=options,
        terms=solution.terms,
        parameters=likelihood.parameters,
        neighbours_like=solution.neighbours_like,
    )
    record = FitRecord(
        method="ml" if options.trend == "none" else "reml",
        description=_description(problem, solution.terms),
        at_bounds={name: side for name, side in at_bounds.items() if declared(name).meanings},
        fixed=tuple(options.fixed),
        parameters=parameters,
        estimated=space.names,
        covariance=data_covariance,
        errors=_reported_errors(parameters, solution.driver_values, space, data_covariance),
        kurtosis=0.0 if "nugget" in at_bounds else _kurtosis(likelihood),
        drivers=solution.drivers,
        driver_values=solution.driver_values,
        rows_fingerprint=problem.whole.rows_fingerprint() if solution.drivers else "",
        converged=solution.converged,
        optimum=optimum,
        rescaled=solution.rescaled,
        foresight=LeftOut.of(likelihood).ratio(),
    )
    return matern_from(parameters, record)


def _estimates_and_bounds(
    problem: Problem, likelihood: Likelihood, space: Space
) -> tuple[Parameters, dict[str, str]]:
    """The noise's parameters, and the bounds that any are on. A variance on its lower one is 0."""
    estimates = likelihood.noise_parameters
    at_bounds = {}
    if not has_field(estimates):
        at_bounds["sill"] = "lower"
        estimates = {k: v for k, v in estimates.items() if not declared(k).of_field}
        estimates |= {"sill": 0.0, "range": problem.shortest, "smoothness": 0.5}
    at_bounds |= space.at_bounds(estimates)
    if has_broad_scale(estimates):  # which is a field, whatever became of the finer one
        at_bounds.pop("sill", None)
    if at_bounds.get("nugget") == "lower":
        estimates["nugget"] = 0.0
    return estimates, at_bounds


def _missed_covariance(
    solution: Solution, estimates: Parameters, space: Space, covariance: Array
) -> Array:
    """The smoothness's effect on the nugget that the curvature misses, as a trade with the sill."""
    nugget = space.by_name({"nugget": 1})
    smoothness = space.by_name({"smoothness": 1})
    counted_already = (nugget @ covariance @ smoothness) ** 2 / (
        smoothness @ covariance @ smoothness
    )
    missed = max(solution.smoothness_variance - counted_already, 0)
    trade = space.by_name({"sill": -1 / estimates["sill"], "nugget": 1})
    # Variance added to every row flattens the slopes.
    slopes = space.by_name({driver.name: estimates[driver.name] for driver in solution.drivers})
    trade -= slopes / (estimates["nugget"] + np.sqrt(solution.smoothness_variance)) / 2
    return np.asarray(missed * np.outer(trade, trade))


def _reported_errors(
    parameters: Parameters, driver_values: Columns, space: Space, covariance: Array
) -> dict[str, float]:
    """By the delta method, of the figures that a Matérn reports."""
    figures = reported(parameters, driver_values)
    steps = 1e-6 * np.sqrt(covariance.diagonal())
    moved = [
        reported(stepped(parameters, name, step), driver_values)
        for name, step in zip(space.names, steps, strict=True)
    ]
    errors = {}
    for name, figure in figures.items():
        changes = np.array([other[name] - figure for other in moved])
        if name == "angle":  # which wraps round at 180 degrees
            changes = (changes + 90) % 180 - 90
        gradient = changes / steps
        if gradient.any():
            errors[name] = float(np.sqrt(gradient @ covariance @ gradient))
    return errors


def _kurtosis(likelihood: Likelihood) -> float:
    """The nugget's excess kurtosis, less what chance would give.

    A held-out error is partly the row's own noise and partly Gaussian, which dilutes it.
    """
    errors = likelihood.standardised_errors()
    excess = np.mean(errors**4) / np.mean(errors**2) ** 2 - 3
    standard_error = np.sqrt(24 / len(errors))
    if excess <= standard_error:
        return 0.0
    dilution = max(np.mean(likelihood.nugget_shares() ** 2), _LEAST_DILUTION)
    return float((excess - standard_error**2 / excess) / dilution)


def _description(problem: Problem, terms: tuple[TrendTerm, ...]) -> str:
    used = len(problem.sample)
    given = len(problem.whole)
    if problem.options.trend == "none":
        text = f"maximum likelihood on {given:,} differences between surveys"
    elif terms:
        text = f"REML, linear trend + {counted(len(terms), 'penalised term')}"
    else:
        text = "REML, linear trend"
    if used < given:
        text += f", on a subset of {used:,}"
    return text
