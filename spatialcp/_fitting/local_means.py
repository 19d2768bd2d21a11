"""A row's level is its value kriged from the other rows, and so is free of its own noise."""

from collections.abc import Sequence

import numpy as np

from spatialcp._covariance.drivers import LOCAL_MEAN
from spatialcp._covariance.matern import Matern, parameters_of, record_of
from spatialcp._covariance.parameters import LEAST_NUGGET
from spatialcp._covariance.solvers import solver_of
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.problem import Problem
from spatialcp._fitting.sample import Sample
from spatialcp._fitting.trend import TrendTerm, prepare
from spatialcp._typing import Array, Columns


def local_means_of_all_rows(problem: Problem, fit: Likelihood, terms: Sequence[TrendTerm]) -> Array:
    whole = problem.whole
    parameters = fit.parameters
    if len(problem.kept) == len(whole):
        return whole.values - problem.unit * fit.held_out_errors()[problem.kept.argsort()]
    residuals = whole.values - problem.trend(fit, terms)(whole.design)
    solver = solver_of(problem.standardised(whole.layout), False, parameters)
    fit = Likelihood(Equation(solver, residuals, whole.design[:, :0]), parameters)
    return np.asarray(whole.values - fit.held_out_errors())


def local_means_of(fit: MaternFit) -> Array:
    return local_means_of_all_rows(fit.problem, fit.likelihood, fit.terms)


def driver_values(matern: Matern, sample: Sample, dense: bool) -> Columns | None:
    """A fitted nugget's drivers on the rows of any sample; None if it lacks their columns."""
    record = record_of(matern)
    columns = sample.candidates
    if record.rows_fingerprint == sample.rows_fingerprint():
        return record.driver_values
    wanted = {driver.column for driver in record.drivers}
    if wanted - {LOCAL_MEAN, *columns} or (LOCAL_MEAN in wanted and not sample.layout.points.size):
        return None
    if LOCAL_MEAN in wanted:
        least = LEAST_NUGGET * matern.nugget
        parameters = parameters_of(matern) | {
            "sill": max(matern.sill, least),
            "nugget": matern.nugget,
        }
        layout = sample.layout.centred()
        fixed = prepare(sample.design, layout.horizontal, True)[0].fixed
        solver = solver_of(layout, dense, parameters)
        fit = Likelihood(Equation(solver, sample.values, fixed), parameters)
        columns = columns | {LOCAL_MEAN: sample.values - fit.held_out_errors()}
    return {driver.name: driver(columns[driver.column]) for driver in record.drivers}
