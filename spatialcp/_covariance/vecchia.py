"""Vecchia's approximation: each row is regressed on its nearest earlier rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.pairs import Pairs, variance_slope
from spatialcp._covariance.parameters import Parameters, field_variance
from spatialcp._covariance.solver import Slopes, Solver
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._linalg.least_squares import Projection
from spatialcp._linalg.operators import Factorised, Operator, densified
from spatialcp._linalg.vecchia import (
    Vecchia,
    earlier_neighbours,
    factorise,
    solve_lower,
    solve_upper,
)
from spatialcp._typing import Array, Columns, Matrix

NEIGHBOURS = 20  # the cost grows with the cube, and more gain little
_CHUNK = 500  # rows whose blocks are built together, in cache
_MOST_CACHED_ROWS = 12_000  # more are never fitted, so their blocks are built just once
_GATHERED = 16  # rows whose neighbours' trend columns fit in cache
_JITTER = 1e-7  # above the kernel's interpolation error, so that blocks stay definite
_FIELD = "field"
_FIRST, _SECOND = np.triu_indices(NEIGHBOURS + 1, 1)
_OWN = np.arange(NEIGHBOURS + 1)
_PAIR_OF_ENTRY = np.zeros((NEIGHBOURS + 1,) * 2, dtype=np.intp)
_PAIR_OF_ENTRY[_FIRST, _SECOND] = _PAIR_OF_ENTRY[_SECOND, _FIRST] = np.arange(len(_FIRST))


def _squared_between(points: Array, first: Array, second: Array, stretch: Array) -> Array:
    """Along the first axis of `points`."""
    axes = np.moveaxis(points @ stretch, -1, 0).copy()
    return np.asarray(sum((x.take(first, axis=0) - x.take(second, axis=0)) ** 2 for x in axes))


class VecchiaSolver(Solver):
    """Neighbours are the nearest under the stretch of `like`, and stay so.

    A row's block holds its neighbours, padded with -1, and then itself.
    """

    def __init__(self, layout: Layout, like: Parameters) -> None:
        super().__init__(layout)
        self.order = shuffled_order(layout.separated)
        stretched = layout.apart(layout.points @ layout.stretch(like))[self.order]
        neighbours = earlier_neighbours(snapped(stretched), NEIGHBOURS)
        own = np.arange(len(layout), dtype=np.int32)
        self._blocks = np.column_stack([np.sort(neighbours, axis=1), own])
        # Rows that follow each other in a fitted sample share neighbours, which stay in cache.
        self._visits = np.argsort(self.order)

    @cached_property
    def _distinct_pairs(self) -> tuple[Pairs, Array]:
        """Blocks overlap, so about a fifth of their pairs are distinct."""
        n = len(self.order)
        blocks = self.order.astype(np.int32)[self._blocks[self._visits].T]
        keys = (blocks[_FIRST] * n + blocks[_SECOND]).ravel()
        positions, keys = pd.factorize(keys, size_hint=len(keys) // 4)
        squared = partial(_squared_between, self.layout.points, *np.divmod(keys, n))
        return Pairs(self.layout, squared), positions.astype(np.int32).reshape(-1, n)

    def _chunks(
        self, parameters: Parameters, names: Sequence[str] = ()
    ) -> Iterator[tuple[Array, Array, Columns]]:
        """Rows, their blocks' positions in the layout, and the blocks' matrices, stacked last.

        The matrices are that of the _FIELD, and its slopes in `names`.
        """

        def evaluated(pairs: Pairs) -> Columns:
            return {_FIELD: pairs.covariances(parameters)} | pairs.slopes(parameters, names)

        n = len(self._blocks)
        variances = {name: variance_slope(parameters, name) for name in names}
        variances[_FIELD] = field_variance(parameters)
        distinct = evaluated(self._distinct_pairs[0]) if n <= _MOST_CACHED_ROWS else None
        for start in range(0, n, _CHUNK):
            rows = self._visits[start : start + _CHUNK]
            blocks = self._blocks[rows].T.copy()
            given = self.order[blocks]
            if distinct is None:
                squared = partial(_squared_between, self.layout.points[given], _FIRST, _SECOND)
                values = evaluated(Pairs(self.layout, squared))
            else:
                positions = self._distinct_pairs[1][:, start : start + _CHUNK].astype(np.intp)
                values = {name: pairs.take(positions) for name, pairs in distinct.items()}
            links = self.layout.links(given.T)
            short = np.flatnonzero(rows < NEIGHBOURS)
            matrices = {}
            for name, pairs in values.items():
                if len(short):
                    pairs[:, short] *= blocks[:, short][_FIRST] >= 0
                matrices[name] = matrix = pairs.take(_PAIR_OF_ENTRY, axis=0)
                matrix[_OWN, _OWN] = variances[name]
                if links is not None:
                    matrix *= links.T
                matrix[_OWN, _OWN] += _JITTER * variances[name]
            yield rows, given, matrices

    def _sparse(self, entries: Array) -> Matrix:
        present = self._blocks >= 0
        starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
        shape = len(entries), len(entries)
        return sparse.csr_array((entries[present], self._blocks[present], starts), shape)

    def at(self, parameters: Parameters) -> Vecchia:
        entries = np.ones(self._blocks.shape)
        sd = np.empty((len(self._blocks), 1))
        nuggets = self.layout.nuggets(parameters)
        for rows, given, fields in self._chunks(parameters):
            factors = _factors(fields[_FIELD], nuggets[given])
            entries[rows, :-1] = solve_upper(factors[:-1, :-1], -factors[-1, :-1]).T
            sd[rows, 0] = factors[-1, -1]
        variances = self.layout.field_variances(parameters) + nuggets
        on_rows = partial(_on_rows, self.layout, parameters)
        return Vecchia(self.order, self._sparse(entries), sd, variances, on_rows)

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        """A row v of the innovations solves M v = (0, ..., 0, sd²), M being its block's matrix."""
        assert isinstance(at, Vecchia)
        nuggets = self.layout.nuggets(parameters)
        diagonals = self.layout.nugget_slopes(parameters, names)
        innovations = np.zeros(self._blocks.shape)
        innovations[self._blocks >= 0] = at.innovations.data
        entries = {name: np.empty(self._blocks.shape) for name in names}
        is_whole_field = {"sill": _FIELD} if "shift" not in parameters else {}
        others = [name for name in names if name not in diagonals and name not in is_whole_field]
        for rows, given, fields in self._chunks(parameters, others):
            own = innovations[rows].T.copy()
            sd = at.sd[rows, 0]
            moved = np.zeros((len(own), len(names), len(sd)))
            for k, name in enumerate(names):
                if name in diagonals:
                    moved[:, k] = diagonals[name][given] * own
                elif (slope := fields.get(is_whole_field.get(name, name))) is not None:
                    moved[:, k] = np.einsum("ijb,jb->ib", slope, own)
            change = own[:, None] * (np.einsum("ib,ikb->kb", own, moved) / (-2 * sd**2))
            factors = _factors(fields[_FIELD], nuggets[given])[:-1, :-1]
            change[:-1] -= solve_upper(factors, solve_lower(factors, moved[:-1]))
            for k, name in enumerate(names):
                entries[name][rows] = (change[:, k] / sd).T
        slopes = {name: self._sparse(entries.pop(name)) for name in names}
        return _VecchiaSlopes(at, self._blocks, slopes)


