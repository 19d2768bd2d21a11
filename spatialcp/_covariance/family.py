"""The Matérn covariances of one set of sites, as a function of the parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from spatialcp._covariance.kernel import LagTable, field_covariance
from spatialcp._covariance.parameters import PARAMETERS, Parameters, shifted
from spatialcp._linalg.operators import Dense, Diagonal, Factorised, inner
from spatialcp._typing import Array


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

    def nuggets(self, parameters: Parameters) -> Array:
        return parameters["nugget"] * self.nugget_shape

    def nugget_slopes(self, names: Sequence[str]) -> dict[str, Array]:
        """The derivatives of `nuggets`, in those of the parameters that move them."""
        return {name: self.nugget_shape for name in names if not PARAMETERS[name].of_field}

    def subset(self, rows: Array) -> "Layout":
        loadings = None if self.loadings is None else self.loadings[rows]
        return Layout(self.points[rows], self.nugget_shape[rows], loadings)


class Slopes(ABC):
    """The derivatives C_k of a covariance C, by the name of the parameter."""

    @abstractmethod
    def multiply(self, columns: Array) -> dict[str, Array]:
        """C_k @ columns."""

    @abstractmethod
    def projected_traces(self, whitened_basis: Array) -> dict[str, float]:
        """tr(P C_k), where P = inv(L)' (I - E E') inv(L) and E is the basis."""


class Family(ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def at(self, parameters: Parameters) -> Factorised: ...

    @abstractmethod
    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        """Derivatives at `parameters`, given ``at = self.at(parameters)``."""


class DenseFamily(Family):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._lags = LagTable(pdist(layout.points))

    def _field(self, at_nodes: Array, at_zero: float) -> Array:
        matrix = np.asarray(squareform(self._lags.interpolate(at_nodes, at_zero)))
        np.fill_diagonal(matrix, at_zero)
        if self.layout.loadings is not None:
            matrix *= self.layout.loadings @ self.layout.loadings.T
        return matrix

    def at(self, parameters: Parameters) -> Dense:
        matrix = self._field(field_covariance(self._lags.nodes, parameters), parameters["sill"])
        matrix[np.diag_indices_from(matrix)] += self.layout.nuggets(parameters)
        return Dense(matrix)

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        assert isinstance(at, Dense)
        diagonals, matrices = self.layout.nugget_slopes(names), {}
        for name in names:
            if name == "sill":
                matrices[name] = at.matrix - np.diag(self.layout.nuggets(parameters))
            elif name not in diagonals:
                ends = (shifted(parameters, name, step) for step in (1e-4, -1e-4))
                above, below = (field_covariance(self._lags.nodes, end) for end in ends)
                matrices[name] = self._field((above - below) / 2e-4, 0.0)
        return _ExactSlopes(at, matrices, diagonals)


class WhiteFamily(Family):
    """The nugget alone."""

    def at(self, parameters: Parameters) -> Diagonal:
        return Diagonal(self.layout.nuggets(parameters))

    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        return _ExactSlopes(at, {}, self.layout.nugget_slopes(names))


@dataclass(frozen=True)
class _ExactSlopes(Slopes):
    covariance: Factorised
    matrices: dict[str, Array]
    diagonals: dict[str, Array]

    def multiply(self, columns: Array) -> dict[str, Array]:
        products = {
            name: Diagonal(slope).multiply(columns) for name, slope in self.diagonals.items()
        }
        return products | {name: slope @ columns for name, slope in self.matrices.items()}

    def projected_traces(self, whitened_basis: Array) -> dict[str, float]:
        basis = self.covariance.whiten_transposed(whitened_basis)
        if not isinstance(self.covariance, Dense):
            diagonal = 1 / self.covariance.diagonal - (basis**2).sum(axis=1)
            return {name: diagonal @ slope for name, slope in self.diagonals.items()}
        lower = self.covariance.lower_inverse()
        if basis.size:
            lower = linalg.blas.dsyrk(-1.0, basis.T, 1.0, lower, trans=1, lower=1, overwrite_c=1)
        diagonal = lower.diagonal()
        traces = {name: float(diagonal @ slope) for name, slope in self.diagonals.items()}
        for name, slope in self.matrices.items():
            traces[name] = 2 * inner(lower.T, slope) - float(diagonal @ slope.diagonal())
        return traces
