"""What the estimators need to know about the noise of the two surveys.

F = Cov(Y - Y*, Y) is the *fresh* noise: the part that a new survey draws again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from spatialcp._covariance.family import DenseFamily, Family, Layout, Parameters, Slopes
from spatialcp._covariance.forms import Dense, Diagonal, Operator
from spatialcp._covariance.influence import Influence
from spatialcp._covariance.matern import Matern
from spatialcp._covariance.vecchia import FieldPlusNugget, VecchiaFamily
from spatialcp._typing import Array, Matrix


class Noise(ABC):
    approximate = False
    influence: Influence | None = None
    parameter_covariance: Array | None = None
    excess: Array | None = None  # Cov(Y*) - Cov(Y)

    @property
    @abstractmethod
    def total(self) -> Operator:
        """Cov(Y)."""

    @property
    @abstractmethod
    def spread(self) -> Operator:
        """F if that is a covariance; otherwise F inv(Cov(Y)) F'."""

    @property
    def fresh_is_covariance(self) -> bool:
        return True

    @property
    def knows_total(self) -> bool:
        return True

    def fresh(self, columns: Matrix, transposed: bool = False) -> Matrix:
        """F @ columns."""
        return self.spread.multiply(columns)

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        """The derivative of F @ columns in each fitted parameter; None if zero."""
        return [None] * 4

    @property
    def light_perturbation(self) -> Operator:
        """The least noise that reveals the penalty."""
        usable = self.fresh_is_covariance and self.spread.diagonal.any()
        return self.spread if usable else self.total


class MatrixNoise(Noise):
    def __init__(
        self, total: Array, fresh: Array, fresh_is_covariance: bool, excess: Array | None
    ) -> None:
        self._total, self._fresh = Dense(total), fresh
        self._is_covariance, self.excess = fresh_is_covariance, excess

    @property
    def total(self) -> Operator:
        return self._total

    @property
    def fresh_is_covariance(self) -> bool:
        return self._is_covariance

    @cached_property
    def spread(self) -> Operator:
        if not self._is_covariance:
            half = self._total.whiten(self._fresh.T)
            return Dense(half.T @ half)
        if np.count_nonzero(self._fresh) == np.count_nonzero(self._fresh.diagonal()):
            return Diagonal(np.maximum(self._fresh.diagonal(), 0))
        return self._total if self._fresh is self._total.matrix else Dense(self._fresh)

    def fresh(self, columns: Matrix, transposed: bool = False) -> Matrix:
        if self._is_covariance:
            return super().fresh(columns)
        return (self._fresh.T if transposed else self._fresh) @ columns


class MaternNoise(Noise):
    """A field and a nugget. The nugget is always fresh; the field is unless `shared`.

    When the Matérn describes only what changed between surveys, `fit_total` supplies
    Cov(Y), at the cost of another fit.
    """

    def __init__(
        self,
        matern: Matern,
        points: Array | None,
        nugget_shape: Array,
        shared: bool,
        dense: bool,
        influence: Influence | None = None,
    ) -> None:
        self.matern, self.shared, self.influence = matern, shared, influence
        self.approximate = not dense and matern.sill > 0
        self.parameter_covariance = matern._fit.covariance if matern._fit else None
        self.nugget = Diagonal(matern.nugget * nugget_shape)
        self._points, self._nugget_shape = points, nugget_shape
        self._parameters = Parameters(matern.sill, matern.range, matern.smoothness, matern.nugget)
        self.fit_total: Callable[[], Operator] | None = None

    @cached_property
    def _family(self) -> Family:
        if self._points is None:
            raise ValueError(
                "coords=None, but this call needs the covariance of the spatial field. "
                "Give the coordinate columns, as in coords=['x', 'y']."
            )
        layout = Layout(self._points - self._points.mean(axis=0), self._nugget_shape)
        return VecchiaFamily(layout) if self.approximate else DenseFamily(layout)

    @cached_property
    def whole(self) -> Operator:
        """The Matérn's matrix: field and nugget."""
        if not self.matern.sill:
            return self.nugget
        if isinstance(self._family, VecchiaFamily) and self.matern.nugget:
            return FieldPlusNugget(self._family, self._parameters)
        return self._family.at(self._parameters)

    @cached_property
    def total(self) -> Operator:
        return self.fit_total() if self.fit_total else self.whole

    @property
    def knows_total(self) -> bool:
        return self._points is not None or not self.matern.sill

    @property
    def spread(self) -> Operator:
        return self.nugget if self.shared else self.whole

    @property
    def light_perturbation(self) -> Operator:
        if self.spread.diagonal.any():
            return self.spread
        # There is no penalty, but the standard error still needs the fit's slope.
        return Diagonal(np.full(len(self._nugget_shape), self.matern.sill / 10))

    @cached_property
    def _slopes(self) -> Slopes:
        return self._family.slopes(self._parameters, self.whole.factorised)

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        if self.shared or not self.matern.sill:
            return [None, None, None, Diagonal(self._nugget_shape).multiply(columns)]
        return list(self._slopes.multiply(columns))
