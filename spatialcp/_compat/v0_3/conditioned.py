"""Predict a new measurement anywhere from a fitted trend and Matérn: universal kriging.

With few sites it is exact. With many, the trend comes from a subset, and the field at
each place from the sites around it.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialcp._compat.v0_3.moments import Moments
from spatialcp._compat.v0_3.tiles import Tiles
from spatialcp._compat.v0_3.vecchia import inverse_times
from spatialcp._covariance.parameters import LEAST_NUGGET, Parameters, field_variance
from spatialcp._fitting.trend import Trend
from spatialcp._geometry import informative_subset, site_numbers
from spatialcp._kriging.lookup import Lookup
from spatialcp._linalg.operators import Dense
from spatialcp._linalg.threads import in_threads
from spatialcp._progress import advance, stage
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Matrix

_MOST_TREND_ROWS = 12_000
_FAINT = 1e-9  # a precision that is felt only where the rows say nothing
_CHUNK = 8_000  # places or rows whose trend's basis is held at once
_PIECE = 400  # places whose covariances with a tile's sites fit in cache
_MOST_SITES = 30_000  # whose basis can be kept, and whose pairs can all be summed


def _parts(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


@stored_record("0.3 kriging")
class Kriging:
    """Unless `blended`, each place is kriged from its nearest rows, as in version 0.2."""

    trend: Trend
    variances: Array
    parameters: Parameters
    centre: Array
    stretch: Array
    dense: bool
    blended: bool = False

    def placed(self, points: Array) -> Array:
        return np.asarray((points - self.centre) @ self.stretch)

    @cached_property
    def covariances(self) -> Lookup:
        return Lookup(self.parameters)


class _System(NamedTuple):
    """The trend's effects are ``to_effects.T @ values[rows]``, with covariance root @ root.T."""

    rows: Array
    to_effects: Array
    root: Array


class _Merged(NamedTuple):
    """Rows at one site tell of the field only through their weighted mean, ``means @ values``."""

    of_rows: Array
    means: Matrix
    points: Array
    nuggets: Array


