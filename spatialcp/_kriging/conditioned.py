"""Predict a new measurement anywhere from a fitted trend and Matérn: universal kriging.

With few sites it is exact. With many, the trend comes from a subset, and the field from tiles.
With very many, the sites themselves and a fold's held-out rows have quicker ways.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialcp._covariance.parameters import LEAST_NUGGET, field_variance
from spatialcp._fitting.problem import MOST_FIT_ROWS
from spatialcp._geometry import informative_subset
from spatialcp._kriging.effects import Effects, effects_of
from spatialcp._kriging.kriging import Kriging
from spatialcp._kriging.merged import Merged, merged
from spatialcp._kriging.moments import Moments
from spatialcp._kriging.nearest import screened
from spatialcp._kriging.site_covariance import SiteCovariance
from spatialcp._kriging.tiles import Cover, Tiles
from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.threads import in_threads
from spatialcp._progress import advance
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_CHUNK = 8_000  # places or rows whose trend's basis is held at once
_PIECE = 400  # places whose covariances with a tile's nodes fit in cache
MOST_SITES = 30_000  # whose basis can be kept, and whose pairs can all be summed
_SHARED = ("_nuggets", "sites", "tiles", "_covariance", "_trend_rows", "effects")


def _parts(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


@stored_record("kriged rows")
class Conditioned:
    """Kriging from some rows. Predictions are of the lasting part, free of the nugget."""

    kriging: Kriging
    design: Array
    points: Array
    nuggets: Array
    values: Array

    def subset(self, rows: Array) -> "Conditioned":
        return Conditioned(
            kriging=self.kriging,
            design=self.design[rows],
            points=self.points[rows],
            nuggets=self.nuggets[rows],
            values=self.values[rows],
        )

    def with_values(self, values: Array) -> "Conditioned":
        """The same rows, and all the factorisations that their values do not enter."""
        other = replace(self, values=values)
        vars(other).update({name: getattr(self, name) for name in _SHARED})
        return other

    @cached_property
    def _nuggets(self) -> Array:
        total = field_variance(self.kriging.parameters) + self.nuggets.mean()
        return np.maximum(self.nuggets, LEAST_NUGGET * total)

    @cached_property
    def sites(self) -> Merged:
        return merged(self.kriging, self.points, self._nuggets)

    @cached_property
    def tiles(self) -> Tiles:
        kriging = self.kriging
        return Tiles(
            self.sites.points, self.sites.nuggets, kriging.covariances, exact=kriging.dense
        )

    @cached_property
    def _covariance(self) -> SiteCovariance:
        return SiteCovariance(self.sites.points, self.sites.nuggets, self.kriging.parameters)

    @property
    def _has_shortcuts(self) -> bool:
        """With fewer sites, all their tiles can be kept."""
        is_large = len(self.sites.points) > MOST_FIT_ROWS and not self.kriging.dense
        return is_large and field_variance(self.kriging.parameters) > 0

    @cached_property
    def _trend_rows(self) -> Array:
        if self.kriging.dense:
            return np.arange(len(self.values))
        return informative_subset(self.kriging.placed(self.points), MOST_FIT_ROWS)

    @cached_property
    def effects(self) -> Effects:
        """From the `_trend_rows`."""
        rows = self._trend_rows
        nuggets = self._nuggets[rows]
        sites = self.sites
        tiles = self.tiles
        if len(rows) < len(self.values):
            sites = merged(self.kriging, self.points[rows], nuggets)
            tiles = Tiles(sites.points, sites.nuggets, self.kriging.covariances, exact=False)
        return effects_of(self.kriging, self.design[rows], nuggets, sites, exact=tiles.whole)

    @cached_property
    def _coefficients(self) -> Array:
        return np.asarray(self.effects.weights.T @ self.values[self._trend_rows])

    def trend(self, design: Array) -> Array:
        return self.kriging.trend(design, self._coefficients)

    @cached_property
    def _residuals(self) -> Array:
        """Of each site."""
        return np.asarray(self.sites.means @ (self.values - self.trend(self.design)))

    @cached_property
    def _node_residuals(self) -> Array:
        return self.tiles.at_nodes(self._residuals)

    @cached_property
    def _field_at_sites(self) -> Array:
        return self._covariance.smoothed(self._residuals)

    @cached_property
    def _node_basis(self) -> Array:
        means = self.sites.means.tocsc()
        basis = self.kriging.trend.basis
        parts = _parts(len(self.values), _CHUNK)
        at_sites = sum(means[:, part] @ basis(self.design[part]) for part in parts)
        return self.tiles.at_nodes(np.asarray(at_sites))

    @cached_property
    def _node_design(self) -> Array:
        return self.tiles.at_nodes(np.asarray(self.sites.means @ self.design))

    def basis_at(self, nodes: Array) -> Array:
        """The trend's. With very many sites it adds little variance, and mean features will do."""
        if len(self.sites.points) <= MOST_SITES:
            return np.asarray(self._node_basis[nodes])
        return self.kriging.trend.basis(self._node_design[nodes])

    def mean(self, design: Array, points: Array, *, held_out: bool = False) -> Array:
        placed = self.kriging.placed(points)
        mean = np.empty(len(design))
        is_site = np.zeros(len(design), dtype=bool)
        if self._has_shortcuts and not held_out:
            is_site, means = self._means_at_sites(design, placed)
            mean[is_site] = means
        rest = np.flatnonzero(~is_site) if is_site.any() else slice(None)
        krige = partial(self._held_out if held_out else self.tiled, with_variance=False)
        mean[rest] = self._in_chunks(krige, design[rest], placed[rest]).mean
        return mean

    def moments(self, design: Array, points: Array, *, held_out: bool = False) -> Moments:
        """Places that are `held_out` of the rows need not lie on one seamless surface."""
        placed = self.kriging.placed(points)
        moments = self._in_chunks(self._held_out if held_out else self.tiled, design, placed)
        if self._has_shortcuts and not held_out:
            is_site, means = self._means_at_sites(design, placed)
            moments.mean[is_site] = means
        return moments

    def _means_at_sites(self, design: Array, placed: Array) -> tuple[Array, Array]:
        """Which places are sites, and their means."""
        tree = self.tiles.tree
        rounding = 1e-12 * np.max(tree.maxes - tree.mins)
        sites = np.asarray(tree.query(placed, distance_upper_bound=rounding)[1])
        is_site = sites < tree.n
        if not is_site.any():
            return is_site, np.empty(0)
        return is_site, self.trend(design[is_site]) + self._field_at_sites[sites[is_site]]

    def _in_chunks(
        self, krige: Callable[[Array, Array], Moments], design: Array, placed: Array
    ) -> Moments:
        found = np.zeros((3, len(design)))
        order = np.arange(len(design))
        if len(design) > _CHUNK and not self.tiles.whole:
            # Places that are kriged together should lie together, so as to share tiles.
            order = KDTree(placed, leafsize=_PIECE, compact_nodes=False).indices
        chunks = np.array_split(order, len(order) // _CHUNK + 1) if len(order) else []
        _ = self._residuals  # or else each thread would work them out
        kriged = in_threads(lambda chunk: krige(design[chunk], placed[chunk]), chunks)
        for moments, chunk in zip(kriged, chunks, strict=True):
            found[:, chunk] = moments
            advance(len(chunk), "places")
        return Moments(*found)

    def _held_out(self, design: Array, placed: Array, with_variance: bool = True) -> Moments:
        if not self._has_shortcuts:
            return self.tiled(design, placed, with_variance)
        near = screened(placed, self.tiles.tree, self.sites.nuggets, self.kriging.covariances)
        found = np.zeros((3, len(design)))
        unmet = self.kriging.trend.basis(design[near.places])
        mean = unmet @ self._coefficients + near.weights @ self._residuals
        if with_variance:
            used = np.unique(near.weights.indices)
            unmet -= near.weights[:, used] @ self.basis_at(used)
        found[:, near.places] = self._with_variances(mean, near.explained, unmet, with_variance)
        rest = np.delete(np.arange(len(design)), near.places)
        if len(rest):
            found[:, rest] = self.tiled(design[rest], placed[rest], with_variance)
        return Moments(*found)

    def tiled(
        self,
        design: Array,
        placed: Array,
        with_variance: bool = True,
        covers: Callable[[Array], Iterator[Cover]] | None = None,
    ) -> Moments:
        """At isotropic places, from the tiles over them, or from any that `covers` gives."""
        covers = covers or self.tiles.over
        covariances = self.kriging.covariances
        unmet = np.ascontiguousarray(self.kriging.trend.basis(design))
        mean = unmet @ self._coefficients
        explained = np.zeros(len(design))
        for tile, places, shares in covers(placed) if covariances.variance else ():
            dual = tile.solve(self._node_residuals[tile.nodes])
            basis = tile.solve(self.basis_at(tile.nodes)) if with_variance else None
            for piece in _parts(len(places), _PIECE):
                at = places[piece]
                share = shares[piece]
                towards = covariances(placed[at], tile.points)
                mean[at] += share * (towards @ dual)
                if basis is not None:
                    explained[at] += share * tile.explained(towards)
                    unmet[at] -= share[:, None] * (towards @ basis)
        return self._with_variances(mean, explained, unmet, with_variance)

    def _with_variances(self, mean: Array, explained: Array, unmet: Array, wanted: bool) -> Moments:
        """`unmet` is the places' trend basis, less what their weights take from the sites'."""
        spread = unmet @ self.effects.root if wanted else unmet[:, :0]
        return Moments(
            mean=mean,
            of_field=np.maximum(self.kriging.covariances.variance - explained, 0),
            of_trend=np.einsum("ij,ij->i", spread, spread),
        )

    def trend_smoother(self, design: Array) -> Factors:
        factors = Factors(self.kriging.trend.basis(design), self.effects.weights)
        return factors.spread_over(self._trend_rows, len(self.values))

    def smoother(self, design: Array, points: Array) -> Factors:
        """Of `mean`, for dense kriging."""
        tile = self.tiles.whole
        assert tile is not None
        towards = self.kriging.covariances(self.kriging.placed(points), tile.points)
        weights = towards @ tile.whitener.T @ tile.whitener
        basis, to_effects = self.trend_smoother(design)
        matrix = weights @ self.sites.means + (basis - weights @ self._node_basis) @ to_effects.T
        return Factors(np.asarray(matrix), sparse.eye_array(len(self.values), format="csr"))