def _factors(fields: Array, nuggets: Array) -> Array:
    least = _JITTER * fields[-1, -1] / 2
    fields[_OWN, _OWN] += nuggets
    return factorise(fields, least)


def _on_rows(layout: Layout, parameters: Parameters, rows: Array) -> Vecchia:
    return VecchiaSolver(layout.subset(rows), parameters).at(parameters)


class FieldPlusNugget(Operator):
    """Vecchia's approximation to the field alone, with the nugget added exactly.

    Noisy neighbours screen off distant rows badly, so approximating the sum can
    misjudge the variance of a broad average twofold. Only the sum has a sparse factor.
    """

    def __init__(self, solver: VecchiaSolver, parameters: Parameters) -> None:
        self._solver = solver
        self._parameters = parameters
        self._nugget = solver.layout.nuggets(parameters)
        self.diagonal = solver.layout.field_variances(parameters) + self._nugget

    @cached_property
    def _field(self) -> Vecchia:
        return self._solver.at(self._parameters | {"nugget": 0.0})

    @cached_property
    def factorised(self) -> Vecchia:
        return self._solver.at(self._parameters)

    def multiply(self, columns: Matrix) -> Array:
        columns = densified(columns)
        return self._field.multiply(columns) + self._nugget[:, None] * columns

    def of(self, columns: Array) -> Array:
        pieces = np.array_split(columns, min(columns.shape[1], 3) or 1, axis=1)  # to spare memory
        halves = (self._field.colour_transposed(piece[self._field.order]) for piece in pieces)
        return np.hstack([(half**2).sum(axis=0) for half in halves]) + self._nugget @ columns**2

    def probes(self) -> Array:
        return self._field.probes()


