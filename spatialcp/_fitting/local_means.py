"""A row's local mean is its value kriged from the other rows, and so is free of its own noise."""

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
from spatialcp._fitting.trend import TrendTerm, features_and_recipe
from spatialcp._typing import Array, Columns


def local_means_of_all_rows(
    problem: Problem, likelihood: Likelihood, terms: Sequence[TrendTerm]
) -> Array:
    whole = problem.whole
    if len(problem.kept) == len(whole):
        return whole.values - problem.unit * likelihood.held_out_errors()[problem.kept.argsort()]
    # Only some rows were fitted, so all are kriged anew about that fit's trend.
    parameters = likelihood.parameters
    residuals = whole.values - problem.trend(likelihood, terms)(whole.design)
    solver = solver_of(problem.standardised(whole.layout), dense=False, like=parameters)
    equation = Equation(solver, residuals, design=np.empty((len(whole), 0)))
    return np.asarray(whole.values - Likelihood(equation, parameters).held_out_errors())


def local_means_of(fit: MaternFit) -> Array:
    return local_means_of_all_rows(fit.problem, fit.likelihood, fit.terms)


def driver_values(matern: Matern, sample: Sample, *, dense: bool) -> Columns | None:
    """A fitted nugget's drivers on the rows of any sample; None if it lacks their columns."""
    record = record_of(matern)
    if record.rows_fingerprint == sample.rows_fingerprint():
        return record.driver_values
    columns = dict(sample.candidates)
    wanted = {driver.column for driver in record.drivers}
    if wanted - {LOCAL_MEAN, *columns}:
        return None
    if LOCAL_MEAN in wanted:
        if not sample.layout.points.size:
            return None
        columns[LOCAL_MEAN] = _local_means_under(matern, sample, dense=dense)
    return {driver.name: driver(columns[driver.column]) for driver in record.drivers}


def _local_means_under(matern: Matern, sample: Sample, *, dense: bool) -> Array:
    """With a linear trend and an even nugget."""
    parameters = parameters_of(matern) | {"nugget": matern.nugget}
    parameters["sill"] = max(parameters["sill"], LEAST_NUGGET * matern.nugget)
    layout = sample.layout.centred()
    features, _ = features_and_recipe(sample.design, layout.horizontal, flexible=True)
    solver = solver_of(layout, dense=dense, like=parameters)
    likelihood = Likelihood(Equation(solver, sample.values, features.fixed), parameters)
    return np.asarray(sample.values - likelihood.held_out_errors())