@stored_record("0.3 kriged rows")
class Conditioned:
    """Kriging from some rows. Predictions are of the lasting part, free of the nugget."""

    kriging: Kriging
    design: Array
    points: Array
    nuggets: Array
    values: Array

    @cached_property
    def _nuggets(self) -> Array:
        return np.maximum(
            self.nuggets, LEAST_NUGGET * (self.kriging.parameters["sill"] + self.nuggets.mean())
        )

    def _sites_of(self, rows: Array) -> _Merged:
        points = self.points[rows]
        precisions = 1 / self._nuggets[rows]
        each = np.arange(len(rows))
        numbers = site_numbers(points) if self.kriging.blended else each
        totals = np.bincount(numbers, precisions)
        means = sparse.csr_array((precisions / totals[numbers], (numbers, each)))
        placed = self.kriging.placed(points[means.indices[means.indptr[:-1]]])
        return _Merged(numbers, means, placed, 1 / totals)

    @cached_property
    def _sites(self) -> _Merged:
        return self._sites_of(np.arange(len(self.values)))

    @cached_property
    def _tiles(self) -> Tiles:
        kriging = self.kriging
        sites = self._sites
        return Tiles(
            sites.points, sites.nuggets, kriging.covariances, kriging.dense, kriging.blended
        )

    @cached_property
    def _system(self) -> _System:
        kriging = self.kriging
        rows = np.arange(len(self.values))
        if not kriging.dense:
            rows = informative_subset(kriging.placed(self.points), _MOST_TREND_ROWS)
        sites = self._sites_of(rows)
        parameters = kriging.parameters | {"nugget": 1.0}
        basis = kriging.trend.basis(self.design[rows])
        sds = np.sqrt(self._nuggets[rows, None])
        means = sites.means @ basis
        weighted = self._inverse_times(means, sites)
        within = (basis - means[sites.of_rows]) / sds
        # A level that these rows lack leaves a direction undetermined. A faint prior, on all
        # but the constant that comes first, predicts such a row as the others' mean.
        faint = np.full(basis.shape[1], _FAINT / (parameters["sill"] + self._nuggets.mean()))
        faint[:1] = 0
        precision = means.T @ weighted + within.T @ within
        precision += np.diag(np.maximum(1 / kriging.variances, faint))
        scales = np.sqrt(precision.diagonal()) + 1e-300
        sizes, axes = np.linalg.eigh(precision / np.outer(scales, scales))
        kept = sizes > 1e-14 * sizes.max(initial=0)
        root = axes[:, kept] / np.sqrt(sizes[kept]) / scales[:, None]
        return _System(rows, (sites.means.T @ weighted + within / sds) @ root @ root.T, root)

    def _inverse_times(self, columns: Array, sites: _Merged) -> Array:
        parameters = self.kriging.parameters
        if not parameters["sill"]:
            return np.asarray(columns / sites.nuggets[:, None])
        if not self._tiles.whole:
            return inverse_times(columns, sites.points, sites.nuggets, parameters)
        matrix = self.kriging.covariances(sites.points, sites.points) + np.diag(sites.nuggets)
        whitener = Dense(matrix).inverse_factor
        return np.asarray(whitener.T @ (whitener @ columns))

    @cached_property
    def _effects(self) -> Array:
        return np.asarray(self._system.to_effects.T @ self.values[self._system.rows])

    def trend(self, design: Array) -> Array:
        return self.kriging.trend(design, self._effects)

    @cached_property
    def _residuals(self) -> Array:
        """Of each site."""
        return np.asarray(self._sites.means @ (self.values - self.trend(self.design)))

    @cached_property
    def _basis(self) -> Array:
        """Of each site."""
        parts = np.array_split(np.arange(len(self._sites.points)), len(self.values) // _CHUNK + 1)
        return np.vstack([self._mean_basis(sites) for sites in parts])

    def _mean_basis(self, sites: Array) -> Array:
        means = self._sites.means[sites]
        terms = means.data[:, None] * self.kriging.trend.basis(self.design[means.indices])
        return np.add.reduceat(terms, means.indptr[:-1])

    def _basis_at(self, sites: Array) -> Array:
        is_kept = len(self._sites.points) <= _MOST_SITES
        return self._basis[sites] if is_kept else self._mean_basis(sites)

    def mean(self, design: Array, points: Array) -> Array:
        return self.moments(design, points, with_variance=False).mean

    def moments(self, design: Array, points: Array, with_variance: bool = True) -> Moments:
        found = np.zeros((3, len(design)))
        placed = self.kriging.placed(points)
        # Places that are kriged together should lie together, so as to share tiles.
        is_tiled = len(design) > _CHUNK and not self._tiles.whole
        order = KDTree(placed, _PIECE, False).indices if is_tiled else np.arange(len(design))
        chunks = [order[part] for part in _parts(len(order), _CHUNK)]
        task = partial(self._moments, design, placed, self._residuals, with_variance)
        for moments, chunk in zip(in_threads(task, chunks), chunks, strict=True):
            found[:, chunk] = moments
            advance(len(chunk), "places")
        return Moments(*found)

    def _moments(
        self, design: Array, placed: Array, residuals: Array, with_variance: bool, chunk: Array
    ) -> Moments:
        kriging = self.kriging
        placed = placed[chunk]
        sill = field_variance(self.kriging.parameters)
        unmet = np.ascontiguousarray(kriging.trend.basis(design[chunk]))
        mean = unmet @ self._effects
        explained = np.zeros(len(chunk))
        for (sites, whitener), places, shares in self._tiles.over(placed) if sill else ():
            around = self._sites.points[sites]
            dual = whitener @ residuals[sites] @ whitener
            basis = whitener @ self._basis_at(sites) if with_variance else None
            for piece in _parts(len(places), _PIECE):
                at = places[piece]
                share = shares[piece]
                towards = kriging.covariances(placed[at], around)
                mean[at] += share * (towards @ dual)
                if basis is not None:
                    half = towards @ whitener.T
                    explained[at] += share * np.einsum("ij,ij->i", half, half)
                    unmet[at] -= share[:, None] * (half @ basis)
        spread = unmet @ self._system.root if with_variance else unmet[:, :0]
        return Moments(mean, np.maximum(sill - explained, 0), np.einsum("ij,ij->i", spread, spread))

    def shared_variance(self, design: Array, points: Array, sizes: Array) -> float:
        """The covariances of kriging's errors, of these `sizes`, summed over pairs of places."""
        if self.kriging.blended and len(self._sites.points) > _MOST_SITES:
            return self._unblended.shared_variance(design, points, sizes)
        with stage("", "", False):
            variances = sum(self.moments(design, points)[1:])
        scales = sizes / np.sqrt(variances + 1e-300)
        placed = self.kriging.placed(points)
        scales[variances <= LEAST_NUGGET * self._nuggets.mean()] = 0
        on_sites = np.zeros(len(self._sites.points))
        for (sites, whitener), places, shares in self._tiles.over(placed):
            towards = self.kriging.covariances(self._sites.points[sites], placed[places])
            on_sites[sites] += whitener @ (towards @ (shares * scales[places])) @ whitener
        used = np.flatnonzero(on_sites)
        # The field's part of the error is one weighted sum, over the places and the sites.
        both = np.vstack([placed, self._sites.points[used]])
        weights = np.r_[scales, -on_sites[used]]
        total = on_sites**2 @ self._sites.nuggets
        for part in _parts(len(both), _PIECE // 10):
            total += weights[part] @ self.kriging.covariances(both[part], both) @ weights
        unmet = scales @ self.kriging.trend.basis(design) - on_sites[used] @ self._basis_at(used)
        return float(total + np.sum((unmet @ self._system.root) ** 2) - scales**2 @ variances)

    @cached_property
    def _unblended(self) -> "Conditioned":
        """Its errors are correlated alike, and rest on far fewer sites."""
        return replace(self, kriging=replace(self.kriging, blended=False))
