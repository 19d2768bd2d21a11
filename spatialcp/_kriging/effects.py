"""The trend's effects, by generalised least squares under their priors."""

from typing import NamedTuple

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import field_variance
from spatialcp._covariance.solvers import solver_of
from spatialcp._kriging.kriging import Kriging
from spatialcp._kriging.merged import Merged
from spatialcp._kriging.tiles import Tile
from spatialcp._typing import Array

_FAINT = 1e-9  # a precision that is felt only where the rows say nothing


class Effects(NamedTuple):
    """They are ``weights.T @ values``, with covariance ``root @ root.T``."""

    weights: Array
    root: Array


def effects_of(
    kriging: Kriging, design: Array, nuggets: Array, sites: Merged, exact: Tile | None
) -> Effects:
    """`exact` is a tile of all these sites, if they are few enough to have one."""
    basis = kriging.trend.basis(design)
    means = sites.means @ basis
    if exact is None:
        parameters = kriging.parameters | {"nugget": 1.0}
        solver = solver_of(Layout(sites.points, sites.nuggets), dense=False, like=parameters)
        covariance = solver.at(parameters)
        between = covariance.whiten(means)
        weighted = covariance.whiten_transposed(between)
    else:
        between = exact.whitener @ means
        weighted = exact.whitener.T @ between
    sds = np.sqrt(nuggets[:, None])
    within = (basis - means[sites.of_rows]) / sds
    # A level that these rows lack leaves a direction undetermined. A faint prior, on all
    # but the constant that comes first, predicts such a row as the others' mean.
    faint = np.full(basis.shape[1], _FAINT / (field_variance(kriging.parameters) + nuggets.mean()))
    faint[:1] = 0
    precision = between.T @ between + within.T @ within
    precision += np.diag(np.maximum(1 / kriging.variances, faint))
    root = _root_of_inverse(precision)
    return Effects(weights=(sites.means.T @ weighted + within / sds) @ root @ root.T, root=root)


def _root_of_inverse(precision: Array) -> Array:
    norms = np.sqrt(precision.diagonal()) + 1e-300
    sizes, axes = np.linalg.eigh(precision / np.outer(norms, norms))
    kept = sizes > 1e-14 * sizes.max(initial=0)
    return np.asarray(axes[:, kept] / np.sqrt(sizes[kept]) / norms[:, None])