@dataclass(frozen=True)
class _VecchiaSlopes(Slopes):
    """With U = inv(L), C_k = -L (U_k L + L' U_k') L'."""

    covariance: Vecchia
    blocks: Array
    factor_slopes: dict[str, Matrix]

    def _coloured(self, whitened: Array) -> Array:
        return np.asarray(self.covariance.colour(whitened)[self.covariance.order])

    def multiply(self, columns: Array) -> Columns:
        vecchia = self.covariance
        half = vecchia.colour_transposed(densified(columns)[vecchia.order])
        whole = self._coloured(half)
        return {
            name: -vecchia.colour(slope @ whole + vecchia.colour_transposed(slope.T @ half))
            for name, slope in self.factor_slopes.items()
        }

    def whitened_products(self, whitened: Array) -> Columns:
        if not self.factor_slopes:
            return {}
        slopes = self.factor_slopes
        whole = self._coloured(whitened[:, None])
        # One solve for all the parameters costs little more than one for each.
        products = np.column_stack([slope @ whole for slope in slopes.values()])
        transposed = np.column_stack([slope.T @ whitened for slope in slopes.values()])
        products += self.covariance.colour_transposed(transposed)
        return dict(zip(slopes, -products.T, strict=True))

    def whitened_traces(self, left: Array, right: Array) -> dict[str, float]:
        entries = self._sampled(left, self.covariance.colour(right))
        entries += self._sampled(right, self.covariance.colour(left))
        return {name: -float(entries @ slope.data) for name, slope in self.factor_slopes.items()}

    def projected_traces(self, projection: Projection) -> dict[str, float]:
        vecchia = self.covariance
        root = projection.inverse_root
        entries = self._sampled(projection.whitened @ (root.T @ root), projection.design)
        entries[vecchia.innovations.indptr[1:] - 1] -= vecchia.sd[:, 0]
        return {name: 2 * entries @ slope.data for name, slope in self.factor_slopes.items()}

    def _sampled(self, whitened: Array, columns: Array) -> Array:
        """The entries of ``whitened @ columns[order].T`` where the factor is not zero."""
        order = self.covariance.order
        entries = np.empty(self.blocks.shape)
        columns = np.ascontiguousarray(columns)
        for rows in np.array_split(np.argsort(order), len(order) // _GATHERED + 1):
            gathered = columns.take(order[self.blocks[rows]], axis=0)
            entries[rows] = (gathered @ whitened[rows, :, None])[..., 0]
        return np.asarray(entries[self.blocks >= 0])
