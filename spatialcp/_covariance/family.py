"""The Matérn covariances of one set of sites, as a function of the parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from spatialcp._covariance.forms import Covariance, Dense, Diagonal, inner
from spatialcp._covariance.kernel import LagTable, correlation
from spatialcp._typing import Array


class Parameters(NamedTuple):
    """Derivatives are taken in the logarithms of the first three, and in the nugget."""

    sill: float
    range: float
    smoothness: float
    nugget: float

    def shifted(self, index: int, step: float) -> "Parameters":
        values = list(self)
        values[index] = values[index] + step if index == NUGGET else (values[index] * np.exp(step))
        return Parameters(*values)


SILL, RANGE, SMOOTHNESS, NUGGET = range(4)


@dataclass(frozen=True)
class Layout:
    """Where the rows are, and how they load on the field and the nugget.

    Entry (i, j) of the covariance is ``sill * correlation * loadings[i] @ loadings[j]``,
    plus ``nugget * nugget_shape[i]`` on the diagonal. Loadings describe contrasts
    between surveys; a single survey has none.
    """

    points: Array
    nugget_shape: Array
    loadings: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def subset(self, rows: Array) -> "Layout":
        loadings = None if self.loadings is None else self.loadings[rows]
        return Layout(self.points[rows], self.nugget_shape[rows], loadings)


class Slopes(ABC):
    """The derivatives C_k of a covariance C in each of the four parameters."""

    @abstractmethod
    def multiply(self, columns: Array) -> list[Array]:
        """C_k @ columns, for each k."""

    @abstractmethod
    def projected_traces(self, whitened_basis: Array) -> Array:
        """tr(P C_k), where P = inv(L)' (I - E E') inv(L) and E is the basis."""


class Family(ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def at(self, parameters: Parameters) -> Covariance: ...

    @abstractmethod
    def slopes(self, parameters: Parameters, covariance: Covariance) -> Slopes:
        """Derivatives at `parameters`, given ``covariance = self.at(parameters)``."""


class DenseFamily(Family):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._lags = LagTable(pdist(layout.points))

    def field(self, at_nodes: Array, at_zero: float) -> Array:
        matrix = np.asarray(squareform(self._lags.interpolate(at_nodes, at_zero)))
        np.fill_diagonal(matrix, at_zero)
        if self.layout.loadings is not None:
            matrix *= self.layout.loadings @ self.layout.loadings.T
        return matrix

    def _at_nodes(self, parameters: Parameters) -> Array:
        sill, range_, smoothness, _ = parameters
        return sill * correlation(self._lags.nodes, range_, smoothness)

    def at(self, parameters: Parameters) -> Dense:
        matrix = self.field(self._at_nodes(parameters), parameters.sill)
        matrix[np.diag_indices_from(matrix)] += parameters.nugget * self.layout.nugget_shape
        return Dense(matrix)

    def slopes(self, parameters: Parameters, covariance: Covariance) -> Slopes:
        assert isinstance(covariance, Dense)
        step = 1e-4
        shape = self.layout.nugget_shape
        matrices = [covariance.matrix.copy()]
        matrices[0][np.diag_indices(len(shape))] -= parameters.nugget * shape
        for index in (RANGE, SMOOTHNESS):
            above = self._at_nodes(parameters.shifted(index, step))
            below = self._at_nodes(parameters.shifted(index, -step))
            matrices.append(self.field((above - below) / (2 * step), 0.0))
        return _DenseSlopes(covariance, matrices, shape)


@dataclass(frozen=True)
class _DenseSlopes(Slopes):
    covariance: Dense
    field_slopes: list[Array]
    nugget_shape: Array

    def multiply(self, columns: Array) -> list[Array]:
        products = [slope @ columns for slope in self.field_slopes]
        return [*products, self.nugget_shape[:, None] * columns]

    def projected_traces(self, whitened_basis: Array) -> Array:
        basis = self.covariance.whiten_transposed(whitened_basis)
        lower = self.covariance.lower_inverse()
        if basis.size:
            lower = linalg.blas.dsyrk(
                -1.0, basis.T, beta=1.0, c=lower, trans=1, lower=1, overwrite_c=1
            )
        diagonal = lower.diagonal()
        traces = [
            2 * inner(lower.T, slope) - diagonal @ slope.diagonal() for slope in self.field_slopes
        ]
        return np.array([*traces, diagonal @ self.nugget_shape])


class WhiteFamily(Family):
    """The nugget alone."""

    def at(self, parameters: Parameters) -> Diagonal:
        return Diagonal(parameters.nugget * self.layout.nugget_shape)

    def slopes(self, parameters: Parameters, covariance: Covariance) -> Slopes:
        return _WhiteSlopes(parameters.nugget, self.layout.nugget_shape)


@dataclass(frozen=True)
class _WhiteSlopes(Slopes):
    nugget: float
    nugget_shape: Array

    def multiply(self, columns: Array) -> list[Array]:
        return [*[np.zeros_like(columns)] * 3, self.nugget_shape[:, None] * columns]

    def projected_traces(self, whitened_basis: Array) -> Array:
        rank = len(whitened_basis) - inner(whitened_basis, whitened_basis)
        return np.array([0, 0, 0, rank / self.nugget])
