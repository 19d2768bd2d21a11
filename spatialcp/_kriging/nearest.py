"""Krige places one by one from their nearest sites, where those screen off all the rest.

A fold's held-out rows are too thinly spread to share tiles, but most have sites close all round.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialcp._kriging.lookup import Lookup
from spatialcp._linalg.vecchia import factorise, solve_lower, solve_upper, squared_distances
from spatialcp._typing import Array, Matrix

_NEAREST = 24
_LOPSIDED = 0.5  # of the furthest one's distance: how far off their centre is, at a straight edge
_NEGLIGIBLE = 0.005  # of the error's variance; all further sites then gain about 1% at most
_STACKED = 256  # systems, which fit in cache
_LOWER = np.tril_indices(_NEAREST)


class Screened(NamedTuple):
    """The positions of those places, their weights on the sites, and the variance explained."""

    places: Array
    weights: Matrix
    explained: Array


def screened(places: Array, sites: KDTree, nuggets: Array, field: Lookup) -> Screened:
    """Those of `places` that have sites all round, and no need of more."""
    distances, nearest = map(np.asarray, sites.query(places, _NEAREST))
    off_centre = np.linalg.norm(sites.data[nearest].mean(axis=1) - places, axis=1)
    surrounded = np.flatnonzero(off_centre < _LOPSIDED * distances[:, -1])
    nearest = nearest[surrounded]
    towards = field.of_squared(distances[surrounded] ** 2)
    halves = np.empty(nearest.shape)
    weights = np.empty(nearest.shape)
    for start in range(0, len(surrounded), _STACKED):
        part = slice(start, start + _STACKED)
        factors = _factors(nearest[part].T, sites.data, nuggets, field)
        half = solve_lower(factors, towards[part].T.copy())
        halves[part] = half.T
        weights[part] = solve_upper(factors, half).T
    explained = (halves**2).sum(axis=1)
    errors = field.variance - explained + nuggets[nearest].mean(axis=1)
    # If even the outer sites pass on much noise, more of them would average it away.
    outer_noise = (weights**2 * nuggets[nearest])[:, _NEAREST // 2 :].sum(axis=1)
    is_screened = outer_noise < _NEGLIGIBLE * errors
    count = is_screened.sum()
    entries = (
        weights[is_screened].ravel(),
        nearest[is_screened].ravel(),
        _NEAREST * np.arange(count + 1),
    )
    return Screened(
        places=surrounded[is_screened],
        weights=sparse.csr_array(entries, shape=(count, sites.n)),
        explained=explained[is_screened],
    )


def _factors(members: Array, points: Array, nuggets: Array, field: Lookup) -> Array:
    """Stacked along the last axis, as `members` are."""
    squares = squared_distances(points[members], *_LOWER)
    matrices = np.empty((_NEAREST, *members.shape))
    matrices[_LOWER] = field.of_squared(squares)
    matrices[np.diag_indices(_NEAREST)] += nuggets[members]
    return factorise(matrices, least_pivots=nuggets[members].min(axis=0) / 2)
