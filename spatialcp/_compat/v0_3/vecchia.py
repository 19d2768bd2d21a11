"""The inverse of a covariance of many sites, by Vecchia's approximation."""

import numpy as np
from scipy import sparse

from spatialcp._covariance.kernel import LagTable, field_covariance
from spatialcp._covariance.parameters import Parameters
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._linalg.vecchia import earlier_neighbours
from spatialcp._typing import Array

_NEIGHBOURS = 20
_JITTER = 1e-7  # of the field's variance
_SITES_AT_ONCE = 2_000


def inverse_times(columns: Array, points: Array, nuggets: Array, parameters: Parameters) -> Array:
    """Each site is regressed on its nearest earlier ones, in a fixed random order."""
    order = shuffled_order(points)
    earlier = earlier_neighbours(snapped(points[order]), _NEIGHBOURS)
    is_present = np.column_stack([earlier >= 0, np.ones(len(points), dtype=bool)])
    blocks = np.column_stack([order[earlier], order])
    parts = np.array_split(np.arange(len(points)), len(points) // _SITES_AT_ONCE + 1)
    entries = np.concatenate(
        [
            _whitening(points[blocks[part]], nuggets[blocks[part]], is_present[part], parameters)
            for part in parts
        ]
    )
    rows, _ = np.nonzero(is_present)
    whitener = sparse.csr_array((entries[is_present], (rows, blocks[is_present])))
    return np.asarray(whitener.T @ (whitener @ columns))


def _whitening(points: Array, nuggets: Array, is_present: Array, parameters: Parameters) -> Array:
    """For each block, the weights that make white noise of its last site."""
    lags = LagTable(np.linalg.norm(points[:, :, None] - points[:, None], axis=-1))
    sill = parameters["sill"]
    matrices = lags.interpolate(field_covariance(lags.nodes, parameters), sill)
    matrices *= is_present[:, :, None] & is_present[:, None]
    own = np.arange(_NEIGHBOURS + 1)
    matrices[:, own, own] = sill * (1 + _JITTER) + nuggets
    last = np.linalg.inv(matrices)[:, -1]
    return np.asarray(last / np.sqrt(last[:, -1:]))
