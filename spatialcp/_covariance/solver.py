"""The Matérn covariances of one set of sites, as a function of the parameters."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial.distance import pdist, squareform

from spatialcp._covariance.kernel import KERNEL_PARAMETERS, LagTable, field_covariance
from spatialcp._covariance.layout import STRETCHING, Layout
from spatialcp._covariance.parameters import Parameters, declared, field_variance, stepped
from spatialcp._linalg import Dense, Diagonal, Factorised, Projection, inner
from spatialcp._typing import Array, Columns

_STEP = 1e-4  # for differences: the root of the kernel's error


def variance_slope(parameters: Parameters, name: str) -> float:
    """The derivative of the field's variance in one of its parameters."""
    return parameters[name] if declared(name).measured_in == "variance" else 0.0


class Pairs:
    """`squared` gives the pairs' squared distances once points are multiplied by a matrix."""

    def __init__(self, layout: Layout, squared: Callable[[Array], Array]) -> None:
        self._stretch, self._squared = layout.stretch, squared
        self._last: tuple[Array, LagTable] | None = None

    def _lags(self, stretch: Array) -> LagTable:
        if self._last is None or not np.array_equal(self._last[0], stretch):
            self._last = stretch, LagTable(np.sqrt(self._squared(stretch)))
        return self._last[1]

    def covariances(self, parameters: Parameters) -> Array:
        lags = self._lags(self._stretch(parameters))
        at_nodes = field_covariance(lags.nodes, parameters)
        return lags.interpolate(at_nodes, field_variance(parameters))

    def slopes(self, parameters: Parameters, names: Sequence[str]) -> Columns:
        """In parameters of the field, which change the kernel, the stretch or both."""
        stretch = self._stretch(parameters)
        lags = self._lags(stretch)

        def of_kernel(name: str) -> Array:
            ends = (stepped(parameters, name, step) for step in (_STEP, -_STEP))
            above, below = (field_covariance(lags.nodes, end) for end in ends)
            change = (above - below) / (2 * _STEP)
            return lags.interpolate(change, variance_slope(parameters, name))

        slopes = {name: of_kernel(name) for name in names if name in KERNEL_PARAMETERS}
        moved = {k: self._stretch(stepped(parameters, k, _STEP)) for k in names if k in STRETCHING}
        moved = {name: new for name, new in moved.items() if not np.array_equal(new, stretch)}
        if moved:
            # Lengthening a distance is shortening the range.
            squared = self._squared(stretch)
            per_range = slopes["range"] if "range" in slopes else of_kernel("range")
            per_squared = -per_range / (2 * squared + 1e-300)
            for name, new in moved.items():
                change = per_squared * (self._squared(new) - squared) / _STEP
                slopes[name] = slopes.get(name, 0.0) + change
        return slopes


class Slopes(ABC):
    """The derivatives C_k of a covariance C = L L', by the name of the parameter."""

    @abstractmethod
    def multiply(self, columns: Array) -> Columns:
        """C_k @ columns."""

    @abstractmethod
    def whitened_products(self, whitened: Array) -> Columns:
        """S_k @ whitened for a vector, where S_k = inv(L) C_k inv(L)'."""

    @abstractmethod
    def whitened_traces(self, left: Array, right: Array) -> dict[str, float]:
        """tr(left' S_k right)."""

    @abstractmethod
    def projected_traces(self, projection: Projection) -> dict[str, float]:
        """tr(projection S_k)."""


class Solver(ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def driven_by(self, drivers: Columns) -> Self:
        """The same sites, with a nugget that depends on other columns."""
        solver = copy.copy(self)
        solver.layout = replace(self.layout, drivers=drivers)
        return solver

    @abstractmethod
    def at(self, parameters: Parameters) -> Factorised: ...

    @abstractmethod
    def slopes(self, parameters: Parameters, at: Factorised, names: Sequence[str]) -> Slopes:
        """Derivatives at `parameters`, given ``at = self.at(parameters)``."""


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
        diagonals, matrices = self.layout.nugget_slopes(parameters, names), {}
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
