"""Turn a maximised likelihood into a Matérn in the data's units, with its uncertainty."""

from dataclasses import replace

import numpy as np

from spatialcp._covariance.drivers import Driver
from spatialcp._covariance.fit_record import FitRecord
from spatialcp._covariance.matern import matern_from, reported
from spatialcp._covariance.parameters import Parameters, declared, has_field, stepped
from spatialcp._covariance.space import Space
from spatialcp._fitting.fit import MaternFit, Optimum
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.trend import TrendTerm
from spatialcp._fitting.validation import LeftOut
from spatialcp._notices import counted
from spatialcp._typing import Array, Columns

_LEAST_DILUTION = 0.1  # a smaller divisor would blow a chance excess up


def finish(
    problem: Problem,
    fit: Likelihood,
    terms: tuple[TrendTerm, ...],
    drivers: tuple[Driver, ...],
    driver_values: Columns,
    neighbours_like: Parameters,
    ridge: float = 0.0,
    converged: bool = True,
    rescaled: float = 1.0,
) -> MaternFit:
    """`ridge` is the nugget's variance that is due to the smoothness."""
    options = problem.options
    space = problem.space(fit.parameters)
    at_bounds = {}
    found = {
        name: value for name, value in fit.parameters.items() if name not in fit.equation.blocks
    }
    if not has_field(found):
        space = space.without_field()
        at_bounds = {"sill": "lower"}
        found = {name: value for name, value in found.items() if not declared(name).of_field}
        found |= {"sill": 0.0, "range": problem.shortest, "smoothness": 0.5}
    own = space.without(*fit.equation.blocks)
    at_bounds |= own.at_bounds(found)
    if at_bounds.get("nugget") == "lower":
        found["nugget"] = 0.0

    confinement = [member.confinement for member in space.members]
    stiffness = np.maximum(space.penalty(fit.parameters)[2], confinement)
    inverse = np.linalg.inv(fit.derivatives(space.names).information + np.diag(stiffness))
    is_own = np.isin(space.names, own.names)
    covariance = inverse[np.ix_(is_own, is_own)]
    if ridge:
        # Add what the curvature misses, as variance traded with the field.
        nugget = own.by_name({"nugget": 1})
        smoothness = own.by_name({"smoothness": 1})
        linear = (nugget @ covariance @ smoothness) ** 2 / (smoothness @ covariance @ smoothness)
        trade = own.by_name({"sill": -1 / found["sill"], "nugget": 1})
        # Variance added to every row flattens the slopes.
        slopes = {driver.name: found[driver.name] for driver in drivers}
        trade -= own.by_name(slopes) / (found["nugget"] + np.sqrt(ridge)) / 2
        covariance += max(ridge - linear, 0) * np.outer(trade, trade)
    scales = np.array([1.0 if m.logged else problem.unit_of(m.name) for m in own.members])
    covariance *= np.outer(scales, scales)
    parameters = {k: v * problem.unit_of(k) for k, v in found.items()} | options.fixed
    record = FitRecord(
        method="ml" if options.trend == "none" else "reml",
        description=_description(problem, terms),
        at_bounds={name: side for name, side in at_bounds.items() if declared(name).meanings},
        fixed=tuple(options.fixed),
        parameters=parameters,
        estimated=own.names,
        covariance=covariance,
        errors=_reported_errors(parameters, driver_values, own, covariance),
        kurtosis=0.0 if "nugget" in at_bounds else _kurtosis(fit),
        drivers=drivers,
        driver_values=driver_values,
        rows_fingerprint=problem.whole.rows_fingerprint() if drivers else "",
        converged=converged,
        rescaled=rescaled,
        foresight=LeftOut.of(fit).ratio(),
    )
    optimum = Optimum(problem.whole.fingerprint(), options, terms, fit.parameters, neighbours_like)
    matern = matern_from(parameters, replace(record, optimum=optimum))
    return MaternFit(matern, problem, fit, terms, space.names, inverse)


def _reported_errors(
    parameters: Parameters, drivers: Columns, space: Space, covariance: Array
) -> dict[str, float]:
    """By the delta method, of the figures that a Matérn reports."""
    figures = reported(parameters, drivers)
    steps = 1e-6 * np.sqrt(covariance.diagonal())
    moved = [
        reported(stepped(parameters, *pair), drivers)
        for pair in zip(space.names, steps, strict=True)
    ]
    errors = {}
    for name, figure in figures.items():
        changes = np.array([other[name] - figure for other in moved])
        gradient = ((changes + 90) % 180 - 90 if name == "angle" else changes) / steps
        if gradient.any():
            errors[name] = float(np.sqrt(gradient @ covariance @ gradient))
    return errors


def _kurtosis(fit: Likelihood) -> float:
    """The nugget's excess kurtosis, less what chance would give.

    A held-out error is partly the row's own noise and partly Gaussian, which dilutes it.
    """
    errors, shares = fit.standardised_errors()
    excess = np.mean(errors**4) / np.mean(errors**2) ** 2 - 3
    chance = np.sqrt(24 / len(errors))
    if excess <= chance:
        return 0.0
    return float((excess - chance**2 / excess) / max(np.mean(shares**2), _LEAST_DILUTION))


def _description(problem: Problem, terms: tuple[TrendTerm, ...]) -> str:
    used = len(problem.sample)
    given = len(problem.whole)
    text = "REML, linear trend" + f" + {counted(len(terms), 'penalised term')}" * bool(terms)
    if problem.options.trend == "none":
        text = f"maximum likelihood on {given:,} differences between surveys"
    return text + f", on a subset of {used:,}" * (used < given)
