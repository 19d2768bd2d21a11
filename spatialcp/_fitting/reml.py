"""Fit a Matérn by restricted maximum likelihood."""

from dataclasses import replace
from itertools import product

import numpy as np

from spatialcp._covariance.dense import WhiteSolver
from spatialcp._covariance.drivers import LOCAL_MEAN, Driver
from spatialcp._covariance.matern import Matern, record_of, reported
from spatialcp._covariance.parameters import (
    DIRECTION,
    NO_FIELD,
    Parameters,
    declared,
    has_field,
    scaled,
)
from spatialcp._covariance.solver import Solver
from spatialcp._covariance.solvers import solver_of
from spatialcp._fitting.ascent import climb, maximise
from spatialcp._fitting.extensions import DIRECTION_HURDLE, with_direction, with_drivers, with_shift
from spatialcp._fitting.finish import finish
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.local_means import local_means_of_all_rows
from spatialcp._fitting.problem import Options, Problem
from spatialcp._fitting.sample import Sample
from spatialcp._fitting.smoothness import fit_at_median
from spatialcp._fitting.trend import Features, TrendTerm
from spatialcp._fitting.trend_search import Search
from spatialcp._fitting.validation import rescaling
from spatialcp._geometry import informative_subset
from spatialcp._linalg.threads import MOST_UNTHREADED_ROWS, pools
from spatialcp._typing import Array, Columns

MOST_SEARCH_ROWS = 3_000  # effects that more rows are needed to find hardly move the nugget
MOST_PROFILED_ROWS = 800  # the profile takes dozens of dense factorisations
_SWEEPS = 3  # later ones seldom add a term
_FIELD_HURDLE = 2.5  # log-likelihood that a field must add to pure white noise
_START = {"sill": 0.6, "range": 1.0, "smoothness": 1.0, "nugget": 0.4}  # amid their usual values
_THIRD_STARTS = (0.15, 0.6, 3.0)  # of its span: a field that is new, changing or lasting along it
_IDLE_DF = 0.05  # a term that later ones have brought down to this only costs time
# Gains in log-likelihood at which a climb stops. Only the last fit's digits are reported.
_START_TOLERANCE = 1.0
_RIVAL_TOLERANCE = 0.5
_SWEEP_TOLERANCE = 0.3
_LINEAR_TOLERANCE = 0.1
_TOLERANCE = 0.02
_PRECISE = 1e-8
# A climb from a guide that stops this short, for each row left out, flatters their error by 0.1%.
_TOLERANCE_A_ROW = 2.5e-4
_HOPELESS = 50
_CLOSE = 10  # more than a rough climb, and a precise one, can make up


def fit_reml(sample: Sample, options: Options, guide: MaternFit | None = None) -> MaternFit:
    """A `guide`, fitted to more rows, lends a start, its drivers and whether it has a direction."""
    threads = None if options.dense and len(sample) > MOST_UNTHREADED_ROWS else 1
    with pools("blas").limit(limits=threads):
        return _solve(Problem(sample, options), guide)


def resume(matern: Matern, sample: Sample) -> MaternFit | None:
    """Rebuild the fit that gave `matern`, if it was made on this very sample."""
    record = record_of(matern)
    optimum = record.optimum
    if optimum is None or optimum.fingerprint != sample.fingerprint():
        return None
    problem = Problem(sample, optimum.options)
    drivers = {name: z[problem.sample.rows] for name, z in record.driver_values.items()}
    layout = replace(problem.layout, drivers=drivers)
    found = optimum.parameters
    like = optimum.neighbours_like or found
    dense = optimum.options.dense
    solver = solver_of(layout, dense, like) if has_field(found) else WhiteSolver(layout)
    likelihood = Likelihood(problem.equation(solver, optimum.terms), found)
    fit = finish(problem, likelihood, optimum.terms, record.drivers, record.driver_values, like)
    return replace(fit, matern=matern)


