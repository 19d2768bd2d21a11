"""Fit a Matérn by restricted maximum likelihood: the steps of the search, in order."""

from contextlib import nullcontext
from dataclasses import replace

from spatialcp._covariance.dense import WhiteSolver
from spatialcp._covariance.drivers import LOCAL_MEAN
from spatialcp._covariance.matern import Matern, record_of
from spatialcp._covariance.parameters import Parameters, has_direction, has_field
from spatialcp._covariance.solvers import solver_of
from spatialcp._fitting.ascent import climb, maximise
from spatialcp._fitting.assembly import assemble_fit
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.local_means import local_means_of_all_rows
from spatialcp._fitting.problem import Options, Problem
from spatialcp._fitting.rescaling import rescale
from spatialcp._fitting.rival import white_noise_rival
from spatialcp._fitting.sample import Sample
from spatialcp._fitting.smoothness import at_median_smoothness
from spatialcp._fitting.solution import Solution
from spatialcp._fitting.structure import Structure, choose_structure, guided_structure
from spatialcp._linalg.threads import MOST_UNTHREADED_ROWS, one_blas_thread
from spatialcp._typing import Columns

# Gains in log-likelihood at which the last climb stops.
_TOLERANCE = 0.02
_PRECISE_TOLERANCE = 1e-8  # plain REML can be checked against other software
# A climb from a guide that stops this short, for each row left out, flatters their error by 0.1%.
_TOLERANCE_A_ROW = 2.5e-4


def fit_reml(sample: Sample, options: Options, guide: MaternFit | None = None) -> MaternFit:
    """A `guide`, fitted to more rows, lends a start, its drivers and whether it has a direction."""
    gains_from_threads = options.dense and len(sample) > MOST_UNTHREADED_ROWS
    with nullcontext() if gains_from_threads else one_blas_thread():
        return _search(Problem(sample, options), guide)


def _search(problem: Problem, guide: MaternFit | None) -> MaternFit:
    # Each step replaces the record before it, which frees that record's matrices.
    if guide is not None and _suits(guide, problem):
        structure = guided_structure(problem, guide)
    else:
        structure = choose_structure(problem)
    structure = _extend_to_all_rows(problem, structure)
    solution = _climb_from(problem, structure, guide)
    solution = _settle_field(problem, solution)
    solution = rescale(problem, solution)
    return assemble_fit(problem, solution)


def _suits(guide: MaternFit, problem: Problem) -> bool:
    return guide.matern.sill > 0 and guide.problem.has_third == problem.has_third


def _extend_to_all_rows(problem: Problem, structure: Structure) -> Structure:
    """With the solver of the final fit. The search's own is kept if it would be the same."""
    dense = problem.options.dense
    if dense:
        is_stale = not problem.searches_exactly
    else:  # a stretch changes which rows are nearest
        is_stale = problem.has_third or has_direction(structure.parameters)
    if problem.searches_all_rows and not is_stale:
        return structure
    solver = solver_of(problem.layout, dense=dense, like=structure.parameters)
    return replace(structure, solver=solver)


def _climb_from(problem: Problem, structure: Structure, guide: MaternFit | None) -> Solution:
    """Maximise the likelihood in all the parameters together."""
    equation = problem.equation(structure.solver, structure.terms)
    driver_values = _driver_values(problem, structure, equation)
    driven = structure.solver.driven_by(problem.on_sample(driver_values))
    equation = replace(equation, solver=driven)
    is_far = guide is not None or not problem.searches_all_rows
    summit = climb(
        _start(problem, equation, structure.parameters, is_far=is_far),  # unnamed, so soon freed
        problem.space(structure.parameters),
        _tolerance(problem, guide),
    )
    return Solution(
        likelihood=summit.likelihood,
        terms=structure.terms,
        drivers=structure.drivers,
        driver_values=driver_values,
        neighbours_like=structure.parameters,
        converged=summit.converged,
    )


def _driver_values(problem: Problem, structure: Structure, equation: Equation) -> Columns:
    """On all of the data's rows, of which the search may have seen only some."""
    columns = dict(problem.whole.candidates)
    wanted = {driver.column for driver in structure.drivers}
    if LOCAL_MEAN in wanted and LOCAL_MEAN not in columns:
        searched = structure.local_means
        if searched is not None and len(searched) == len(problem.whole):
            columns[LOCAL_MEAN] = searched[problem.kept.argsort()]
        else:
            likelihood = Likelihood(equation, structure.parameters)
            columns[LOCAL_MEAN] = local_means_of_all_rows(problem, likelihood, structure.terms)
    return {driver.name: driver(columns[driver.column]) for driver in structure.drivers}


def _start(problem: Problem, equation: Equation, rough: Parameters, *, is_far: bool) -> Likelihood:
    """More rows or other noise move the trend's variances far. Steps in those alone cost little."""
    likelihood = Likelihood(equation, problem.space(rough).moved(rough))
    if is_far and equation.blocks:
        variances = {name: likelihood.parameters[name] for name in equation.blocks}
        start = variances | {"nugget": 1.0}
        summit = maximise(likelihood.condensed(), start, problem.space(variances), _TOLERANCE)
        best = summit.likelihood.parameters
        likelihood.move_variances({name: best[name] for name in variances})
    return likelihood


def _tolerance(problem: Problem, guide: MaternFit | None) -> float:
    options = problem.options
    is_precise = options.trend == "linear" and options.dense and options.precise
    tolerance = _PRECISE_TOLERANCE if is_precise else _TOLERANCE
    if guide is None or not _suits(guide, problem):
        return tolerance
    share_left_out = 1 - len(problem.whole) / len(guide.problem.whole)
    rows_left_out = len(guide.problem.sample) * share_left_out
    return max(tolerance, _TOLERANCE_A_ROW * rows_left_out)


def _settle_field(problem: Problem, solution: Solution) -> Solution:
    """Drop a field that white noise rivals, or else give it the median smoothness."""
    options = problem.options
    if "sill" not in options.fixed:
        rival = white_noise_rival(problem, solution.likelihood)
        if rival is not None:
            return replace(solution, likelihood=rival, converged=True)
    if options.trend == "auto" and not options.fixed and problem.can_be_profiled:
        return at_median_smoothness(problem, solution)
    return solution


def resume(matern: Matern, sample: Sample) -> MaternFit | None:
    """Rebuild the fit that gave `matern`, if it was made on this very sample."""
    record = record_of(matern)
    optimum = record.optimum
    if optimum is None or optimum.fingerprint != sample.fingerprint():
        return None
    problem = Problem(sample, optimum.options)
    layout = replace(problem.layout, drivers=problem.on_sample(record.driver_values))
    neighbours_like = optimum.neighbours_like or optimum.parameters
    if has_field(optimum.parameters):
        solver = solver_of(layout, dense=optimum.options.dense, like=neighbours_like)
    else:
        solver = WhiteSolver(layout)
    solution = Solution(
        likelihood=Likelihood(problem.equation(solver, optimum.terms), optimum.parameters),
        terms=optimum.terms,
        drivers=record.drivers,
        driver_values=record.driver_values,
        neighbours_like=neighbours_like,
    )
    return replace(assemble_fit(problem, solution), matern=matern)
