"""Vecchia's approximation: each row is regressed on its nearest earlier rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from spatialcp._covariance.blocks import Blocks, Chunk
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.pairs import sill_is_whole_field
from spatialcp._covariance.parameters import Parameters
from spatialcp._covariance.solver import Slopes, Solver
from spatialcp._linalg.least_squares import Projection
from spatialcp._linalg.operators import Factorised, Operator, densified
from spatialcp._linalg.vecchia import Vecchia, solve_lower, solve_upper
from spatialcp._typing import Array, Columns, Matrix

_GATHERED = 16  # rows whose neighbours' trend columns fit in cache
_PIECES = 3  # in which columns are multiplied, to spare memory


class VecchiaSolver(Solver):
    """Neighbours are the nearest under the stretch of `like`, and stay so.

    A row v of the innovations ends in 1, and solves M v = (0, ..., 0, sd²), where M is the
    covariance of its block.
    """

    def __init__(self, layout: Layout, like: Parameters) -> None:
        super().__init__(layout)
        self._blocks = Blocks(layout, like)

    def at(self, parameters: Parameters) -> Vecchia:
        blocks = self._blocks
        innovations = np.ones(blocks.members.shape)
        sd = np.empty((len(self.layout), 1))
        nuggets = self.layout.nuggets(parameters)
        for chunk in blocks.chunks(parameters):
            factors = chunk.factors(nuggets)
            innovations[chunk.rows, :-1] = solve_upper(factors[:-1, :-1], -factors[-1, :-1]).T
            sd[chunk.rows, 0] = factors[-1, -1]
        return Vecchia(
            order=blocks.order,
            innovations=blocks.as_sparse(innovations),
            sd=sd,
            diagonal=self.layout.field_variances(parameters) + nuggets,
            on_rows=partial(_on_rows, self.layout, parameters),
        )

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        assert isinstance(at, Vecchia)
        blocks = self._blocks
        nuggets = self.layout.nuggets(parameters)
        diagonals = self.layout.nugget_slopes(parameters, names)
        innovations = np.zeros(blocks.members.shape)
        innovations[blocks.members >= 0] = at.innovations.data
        at_hand = ["sill"] if sill_is_whole_field(parameters) else []
        to_build = [name for name in names if name not in diagonals and name not in at_hand]
        entries = {name: np.empty(blocks.members.shape) for name in names}
        for chunk in blocks.chunks(parameters, to_build):
            own = innovations[chunk.rows].T.copy()
            sd = at.sd[chunk.rows, 0]
            matrices = chunk.slopes | dict.fromkeys(at_hand, chunk.field)
            # These come first, since factorising overwrites the field.
            products = _slope_products(chunk, own, names, matrices, diagonals)
            changes = _innovation_changes(chunk.factors(nuggets), own, sd, products)
            for k, name in enumerate(names):
                entries[name][chunk.rows] = (changes[:, k] / sd).T
        factor_slopes = {name: blocks.as_sparse(entries.pop(name)) for name in names}
        return _VecchiaSlopes(covariance=at, members=blocks.members, factor_slopes=factor_slopes)


def _slope_products(
    chunk: Chunk, innovations: Array, names: Sequence[str], matrices: Columns, diagonals: Columns
) -> Array:
    """M_k v, by member, parameter and block. It is zero for a parameter that moves nothing."""
    products = np.zeros((len(innovations), len(names), len(chunk.rows)))
    for k, name in enumerate(names):
        if name in diagonals:
            products[:, k] = diagonals[name][chunk.members] * innovations
        elif name in matrices:
            products[:, k] = np.einsum("ijb,jb->ib", matrices[name], innovations)
    return products


def _innovation_changes(factors: Array, innovations: Array, sd: Array, products: Array) -> Array:
    """sd times the derivatives of v / sd, from the `products` M_k v, which it overwrites."""
    variance_slopes = np.einsum("ib,ikb->kb", innovations, products)
    changes = innovations[:, None] * (variance_slopes / (-2 * sd**2))
    of_neighbours = factors[:-1, :-1]
    changes[:-1] -= solve_upper(of_neighbours, solve_lower(of_neighbours, products[:-1]))
    return np.asarray(changes)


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

    def variances_of(self, columns: Array) -> Array:
        n_pieces = int(np.clip(columns.shape[1], 1, _PIECES))
        pieces = np.array_split(columns, n_pieces, axis=1)
        halves = (self._field.colour_transposed(piece[self._field.order]) for piece in pieces)
        return np.hstack([(half**2).sum(axis=0) for half in halves]) + self._nugget @ columns**2

    def probes(self) -> Array:
        return self._field.probes()


@dataclass(frozen=True)
class _VecchiaSlopes(Slopes):
    """With U = inv(L), C_k = -L (U_k L + L' U_k') L'."""

    covariance: Vecchia
    members: Array  # of the blocks
    factor_slopes: dict[str, Matrix]  # U_k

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
        diagonal = vecchia.innovations.indptr[1:] - 1  # each row's last entry
        entries[diagonal] -= vecchia.sd[:, 0]
        return {name: 2 * entries @ slope.data for name, slope in self.factor_slopes.items()}

    def _sampled(self, whitened: Array, columns: Array) -> Array:
        """The entries of ``whitened @ columns[order].T`` where the factor is not zero."""
        order = self.covariance.order
        entries = np.empty(self.members.shape)
        columns = np.ascontiguousarray(columns)
        for rows in np.array_split(np.argsort(order), len(order) // _GATHERED + 1):
            gathered = columns.take(order[self.members[rows]], axis=0)
            entries[rows] = (gathered @ whitened[rows, :, None])[..., 0]
        return np.asarray(entries[self.members >= 0])
