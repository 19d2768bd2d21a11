"""Exact covariances: a full matrix, or the nugget alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.pairs import Pairs, variance_slope
from spatialcp._covariance.parameters import Parameters
from spatialcp._covariance.solver import Slopes, Solver
from spatialcp._linalg.least_squares import Projection
from spatialcp._linalg.operators import Dense, Diagonal, Factorised, inner
from spatialcp._typing import Array, Columns


class DenseSolver(Solver):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._pairs = Pairs(layout, lambda stretch: pdist(layout.points @ stretch, "sqeuclidean"))
        self._links = layout.links(np.arange(len(layout)))

    def _matrix(self, pairs: Array, variance: float) -> Array:
        matrix = np.asarray(squareform(pairs))
        np.fill_diagonal(matrix, variance)
        return matrix if self._links is None else matrix * self._links

    def at(self, parameters: Parameters) -> Dense:
        matrix = self._matrix(self._pairs.covariances(parameters), 0.0)
        variances = self.layout.field_variances(parameters) + self.layout.nuggets(parameters)
        np.fill_diagonal(matrix, variances)
        return Dense(matrix)

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        assert isinstance(at, Dense)
        diagonals = self.layout.nugget_slopes(parameters, names)
        matrices = {}
        if "sill" in names and "shift" not in parameters:
            matrices["sill"] = at.matrix.copy()
            np.fill_diagonal(matrices["sill"], self.layout.field_variances(parameters))
        pairs = self._pairs.slopes(parameters, [k for k in names if k not in diagonals | matrices])
        for name in list(pairs):
            matrices[name] = self._matrix(pairs.pop(name), variance_slope(parameters, name))
        idle = {name: np.zeros(len(self.layout)) for name in names if name not in matrices}
        return _ExactSlopes(at, matrices, idle | diagonals)


class WhiteSolver(Solver):
    """The nugget alone."""

    def at(self, parameters: Parameters) -> Diagonal:
        return Diagonal(self.layout.nuggets(parameters))

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        return _ExactSlopes(at, {}, self.layout.nugget_slopes(parameters, names))


@dataclass(frozen=True)
class _ExactSlopes(Slopes):
    covariance: Factorised
    matrices: Columns
    diagonals: Columns

    def multiply(self, columns: Array) -> Columns:
        products = {
            name: Diagonal(slope).multiply(columns) for name, slope in self.diagonals.items()
        }
        return products | {name: slope @ columns for name, slope in self.matrices.items()}

    def whitened_products(self, whitened: Array) -> Columns:
        weights = self.covariance.whiten_transposed(whitened[:, None])
        products = {name: slope * weights[:, 0] for name, slope in self.diagonals.items()}
        products |= {name: slope @ weights[:, 0] for name, slope in self.matrices.items()}
        stacked = self.covariance.whiten(np.column_stack([weights[:, :0], *products.values()]))
        return dict(zip(products, stacked.T, strict=True))

    def whitened_traces(self, left: Array, right: Array) -> dict[str, float]:
        left, right = map(self.covariance.whiten_transposed, (left, right))
        diagonal = np.einsum("ij,ij->i", left, right)
        traces = {name: float(diagonal @ slope) for name, slope in self.diagonals.items()}
        if self.matrices:
            outer = left @ right.T
            traces |= {name: inner(outer, slope) for name, slope in self.matrices.items()}
        return traces

    def projected_traces(self, projection: Projection) -> dict[str, float]:
        basis = self.covariance.whiten_transposed(projection.basis)
        if not (self.matrices and isinstance(self.covariance, Dense)):
            diagonal = self.covariance.inverse_diagonal() - (basis**2).sum(axis=1)
            return {name: diagonal @ slope for name, slope in self.diagonals.items()}
        # The lower triangle of inv(C), with zeros above.
        lower = linalg.lapack.dlauum(self.covariance.inverse_factor, lower=True)[0]
        if basis.size:
            lower = linalg.blas.dsyrk(-1.0, basis.T, 1.0, lower, trans=1, lower=1, overwrite_c=1)
        diagonal = lower.diagonal()
        traces = {name: float(diagonal @ slope) for name, slope in self.diagonals.items()}
        for name, slope in self.matrices.items():
            traces[name] = 2 * inner(lower.T, slope) - float(diagonal @ slope.diagonal())
        return traces