def _solve(problem: Problem, guide: MaternFit | None) -> MaternFit:
    options = problem.options
    rows = informative_subset(problem.layout.separated, MOST_SEARCH_ROWS)
    is_precise = options.trend == "linear" and options.dense and options.precise
    tolerance = _PRECISE if is_precise else _TOLERANCE
    level = np.empty(0)
    if guide and guide.matern.sill and guide.problem.has_third == problem.has_third:
        left_out = len(guide.problem.sample) * (1 - len(problem.whole) / len(guide.problem.whole))
        tolerance = max(tolerance, _TOLERANCE_A_ROW * left_out)
        like, solver, terms = _guided_structure(problem, rows, guide)
        drivers = list(record_of(guide.matern).drivers)
    else:
        fit, terms, drivers, level = _choose_structure(problem, rows)
        like = fit.parameters
        solver = fit.equation.solver
        del fit  # its matrices would add a tenth to the peak of memory
    is_stretched = problem.has_third or DIRECTION[0] in like
    is_stale = not _searches_exactly(problem) if options.dense else is_stretched
    has_grown = len(rows) < len(problem.layout)
    if has_grown or is_stale:
        solver = solver_of(problem.layout, options.dense, like)
    equation = problem.equation(solver, terms)
    columns = problem.whole.candidates
    if any(driver.column == LOCAL_MEAN for driver in drivers) and LOCAL_MEAN not in columns:
        if len(level) == len(problem.whole):
            level = level[problem.kept.argsort()]
        else:
            level = local_means_of_all_rows(problem, Likelihood(equation, like), terms)
        columns = columns | {LOCAL_MEAN: level}
    values = {driver.name: driver(columns[driver.column]) for driver in drivers}
    solver = solver.driven_by({name: z[problem.sample.rows] for name, z in values.items()})
    space = problem.space(like)
    equation = replace(equation, solver=solver)
    is_far = has_grown or guide is not None
    fit, converged, *_ = climb(_start(equation, like, problem, is_far), space, tolerance)
    ridge = 0.0
    if "sill" not in options.fixed and (white := _white_noise_rival(fit, problem)):
        fit = white
        converged = True
    elif (
        options.trend == "auto" and not options.fixed and len(problem.layout) <= MOST_PROFILED_ROWS
    ):
        fit, ridge = fit_at_median(fit, space)
    factor = 1.0
    if options.trend == "auto" and not options.fixed.keys() & {"sill", "nugget"}:
        factor = rescaling(fit, _nugget_share(problem, fit.parameters, values))
    if factor != 1:
        moved = scaled(fit.parameters, factor) | {
            k: factor * fit.parameters[k] for k in equation.blocks
        }
        kept_off = {} if has_field(fit.parameters) else {"sill": NO_FIELD}
        fit = Likelihood(fit.equation, moved | kept_off)
    ridge *= factor**2
    return finish(problem, fit, terms, tuple(drivers), values, like, ridge, converged, factor)


def _nugget_share(problem: Problem, parameters: Parameters, drivers: Columns) -> float:
    """Of the response's variance, for one unit of a known nugget shape."""
    whole = problem.whole
    weights = 1 / whole.layout.nugget_shape
    squares = (whole.values - np.average(whole.values, weights=weights)) ** 2
    nugget = reported(parameters, drivers)["nugget"] * problem.unit**2
    return float(nugget / np.mean(weights * squares))


def _searches_exactly(problem: Problem) -> bool:
    """The search takes dozens of factorisations, and only its choices reach the final fit."""
    options = problem.options
    return options.dense and (options.trend != "auto" or len(problem.layout) <= MOST_PROFILED_ROWS)


def _choose_structure(
    problem: Problem, rows: Array
) -> tuple[Likelihood, tuple[TrendTerm, ...], list[Driver], Array]:
    """On `rows`: a rough fit, its trend terms, its nugget's drivers, and the rows' levels."""
    options = problem.options
    sample = problem.sample.subset(rows)
    is_all = len(rows) == len(problem.layout)
    features = problem.features if is_all else problem.features.subset(rows)
    fit = _first_fit(problem, rows, features)
    terms: tuple[TrendTerm, ...] = ()
    if options.trend == "auto":
        fit, terms = _with_trend(fit, problem, features)
    if options.trend == "none":
        fit = with_shift(fit, problem)
    drivers: list[Driver] = []
    level = np.empty(0)
    fit = with_direction(fit, problem)
    if options.drivers != "never":
        columns = {name: values[sample.rows] for name, values in sample.candidates.items()}
        if options.drivers == "if shown" and options.trend != "none":
            level = columns[LOCAL_MEAN] = sample.values - problem.unit * fit.held_out_errors()
        fit, drivers = with_drivers(fit, problem, columns)
    if drivers:  # uneven noise can hide a direction
        fit = with_direction(fit, problem)
    return fit, terms, drivers, level


