"""The noise with its correlation removed."""

from dataclasses import replace

import numpy as np

from spatialcp._covariance.layout import layout_of
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._covariance.solvers import MOST_DENSE_ROWS, solver_of
from spatialcp._geometry import shuffled_order
from spatialcp._linalg.vecchia import Vecchia
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


def whitened(
    values: Array, matern: Matern | None, sites: Sites | None, nuggets: Array, groups: Array | None
) -> Array:
    """Each row's error given those before it in a fixed random order, standardised."""
    if matern is None or (matern.sill and not sites):
        return np.asarray(values / values.std())
    known = np.flatnonzero(~np.isnan(values))
    white = values.copy()
    layout = replace(layout_of(sites, nuggets), groups=groups).subset(known).centred()
    parameters = parameters_of(matern) | {"nugget": 1.0}
    order = shuffled_order(layout.separated, values[known])
    solver = solver_of(layout.subset(order), dense=len(known) <= MOST_DENSE_ROWS, like=parameters)
    covariance = solver.at(parameters)
    rows = known[order]
    placed = rows[covariance.order] if isinstance(covariance, Vecchia) else rows
    white[placed] = covariance.whiten(values[rows, None])[:, 0]
    return white
