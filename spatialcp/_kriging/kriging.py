"""What kriging needs of a fit, beside the rows."""

from functools import cached_property

import numpy as np

from spatialcp._covariance.drivers import LOCAL_MEAN, Driver
from spatialcp._covariance.matern import record_of
from spatialcp._covariance.parameters import Parameters, has_field
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.trend import Trend
from spatialcp._kriging.lookup import Lookup
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Columns


@stored_record("kriging")
class Kriging:
    """What kriging needs beside the rows, in the data's units.

    `variances` are the priors of the trend's effects, infinite for the fixed ones. Points
    are a site's `absolute` ones; less `centre` and times `stretch`, they are isotropic.
    """

    trend: Trend
    variances: Array
    parameters: Parameters
    centre: Array
    stretch: Array
    drivers: tuple[Driver, ...]
    dense: bool

    def placed(self, points: Array) -> Array:
        return np.asarray((points - self.centre) @ self.stretch)

    @cached_property
    def covariances(self) -> Lookup:
        return Lookup(self.parameters)

    def nuggets_at(self, columns: Columns, means: Array) -> Array:
        """A driver that `columns` lacks is taken at its mean."""
        columns = columns | {LOCAL_MEAN: means}
        exponent = np.zeros(len(means))
        for driver in self.drivers:
            slope = self.parameters[driver.name]
            exponent += (
                slope * driver(columns[driver.column]) if driver.column in columns else slope**2 / 2
            )
        return np.asarray(self.parameters["nugget"] * np.exp(exponent))


def kriging_of(fit: MaternFit, at: Parameters | None = None) -> Kriging:
    """With the fitted parameters, or with others `at` which the likelihood could be."""
    problem = fit.problem
    found = at or fit.likelihood.parameters
    equation = fit.likelihood.equation
    parameters = {k: v * problem.unit_of(k) for k, v in found.items() if k not in equation.blocks}
    parameters["sill"] *= has_field(found)
    variances = np.full(equation.design.shape[1], np.inf)
    for name, block in equation.blocks.items():
        variances[block] = found[name] * problem.unit**2
    layout = problem.whole.layout
    units = np.ones(problem.layout.points.shape[1])
    units[-1] = layout.third_unit or 1.0
    return Kriging(
        trend=fit.trend,
        variances=variances,
        parameters=parameters,
        centre=problem.sample.layout.points.mean(axis=0) * units,
        stretch=layout.stretch(parameters) / units[:, None],
        drivers=record_of(fit.matern).drivers,
        dense=problem.options.dense,
    )
