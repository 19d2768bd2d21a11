"""The interface to a covariance's matrix on fixed rows, and to its derivatives."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import Parameters
from spatialcp._linalg.least_squares import Projection
from spatialcp._linalg.operators import Factorised
from spatialcp._typing import Array, Columns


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
    """The Matérn covariances of one layout, as a function of the parameters."""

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
