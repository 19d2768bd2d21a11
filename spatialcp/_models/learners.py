"""Adapters that give every kind of model one way to be fitted and to predict."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._covariance.forms import Covariance
from spatialcp._covariance.perturbations import Perturbations
from spatialcp._inputs.design import Design
from spatialcp._models.smoothers import (
    Factors,
    linear_factors,
    pseudo_inverse,
    smoother_factors,
)
from spatialcp._pickling import HoldsUserCode
from spatialcp._typing import Array

Member = tuple[Array, Factors | None]


@dataclass(frozen=True)
class View:
    """The part of the model matrix that an estimator sees; with `names`, as a frame."""

    drops_intercept: bool
    names: list[str] | None = None

    @classmethod
    def of(cls, design: Design) -> "View":
        """For a model that fits its own intercept."""
        return cls(design.has_intercept and len(design.names) > 1)

    def __call__(self, matrix: Array) -> Any:
        features = matrix[:, int(self.drops_intercept) :].copy()
        return pd.DataFrame(features, columns=self.names) if self.names else features


class Fitted(HoldsUserCode):
    def __init__(self, estimator: Any, view: View) -> None:
        self.estimator, self.view = estimator, view

    def predict(self, matrix: Array) -> Array:
        predictions = np.asarray(self.estimator.predict(self.view(matrix)), dtype=float)
        if predictions.shape not in [(len(matrix),), (len(matrix), 1)]:
            raise ValueError(
                f"it predicted an array of shape {predictions.shape} for {len(matrix):,} rows"
            )
        if not np.isfinite(predictions).all():
            count = (~np.isfinite(predictions)).sum()
            raise ValueError(f"it predicted NaN or infinity for {count:,} of {len(matrix):,} rows")
        return predictions.ravel()


class Learner(ABC):
    """A model and its design. `rows` are positions in the design."""

    is_fixed_smoother = False
    is_smoother = False
    is_least_squares = False
    hides_bag = False
    own_perturbations: Perturbations | None = None  # a bag's

    def __init__(self, name: str, design: Design, view: View) -> None:
        self.name, self.design, self.view = name, design, view

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        """Fit to `rows`; unless `alone`, other fits are running and it takes one core."""
        features = self.view(self.design.matrix[rows])
        return Fitted(self._fit(features, response[rows], rows, alone), self.view)

    @abstractmethod
    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any: ...

    def members(self, fitted: Fitted, rows: Array) -> list[Member]:
        """A bag's fitted values and, if it is refitted on y, its smoothers."""
        return []

    def smoother(self, fitted: Fitted, rows: Array, matrix: Array) -> Factors:
        """Predictions at `matrix` as a linear map of the whole response."""
        train, new = self.view(self.design.matrix[rows]), self.view(matrix)
        factors = self._smoother(fitted.estimator, train, new, rows)
        return factors.spread_over(rows, len(self.design.matrix))

    def _smoother(self, estimator: Any, X_train: Array, X: Array, rows: Array) -> Factors:
        return smoother_factors(estimator, X_train, X)


@dataclass(frozen=True)
class LinearFit:
    """Least-squares coefficients, under scikit-learn's names."""

    coef_: Array
    intercept_: float

    def predict(self, X: Array) -> Array:
        return np.asarray(X) @ self.coef_ + self.intercept_


class LeastSquares(Learner):
    """Ordinary least squares; weighted or generalised if given an error covariance."""

    is_fixed_smoother = is_smoother = is_least_squares = True

    def __init__(self, name: str, design: Design, errors: Covariance | None = None) -> None:
        super().__init__(name, design, View.of(design))
        self._errors = errors

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        intercept = self.view.drops_intercept
        at_origin = self._smoother(None, X, np.zeros((1, X.shape[1])), rows)
        # Taking out the mean keeps a large offset from swamping the slopes.
        level = y.mean() if intercept else 0.0
        slopes = (at_origin.right.T @ (y - level))[int(intercept) :]
        return LinearFit(slopes, level + float(at_origin.apply(y - level)[0]))

    def _smoother(self, estimator: Any, X_train: Array, X: Array, rows: Array) -> Factors:
        intercept = self.view.drops_intercept
        if self._errors is None:
            return linear_factors(X_train, X, intercept)
        if intercept:
            X_train, X = (np.column_stack([np.ones(len(M)), M - X_train[0]]) for M in (X_train, X))
        whole = len(rows) == len(self.design.matrix)
        errors = self._errors if whole else self._errors.subset(rows)
        return Factors(X, errors.whiten_transposed(pseudo_inverse(errors.whiten(X_train))))


class StatsmodelsLearner(Learner):
    def __init__(
        self, name: str, design: Design, build: Callable[..., Any], by_row: dict[str, Array]
    ) -> None:
        super().__init__(name, design, View(False))
        self._build, self._by_row = build, by_row

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        return self._build(y, X, **{k: v[rows] for k, v in self._by_row.items()}).fit()


@dataclass(frozen=True)
class FunctionFit:
    """A function of (X_train, y_train, X_test), with its first two arguments."""

    function: Callable[..., Any]
    X_train: Array
    y_train: Array

    def predict(self, X: Array) -> Any:
        return self.function(self.X_train.copy(), self.y_train.copy(), X)


class FunctionLearner(Learner):
    def __init__(self, name: str, design: Design, view: View, function: Any) -> None:
        super().__init__(name, design, view)
        self._function = function

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        return FunctionFit(self._function, X, y)
