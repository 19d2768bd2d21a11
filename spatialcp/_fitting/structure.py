"""Choose what a fit holds: its trend terms, its direction and its nugget's drivers."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from spatialcp._covariance.drivers import LOCAL_MEAN, Driver
from spatialcp._covariance.matern import record_of, reported
from spatialcp._covariance.parameters import Parameters, declared, scaled
from spatialcp._covariance.solver import Solver
from spatialcp._covariance.solvers import solver_of
from spatialcp._fitting.ascent import maximise
from spatialcp._fitting.broad import with_broad_scale
from spatialcp._fitting.extensions import with_direction, with_drivers, with_shift
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.trend import Features, TrendTerm
from spatialcp._fitting.trend_search import TrendSearch
from spatialcp._fitting.trend_selection import TrendSelector
from spatialcp._typing import Array

_START = {"sill": 0.6, "range": 1.0, "smoothness": 1.0, "nugget": 0.4}  # amid their usual values
_THIRD_STARTS = (0.15, 0.6, 3.0)  # of its span: a field that is new, changing or lasting along it
_SWEEPS = 3  # later ones seldom add a term
# Gains in log-likelihood at which a climb stops. They are loose, as no digit here is reported.
_START_TOLERANCE = 1.0  # before the search for a trend, which moves the parameters anyway
_LINEAR_TOLERANCE = 0.1  # where no such search follows
_SWEEP_TOLERANCE = 0.3


@dataclass(frozen=True, kw_only=True)
class Structure:
    """It holds no likelihood, whose matrices would add a tenth to the peak of memory."""

    parameters: Parameters  # rough values, from which the last climb starts
    solver: Solver
    terms: tuple[TrendTerm, ...]
    drivers: tuple[Driver, ...]
    local_means: Array | None = None  # of the rows searched, if they were tried as a driver


def choose_structure(problem: Problem) -> Structure:
    options = problem.options
    rows = problem.search_rows()
    features = problem.features if problem.searches_all_rows else problem.features.subset(rows)
    likelihood = _first_maximum(problem, rows, features)

    terms: tuple[TrendTerm, ...] = ()
    if options.trend == "auto":
        likelihood, terms = _with_trend(problem, likelihood, features)
    elif options.trend == "none":
        likelihood = with_shift(problem, likelihood)
    likelihood = with_broad_scale(problem, likelihood)
    likelihood = with_direction(problem, likelihood)

    drivers: tuple[Driver, ...] = ()
    local_means = None
    if options.drivers != "never":
        sample = problem.sample.subset(rows)
        candidates = {name: values[sample.rows] for name, values in sample.candidates.items()}
        if options.drivers == "if shown" and options.trend != "none":
            local_means = sample.values - problem.unit * likelihood.held_out_errors()
            candidates[LOCAL_MEAN] = local_means
        likelihood, drivers = with_drivers(problem, likelihood, candidates)
    if drivers:  # uneven noise can hide a direction
        likelihood = with_direction(problem, likelihood)

    return Structure(
        parameters=likelihood.parameters,
        solver=likelihood.equation.solver,
        terms=terms,
        drivers=drivers,
        local_means=local_means,
    )


def guided_structure(problem: Problem, guide: MaternFit) -> Structure:
    """The guide's terms would carry the rows that were left out, so they are sought afresh.

    Its noise is close to the last that a search would reach, so one sweep is enough. Steps are
    sought only if it has some.
    """
    rows = problem.search_rows()
    noise = guide.likelihood.noise_parameters | problem.fixed
    solver = solver_of(problem.layout.subset(rows), dense=problem.searches_exactly, like=noise)
    added: dict[TrendTerm, float] = {}
    if problem.options.trend == "auto":
        features = problem.features.subset(rows)
        mean_nugget = reported(noise, guide.likelihood.layout.drivers)["nugget"]
        equation = Equation(solver, problem.response[rows], features.fixed)
        even = Likelihood(equation, noise | {"nugget": mean_nugget})
        if any(term.boxes for term in guide.terms):
            found, terms = TrendSelector(features, even, Likelihood, sweeps=1).steps_first()
            added = {term: found.parameters[term.name] for term in terms}
        else:
            added = TrendSearch(features).sweep(even, [])
    return Structure(
        parameters=noise | _by_name(added),
        solver=solver,
        terms=tuple(added),
        drivers=record_of(guide.matern).drivers,
    )


def _first_maximum(problem: Problem, rows: Array, features: Features) -> Likelihood:
    """Roughly, of a plain Matérn under the unpenalised part of the trend."""
    layout = problem.layout.subset(rows)
    start = _START | problem.fixed
    if "broad_range" in start:
        start.setdefault("broad_sill", start["sill"])
    if problem.has_third and layout.third_unit:
        start.setdefault("third_range", layout.third_unit)  # neighbours by the points as they stand
    solver = solver_of(layout, dense=problem.searches_exactly, like=start)
    equation = Equation(solver, problem.response[rows], features.fixed)
    space = problem.space(start)
    if not space.names:
        return Likelihood(equation, start)
    tolerance = _START_TOLERANCE if problem.options.trend == "auto" else _LINEAR_TOLERANCE
    best_start = _best_start(problem, equation, start)
    likelihood = maximise(equation, best_start, space, tolerance).likelihood
    if problem.has_third and not problem.searches_exactly:
        # The third range has changed which rows are nearest.
        solver = solver_of(layout, dense=False, like=likelihood.parameters)
        equation = replace(equation, solver=solver)
        likelihood = maximise(equation, likelihood.parameters, space, tolerance).likelihood
    return likelihood


def _best_start(problem: Problem, equation: Equation, start: Parameters) -> Parameters:
    """`start` at the best of a few ranges, with its variances sized to suit."""
    ranges = np.geomspace(3 * problem.shortest, declared("range").centre, 3)
    if problem.has_third:
        grid = [
            {"range": range_, "third_range": third_range}
            for range_, third_range in product(ranges, _THIRD_STARTS)
        ]
    else:
        grid = [{"range": range_} for range_ in ranges]
    space = problem.space(start)
    trials = (Likelihood(equation, space.moved(start | point | problem.fixed)) for point in grid)
    best = max(trials, key=lambda trial: trial.value_at_best_factor)
    return scaled(best.parameters, best.best_factor) | problem.fixed


def _with_trend(
    problem: Problem, likelihood: Likelihood, features: Features
) -> tuple[Likelihood, tuple[TrendTerm, ...]]:
    """Sweep for new terms and refit the noise, in turn."""

    def refit(equation: Equation, start: Parameters) -> Likelihood:
        return maximise(equation, start, problem.space(start), _SWEEP_TOLERANCE).likelihood

    return TrendSelector(features, likelihood, refit, _SWEEPS).best()


def _by_name(variances: dict[TrendTerm, float]) -> Parameters:
    return {term.name: variance for term, variance in variances.items()}
