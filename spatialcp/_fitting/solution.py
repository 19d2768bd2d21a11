"""What the last steps of the REML search hand to each other."""

from dataclasses import dataclass

from spatialcp._covariance.drivers import Driver
from spatialcp._covariance.parameters import Parameters
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.trend import TrendTerm
from spatialcp._typing import Columns


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A likelihood on all the fitted rows, at the best parameters so far."""

    likelihood: Likelihood
    terms: tuple[TrendTerm, ...]
    drivers: tuple[Driver, ...]
    driver_values: Columns  # on the data's rows
    neighbours_like: Parameters  # under which an approximate solver chose its neighbours
    converged: bool = True
    smoothness_variance: float = 0.0  # of the nugget's estimate, from doubt about the smoothness
    rescaled: float = 1.0  # what the variances were multiplied by
