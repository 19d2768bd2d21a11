"""Vecchia's approximation: each row is regressed on its nearest earlier rows.

That gives a sparse inverse Cholesky factor, so every operation costs O(n).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from spatialcp._covariance.family import NUGGET, Family, Layout, Parameters, Slopes
from spatialcp._covariance.forms import Covariance, Operator, densified, probe_count, random_probes
from spatialcp._covariance.kernel import LagTable
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._typing import Array, Matrix

NEIGHBOURS = 20
_CHUNK = 500  # rows whose blocks are built together, in cache
_MOST_CACHED_ROWS = 50_000
_JITTER = 1e-7


def earlier_neighbours(points: Array, count: int) -> Array:
    """The `count` nearest earlier rows of each row, padded with -1."""
    n = len(points)
    found = np.full((n, count), -1, dtype=np.int32)
    start = min(count + 1, n)
    for row in range(1, start):
        found[row, :row] = np.arange(row)
    while start < n:
        stop = min(n, start + start // 2)
        tree = KDTree(points[:stop], balanced_tree=False)
        # Querying in the tree's own order keeps its memory accesses local.
        rows = tree.indices[tree.indices >= start]
        for pending in np.array_split(rows, len(rows) // 50_000 + 1):
            asked = 2 * count
            while len(pending):
                near = np.asarray(tree.query(points[pending], k=min(asked, stop))[1])
                earlier = near < pending[:, None]
                enough = earlier.sum(axis=1) >= count
                keep = earlier & (earlier.cumsum(axis=1) <= count) & enough[:, None]
                found[pending[enough]] = near[keep].reshape(-1, count)
                pending, asked = pending[~enough], 2 * asked
        start = stop
    return found


class VecchiaFamily(Family):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.order = shuffled_order(layout.points)
        self._ordered = layout.subset(self.order)
        neighbours = earlier_neighbours(snapped(self._ordered.points), NEIGHBOURS)
        own = np.arange(len(layout), dtype=np.int32)
        self._blocks = np.column_stack([np.sort(neighbours, axis=1), own])
        self._pairs = np.triu_indices(NEIGHBOURS + 1, 1)
        self._pair_of_entry = np.zeros((NEIGHBOURS + 1,) * 2, dtype=np.intp)
        self._pair_of_entry[self._pairs] = np.arange(len(self._pairs[0]))
        self._pair_of_entry += self._pair_of_entry.T
        self._cached = list(self._lag_tables()) if len(layout) <= _MOST_CACHED_ROWS else None

    def _lag_tables(self) -> Iterator[tuple[Array, LagTable]]:
        first, second = self._pairs
        for start in range(0, len(self._blocks), _CHUNK):
            blocks = self._blocks[start : start + _CHUNK]
            squared = np.zeros((len(blocks), len(first)))
            for axis in self._ordered.points.T:
                local = axis[blocks]
                squared += (local.take(first, axis=1) - local.take(second, axis=1)) ** 2
            yield blocks, LagTable(np.sqrt(squared))

    def _block_matrices(self, blocks: Array, lags: LagTable, parameters: Parameters) -> Array:
        sill, range_, smoothness, nugget = parameters
        pairs = sill * lags.correlation(range_, smoothness)
        matrices = pairs.take(self._pair_of_entry, axis=1)
        if self._ordered.loadings is not None:
            loadings = self._ordered.loadings[blocks]
            matrices *= loadings @ loadings.transpose(0, 2, 1)
        if blocks[0, 0] < 0:
            present = blocks >= 0
            matrices *= present[:, :, None] & present[:, None, :]
        diagonal = np.arange(NEIGHBOURS + 1)
        matrices[:, diagonal, diagonal] = (
            sill * (1 + _JITTER) + nugget * self._ordered.nugget_shape[blocks]
        )
        return matrices

    def at(self, parameters: Parameters) -> "Vecchia":
        n = len(self._blocks)
        entries, variances = np.ones(self._blocks.shape), np.empty(n)
        for blocks, lags in self._cached or self._lag_tables():
            matrices = self._block_matrices(blocks, lags, parameters)
            weights = np.linalg.solve(matrices[:, :-1, :-1], matrices[:, :-1, -1:])[..., 0]
            rows = blocks[:, -1]
            entries[rows, :-1] = -weights
            explained = np.einsum("ij,ij->i", weights, matrices[:, -1, :-1])
            variances[rows] = np.maximum(matrices[:, -1, -1] - explained, _JITTER * parameters.sill)
        present = self._blocks >= 0
        starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
        innovations = sparse.csr_array(
            (entries[present], self._blocks[present], starts), shape=(n, n)
        )
        return Vecchia(
            self.layout, parameters, self.order, innovations, np.sqrt(variances)[:, None]
        )

    def slopes(self, parameters: Parameters, covariance: Covariance) -> Slopes:
        assert isinstance(covariance, Vecchia)
        factor = covariance.inverse_factor()
        slopes = []
        for index in range(4):
            step = 1e-5 * (float(covariance.sd.min()) ** 2 if index == NUGGET else 1.0)
            moved = self.at(parameters.shifted(index, step)).inverse_factor()
            moved.data = (moved.data - factor.data) / step
            slopes.append(moved)
        return _VecchiaSlopes(covariance, slopes)


@dataclass(frozen=True, eq=False)
class Vecchia(Covariance):
    """``innovations @ x[order] / sd`` is white noise; whitened rows are in `order`."""

    layout: Layout
    parameters: Parameters
    order: Array
    innovations: Matrix
    sd: Array

    @cached_property
    def diagonal(self) -> Array:
        return self.parameters.sill + self.parameters.nugget * self.layout.nugget_shape

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self.sd).sum())

    def inverse_factor(self) -> Matrix:
        factor = self.innovations.copy()
        factor.data /= np.repeat(self.sd[:, 0], np.diff(factor.indptr))
        return factor

    def restore_order(self, ordered: Array) -> Array:
        restored = np.empty_like(ordered)
        restored[self.order] = ordered
        return restored

    def multiply(self, columns: Matrix) -> Array:
        return self.colour(self.colour_transposed(densified(columns)[self.order]))

    def colour(self, columns: Array) -> Array:
        return self.restore_order(
            spsolve_triangular(self.innovations, self.sd * columns, unit_diagonal=True)
        )

    def colour_transposed(self, ordered: Array) -> Array:
        return self.sd * np.asarray(
            spsolve_triangular(self.innovations.T, ordered, lower=False, unit_diagonal=True)
        )

    def whiten(self, columns: Array) -> Array:
        return np.asarray(self.innovations @ columns[self.order]) / self.sd

    def whiten_transposed(self, columns: Array) -> Array:
        return self.restore_order(self.innovations.T @ (columns / self.sd))

    def probes(self) -> Array:
        return random_probes(self.order, probe_count(len(self.order)))

    def subset(self, rows: Array) -> "Vecchia":
        return VecchiaFamily(self.layout.subset(rows)).at(self.parameters)


class FieldPlusNugget(Operator):
    """Vecchia's approximation to the field alone, with the nugget added exactly.

    Noisy neighbours screen off distant rows badly, so approximating the sum can
    misjudge the variance of a broad average twofold. Only the sum has a sparse factor.
    """

    def __init__(self, family: VecchiaFamily, parameters: Parameters) -> None:
        self._family, self._parameters = family, parameters
        self._nugget = parameters.nugget * family.layout.nugget_shape

    @cached_property
    def _field(self) -> Vecchia:
        return self._family.at(self._parameters._replace(nugget=0.0))

    @cached_property
    def factorised(self) -> Vecchia:
        return self._family.at(self._parameters)

    @cached_property
    def diagonal(self) -> Array:
        return self._parameters.sill + self._nugget

    def multiply(self, columns: Matrix) -> Array:
        columns = densified(columns)
        return self._field.multiply(columns) + self._nugget[:, None] * columns

    def probes(self) -> Array:
        return self._field.probes()


@dataclass(frozen=True)
class _VecchiaSlopes(Slopes):
    """With U = inv(L), C_k = -L (U_k L + L' U_k') L'."""

    covariance: Vecchia
    factor_slopes: list[Matrix]

    def multiply(self, columns: Array) -> list[Array]:
        vecchia = self.covariance
        half = vecchia.colour_transposed(densified(columns)[vecchia.order])
        whole = vecchia.colour(half)[vecchia.order]
        return [
            -vecchia.colour(slope @ whole + vecchia.colour_transposed(slope.T @ half))
            for slope in self.factor_slopes
        ]

    def projected_traces(self, whitened_basis: Array) -> Array:
        vecchia = self.covariance
        pattern = vecchia.innovations
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        # Entries of E E' L' - L', needed only where the factor is not zero.
        entries = -vecchia.sd[rows, 0] * (pattern.indices == rows)
        if whitened_basis.size:
            basis = vecchia.colour(whitened_basis)[vecchia.order]
            for start in range(0, len(rows), _CHUNK):
                part = slice(start, start + _CHUNK)
                entries[part] += np.einsum(
                    "ij,ij->i", whitened_basis[rows[part]], basis[pattern.indices[part]]
                )
        return 2 * np.array([entries @ slope.data for slope in self.factor_slopes])
