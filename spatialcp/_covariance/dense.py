"""Exact covariances: a full matrix, or the nugget alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.pairs import Pairs, sill_is_whole_field, variance_slope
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

    def _matrix(self, of_pairs: Array, variance: float) -> Array:
        matrix = np.asarray(squareform(of_pairs))
        np.fill_diagonal(matrix, variance)
        return matrix if self._links is None else matrix * self._links

    def at(self, parameters: Parameters) -> Dense:
        matrix = self._matrix(self._pairs.covariances(parameters), variance=0.0)
        np.fill_diagonal(matrix, self.layout.variances(parameters))
        return Dense(matrix)

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        assert isinstance(at, Dense)
        diagonals = self.layout.nugget_slopes(parameters, names)
        of_field = [name for name in names if name not in diagonals]
        matrices = self._field_slopes(parameters, at, of_field)
        # A parameter that moves nothing on these sites has a slope of zero.
        zeros = {name: np.zeros(len(self.layout)) for name in names if name not in matrices}
        return _ExactSlopes(covariance=at, matrices=matrices, diagonals=zeros | diagonals)

    def _field_slopes(self, parameters: Parameters, at: Dense, names: list[str]) -> Columns:
        matrices = {}
        if "sill" in names and sill_is_whole_field(parameters):
            matrices["sill"] = at.matrix.copy()
            np.fill_diagonal(matrices["sill"], self.layout.field_variances(parameters))
        of_pairs = self._pairs.slopes(parameters, [name for name in names if name not in matrices])
        for name in list(of_pairs):  # each is dropped once it is used, to spare memory
            matrices[name] = self._matrix(of_pairs.pop(name), variance_slope(parameters, name))
        return matrices


class WhiteSolver(Solver):
    """The nugget alone."""

    def at(self, parameters: Parameters) -> Diagonal:
        return Diagonal(self.layout.nuggets(parameters))

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        diagonals = self.layout.nugget_slopes(parameters, names)
        return _ExactSlopes(covariance=at, matrices={}, diagonals=diagonals)


@dataclass(frozen=True)
class _ExactSlopes(Slopes):
    """Each slope is among the full `matrices`, or else the `diagonals`."""

    covariance: Factorised
    matrices: Columns
    diagonals: Columns

    def multiply(self, columns: Array) -> Columns:
        products = {
            name: Diagonal(slope).multiply(columns) for name, slope in self.diagonals.items()
        }
        return products | {name: slope @ columns for name, slope in self.matrices.items()}

    def whitened_products(self, whitened: Array) -> Columns:
        if not (self.diagonals or self.matrices):
            return {}
        weights = self.covariance.whiten_transposed(whitened[:, None])[:, 0]
        products = {name: slope * weights for name, slope in self.diagonals.items()}
        products |= {name: slope @ weights for name, slope in self.matrices.items()}
        stacked = self.covariance.whiten(np.column_stack(list(products.values())))
        return dict(zip(products, stacked.T, strict=True))

    def whitened_traces(self, left: Array, right: Array) -> dict[str, float]:
        left = self.covariance.whiten_transposed(left)
        right = self.covariance.whiten_transposed(right)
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
        lower = _lower_of_projected_inverse(self.covariance, basis)
        diagonal = lower.diagonal()
        traces = {name: float(diagonal @ slope) for name, slope in self.diagonals.items()}
        for name, slope in self.matrices.items():
            # Both are symmetric, so the triangle counts twice, but for its diagonal.
            traces[name] = 2 * inner(lower.T, slope) - float(diagonal @ slope.diagonal())
        return traces


def _lower_of_projected_inverse(covariance: Dense, basis: Array) -> Array:
    """The lower triangle of ``inv(C) - basis @ basis.T``, with zeros above."""
    lower, _ = linalg.lapack.dlauum(covariance.inverse_factor, lower=True)
    if basis.size:
        lower = linalg.blas.dsyrk(
            alpha=-1.0, a=basis.T, beta=1.0, c=lower, trans=True, lower=True, overwrite_c=True
        )
    return np.asarray(lower)
