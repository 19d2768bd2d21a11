"""The trend's effects, by generalised least squares under their priors."""

from typing import NamedTuple

import numpy as np

from spatialcp._covariance.parameters import field_variance
from spatialcp._geometry import snapped
from spatialcp._kriging.kriging import Kriging
from spatialcp._kriging.merged import Merged
from spatialcp._kriging.site_covariance import SiteCovariance
from spatialcp._kriging.tiles import Tile
from spatialcp._linalg.least_squares import orthonormal
from spatialcp._typing import Array

_FAINT = 1e-9  # a precision that is felt only where the rows say nothing
_TOLERANCE = 0.1  # in standard errors of a plane's effects, at worst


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
        between, weighted = _whitened_and_solved(means, sites, kriging)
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


def _whitened_and_solved(columns: Array, sites: Merged, kriging: Kriging) -> tuple[Array, Array]:
    """A root of ``columns.T @ inv(C) @ columns``, and ``inv(C) @ columns``.

    The rough factor misweighs clusters, which moves the trend in every gap. So the part of each
    column that is a plane over the sites is solved closely, and only the rest roughly.
    """
    covariance = SiteCovariance(sites.points, sites.nuggets, kriging.parameters)
    rough = covariance.rough
    if not covariance.needs_refining:
        whitened = rough.whiten(columns)
        return whitened, rough.whiten_transposed(whitened)
    planes = orthonormal(np.insert(snapped(sites.points), 0, 1, axis=1))
    nugget = np.median(sites.nuggets)
    nugget_share = nugget / (nugget + field_variance(kriging.parameters))
    solved = covariance.solve(planes, _TOLERANCE * np.sqrt(nugget_share / len(planes)))
    gram = planes.T @ solved
    root = _root_of_inverse((gram + gram.T) / 2)
    planes = planes @ root
    solved = solved @ root
    on_planes = solved.T @ columns
    of_rest = rough.whiten(columns - planes @ on_planes)
    weighted = rough.whiten_transposed(of_rest)
    weighted += solved @ (on_planes - planes.T @ weighted)
    return np.vstack([of_rest, on_planes]), weighted


def _root_of_inverse(precision: Array) -> Array:
    norms = np.sqrt(precision.diagonal()) + 1e-300
    sizes, axes = np.linalg.eigh(precision / np.outer(norms, norms))
    kept = sizes > 1e-14 * sizes.max(initial=0)
    return np.asarray(axes[:, kept] / np.sqrt(sizes[kept]) / norms[:, None])
