"""Vecchia's approximation: each row is regressed on its nearest earlier rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from spatialcp._covariance.family import Family, Slopes
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.pairs import Pairs, variance_slope
from spatialcp._covariance.parameters import Parameters
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._linalg.operators import Factorised, Operator, densified
from spatialcp._linalg.vecchia import Vecchia, earlier_neighbours
from spatialcp._typing import Array, Matrix

NEIGHBOURS = 20
_CHUNK = 500  # rows whose blocks are built together, in cache
_MOST_CACHED_ROWS = 30_000
_JITTER = 1e-7
_FIELD = "field"
_FIRST, _SECOND = np.triu_indices(NEIGHBOURS + 1, 1)
_OWN = np.arange(NEIGHBOURS + 1)
_PAIR_OF_ENTRY = np.zeros((NEIGHBOURS + 1,) * 2, dtype=np.intp)
_PAIR_OF_ENTRY[_FIRST, _SECOND] = _PAIR_OF_ENTRY[_SECOND, _FIRST] = np.arange(len(_FIRST))


def _squared_between(points: Array, first: Array, second: Array, stretch: Array) -> Array:
    """Along the last axis but one of `points`."""
    axes = np.moveaxis(points @ stretch, -1, 0)
    return np.asarray(sum((x.take(first, axis=-1) - x.take(second, axis=-1)) ** 2 for x in axes))


class VecchiaFamily(Family):
    """Neighbours are the nearest under the stretch of `like`, and stay so.

    A row's block holds its neighbours, padded with -1, and then itself.
    """

    def __init__(self, layout: Layout, like: Parameters) -> None:
        super().__init__(layout)
        self.order = shuffled_order(layout.separated)
        self._points = layout.points[self.order]
        stretched = layout.apart(layout.points @ layout.stretch(like))[self.order]
        neighbours = earlier_neighbours(snapped(stretched), NEIGHBOURS)
        own = np.arange(len(layout), dtype=np.int32)
        self._blocks = np.column_stack([np.sort(neighbours, axis=1), own])

    @cached_property
    def _distinct_pairs(self) -> tuple[Pairs, Array]:
        """Blocks overlap, so about a fifth of their pairs are distinct."""
        n, blocks = len(self._blocks), np.maximum(self._blocks, 0)
        keys, of_block = np.unique(blocks[:, _FIRST] * n + blocks[:, _SECOND], return_inverse=True)
        squared = partial(_squared_between, self._points, *np.divmod(keys, n))
        return Pairs(self.layout, squared), of_block.reshape(n, -1).astype(np.int32)

    def _chunks(
        self, parameters: Parameters, names: Sequence[str] = ()
    ) -> Iterator[tuple[Array, dict[str, Array]]]:
        """Blocks with their fields' matrices: that of the _FIELD, and its slopes in `names`."""

        def evaluated(pairs: Pairs) -> dict[str, Array]:
            return {_FIELD: pairs.covariances(parameters)} | pairs.slopes(parameters, names)

        n = len(self._blocks)
        variances = {name: variance_slope(parameters, name) for name in names}
        variances[_FIELD] = parameters["sill"] + parameters.get("shift", 0.0)
        distinct = evaluated(self._distinct_pairs[0]) if n <= _MOST_CACHED_ROWS else None
        for start in range(0, n, _CHUNK):
            blocks = self._blocks[start : start + _CHUNK]
            if distinct is None:
                squared = partial(_squared_between, self._points[blocks], _FIRST, _SECOND)
                values = evaluated(Pairs(self.layout, squared))
            else:
                positions = self._distinct_pairs[1][start : start + _CHUNK]
                values = {name: pairs.take(positions) for name, pairs in distinct.items()}
            links = self.layout.links(self.order[blocks])
            if start == 0:
                present = (blocks[:, :, None] >= 0) & (blocks[:, None] >= 0) | np.eye(
                    len(_OWN), dtype=bool
                )
                links = present if links is None else links * present
            matrices = {}
            for name, pairs in values.items():
                matrices[name] = matrix = pairs.take(_PAIR_OF_ENTRY, axis=1)
                matrix[:, _OWN, _OWN] = variances[name]
                if links is not None:
                    matrix *= links
                matrix[:, _OWN, _OWN] += _JITTER * variances[name]
            yield blocks, matrices

    def _sparse(self, entries: Array) -> Matrix:
        present = self._blocks >= 0
        starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
        return sparse.csr_array(
            (entries[present], self._blocks[present], starts), (len(entries),) * 2
        )

    def at(self, parameters: Parameters) -> Vecchia:
        entries, variances = np.ones(self._blocks.shape), np.empty(len(self._blocks))
        nuggets, field_variances = (
            self.layout.nuggets(parameters),
            self.layout.field_variances(parameters),
        )
        for blocks, fields in self._chunks(parameters):
            rows, matrices = blocks[:, -1], fields[_FIELD]
            matrices[:, _OWN, _OWN] += nuggets[self.order[blocks]]
            entries[rows, :-1] = -np.linalg.solve(matrices[:, :-1, :-1], matrices[:, :-1, -1:])[
                ..., 0
            ]
            variances[rows] = np.einsum("ij,ij->i", entries[rows], matrices[:, -1])
        sd = np.sqrt(np.maximum(variances, _JITTER * field_variances.max()))[:, None]
        on_rows = partial(_on_rows, self.layout, parameters)
        return Vecchia(self.order, self._sparse(entries), sd, field_variances + nuggets, on_rows)

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        """A row v of the innovations solves M v = (0, ..., 0, sd²), M being its block's matrix."""
        assert isinstance(at, Vecchia)
        nuggets, diagonals = (
            self.layout.nuggets(parameters),
            self.layout.nugget_slopes(parameters, names),
        )
        innovations = np.zeros(self._blocks.shape)
        innovations[self._blocks >= 0] = at.innovations.data
        entries = {name: np.zeros(self._blocks.shape) for name in names}
        is_whole_field = {"sill": _FIELD} if "shift" not in parameters else {}
        others = [name for name in names if name not in diagonals and name not in is_whole_field]
        for blocks, fields in self._chunks(parameters, others):
            rows, given = blocks[:, -1], self.order[blocks]
            own, sd = innovations[rows], at.sd[rows]
            moved = np.zeros((*own.shape, len(names)))
            for k, name in enumerate(names):
                if name in diagonals:
                    moved[..., k] = diagonals[name][given] * own
                elif (slope := fields.get(is_whole_field.get(name, name))) is not None:
                    moved[..., k] = (slope @ own[..., None])[..., 0]
            fields[_FIELD][:, _OWN, _OWN] += nuggets[given]
            change = -own[..., None] * (own[:, None] @ moved) / (2 * sd[..., None] ** 2)
            change[:, :-1] -= np.linalg.solve(fields[_FIELD][:, :-1, :-1], moved[:, :-1])
            for k, name in enumerate(names):
                entries[name][rows] = change[..., k] / sd
        return _VecchiaSlopes(at, {name: self._sparse(entries.pop(name)) for name in names})


def _on_rows(layout: Layout, parameters: Parameters, rows: Array) -> Vecchia:
    return VecchiaFamily(layout.subset(rows), parameters).at(parameters)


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
        return self._family.layout.field_variances(self._parameters) + self._nugget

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
