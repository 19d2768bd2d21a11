"""Vecchia's approximation: each row is regressed on its nearest earlier rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from spatialcp._covariance.family import Family, Layout, Slopes
from spatialcp._covariance.kernel import LagTable, field_covariance
from spatialcp._covariance.parameters import PARAMETERS, Parameters, shifted
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._linalg.operators import Factorised, Operator, densified
from spatialcp._linalg.vecchia import Vecchia, earlier_neighbours
from spatialcp._typing import Array, Matrix

NEIGHBOURS = 20
_CHUNK = 500  # rows whose blocks are built together, in cache
_MOST_CACHED_ROWS = 50_000
_JITTER = 1e-7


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
        sill, nugget = parameters["sill"], parameters["nugget"]
        pairs = lags.interpolate(field_covariance(lags.nodes, parameters), sill)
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

    def at(self, parameters: Parameters) -> Vecchia:
        n = len(self._blocks)
        entries, variances = np.ones(self._blocks.shape), np.empty(n)
        for blocks, lags in self._cached or self._lag_tables():
            matrices = self._block_matrices(blocks, lags, parameters)
            weights = np.linalg.solve(matrices[:, :-1, :-1], matrices[:, :-1, -1:])[..., 0]
            rows = blocks[:, -1]
            entries[rows, :-1] = -weights
            explained = np.einsum("ij,ij->i", weights, matrices[:, -1, :-1])
            variances[rows] = matrices[:, -1, -1] - explained
        present = self._blocks >= 0
        starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
        innovations = sparse.csr_array((entries[present], self._blocks[present], starts), (n, n))
        sd = np.sqrt(np.maximum(variances, _JITTER * parameters["sill"]))[:, None]
        diagonal = parameters["sill"] + self.layout.nuggets(parameters)
        on_rows = partial(_on_rows, self.layout, parameters)
        return Vecchia(self.order, innovations, sd, diagonal, on_rows)

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        assert isinstance(at, Vecchia)
        factor, slopes = at.inverse_factor(), {}
        for name in names:
            step = 1e-5 * (1.0 if PARAMETERS[name].logged else float(at.sd.min()) ** 2)
            slopes[name] = self.at(shifted(parameters, name, step)).inverse_factor()
            slopes[name].data = (slopes[name].data - factor.data) / step
        return _VecchiaSlopes(at, slopes)


def _on_rows(layout: Layout, parameters: Parameters, rows: Array) -> Vecchia:
    return VecchiaFamily(layout.subset(rows)).at(parameters)


class FieldPlusNugget(Operator):
    """Vecchia's approximation to the field alone, with the nugget added exactly.

    Noisy neighbours screen off distant rows badly, so approximating the sum can
    misjudge the variance of a broad average twofold. Only the sum has a sparse factor.
    """

    def __init__(self, family: VecchiaFamily, parameters: Parameters) -> None:
        self._family, self._parameters = family, parameters
        self._nugget = family.layout.nuggets(parameters)

    @cached_property
    def _field(self) -> Vecchia:
        return self._family.at(self._parameters | {"nugget": 0.0})

    @cached_property
    def factorised(self) -> Vecchia:
        return self._family.at(self._parameters)

    @cached_property
    def diagonal(self) -> Array:
        return self._parameters["sill"] + self._nugget

    def multiply(self, columns: Matrix) -> Array:
        columns = densified(columns)
        return self._field.multiply(columns) + self._nugget[:, None] * columns

    def probes(self) -> Array:
        return self._field.probes()


@dataclass(frozen=True)
class _VecchiaSlopes(Slopes):
    """With U = inv(L), C_k = -L (U_k L + L' U_k') L'."""

    covariance: Vecchia
    factor_slopes: dict[str, Matrix]

    def multiply(self, columns: Array) -> dict[str, Array]:
        vecchia = self.covariance
        half = vecchia.colour_transposed(densified(columns)[vecchia.order])
        whole = vecchia.colour(half)[vecchia.order]
        return {
            name: -vecchia.colour(slope @ whole + vecchia.colour_transposed(slope.T @ half))
            for name, slope in self.factor_slopes.items()
        }

    def projected_traces(self, whitened_basis: Array) -> dict[str, float]:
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
        return {name: 2 * entries @ slope.data for name, slope in self.factor_slopes.items()}