def _guided_structure(
    problem: Problem, rows: Array, guide: MaternFit
) -> tuple[Parameters, Solver, tuple[TrendTerm, ...]]:
    """The guide's terms would carry the rows that were left out, so they are sought afresh.

    Its noise is close to the last that a search would reach, so one sweep is enough.
    """
    found = guide.likelihood
    noise = {k: v for k, v in found.parameters.items() if k not in found.equation.blocks}
    noise |= problem.fixed
    solver = solver_of(problem.layout.subset(rows), _searches_exactly(problem), noise)
    if problem.options.trend != "auto":
        return noise, solver, ()
    features = problem.features.subset(rows)
    even = noise | {"nugget": reported(noise, found.equation.solver.layout.drivers)["nugget"]}
    fit = Likelihood(Equation(solver, problem.response[rows], features.fixed), even)
    added = Search(features).sweep(fit, [])
    return noise | {term.name: variance for term, variance in added.items()}, solver, tuple(added)


def _first_fit(problem: Problem, rows: Array, features: Features) -> Likelihood:
    layout = problem.layout.subset(rows)
    options = problem.options
    dense = _searches_exactly(problem)
    start = _START | problem.fixed
    thirds: list[Parameters] = [{}]
    if problem.has_third and layout.third_unit:
        thirds = [{"third_range": range_} for range_ in _THIRD_STARTS]
        start.setdefault("third_range", layout.third_unit)  # neighbours by the points as they stand
    equation = Equation(solver_of(layout, dense, start), problem.response[rows], features.fixed)
    space = problem.space(start)
    if not space.names:
        return Likelihood(equation, start)
    ranges = np.geomspace(3 * problem.shortest, declared("range").centre, 3)
    trials = (
        Likelihood(equation, space.moved(start | third | {"range": range_} | problem.fixed))
        for range_, third in product(ranges, thirds)
    )
    best = max(trials, key=lambda trial: trial.value_at_best_scale)
    scale = best.quadratic / best.residual_df
    tolerance = _START_TOLERANCE if options.trend == "auto" else _LINEAR_TOLERANCE
    fit = maximise(equation, scaled(best.parameters, scale) | problem.fixed, space, tolerance).fit
    if problem.has_third and not dense:
        equation = replace(equation, solver=solver_of(layout, False, fit.parameters))
        fit = maximise(equation, fit.parameters, space, tolerance).fit
    return fit


def _with_trend(
    fit: Likelihood, problem: Problem, features: Features
) -> tuple[Likelihood, tuple[TrendTerm, ...]]:
    search = Search(features)
    terms: list[TrendTerm] = []
    for _ in range(_SWEEPS):
        added = search.sweep(fit, terms)
        if not added:
            break
        idle = {name for name, df in fit.block_df.items() if df <= _IDLE_DF}
        terms = [*(term for term in terms if term.name not in idle), *added]
        start = {name: value for name, value in fit.parameters.items() if name not in idle}
        start |= {term.name: variance for term, variance in added.items()}
        equation = fit.equation.with_blocks({term.name: search.basis(term) for term in terms})
        fit = maximise(equation, start, problem.space(start), _SWEEP_TOLERANCE).fit
    return fit, tuple(terms)


def _start(equation: Equation, like: Parameters, problem: Problem, is_far: bool) -> Likelihood:
    """More rows or other noise move the trend's variances far. Steps in those alone cost little."""
    fit = Likelihood(equation, problem.space(like).moved(like))
    if is_far and (variances := {name: fit.parameters[name] for name in equation.blocks}):
        start = variances | {"nugget": 1.0}
        space = problem.space(variances)
        best = maximise(fit.condensed(), start, space, _TOLERANCE).fit.parameters
        fit.move_variances({name: best[name] for name in variances})
    return fit


def _white_noise_rival(fit: Likelihood, problem: Problem) -> Likelihood | None:
    """The fit with no field, unless the field earns its parameters.

    Otherwise chance correlation between neighbours would move part of the nugget
    into a very short-ranged field.
    """
    found = fit.parameters
    space = problem.space(fit.parameters).without_field()
    is_free = "nugget" in space.names
    equation = fit.equation
    if "shift" not in found:
        equation = replace(equation, solver=WhiteSolver(equation.solver.layout))
    nugget = found["nugget"] + is_free * found["sill"]
    rival = Likelihood(equation, space.moved(found | {"sill": NO_FIELD, "nugget": nugget}))
    if rival.value_at_best_scale < fit.value - _HOPELESS:
        return None
    rival = climb(rival, space, _RIVAL_TOLERANCE).fit
    if rival.value > fit.value - _CLOSE:
        rival = climb(rival, space, _PRECISE).fit
    hurdle = _FIELD_HURDLE + DIRECTION_HURDLE * (DIRECTION[0] in found)
    return rival if rival.value > fit.value - (hurdle if is_free else 1e-3) else None
