"""Ordinary, weighted and generalised least squares."""

from typing import Any

import numpy as np

from spatialcp._formula.design import Design
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import Learner
from spatialcp._learners.view import View
from spatialcp._linalg.least_squares import (
    Factors,
    linear_factors,
    pseudo_inverse,
    slopes_and_intercept,
)
from spatialcp._linalg.operators import Factorised
from spatialcp._storage import stored_record
from spatialcp._typing import Array


class LeastSquares(Learner):
    """Ordinary least squares; weighted or generalised if given an error covariance."""

    is_fixed_smoother = True
    is_smoother = True

    def __init__(self, name: str, design: Design, errors: Factorised | None = None) -> None:
        super().__init__(name, design, View.of(design))
        self._errors = errors

    def is_least_squares(self, fitted: FittedModel) -> bool:
        return True

    def in_order(self, rows: Array) -> Array:
        return rows  # the order of its covariance; the fit is the same in any

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        at_origin = self._factors(X, np.zeros((1, X.shape[1])), rows)
        slopes, intercept = slopes_and_intercept(at_origin, y, self.view.drops_intercept)
        return LinearFit(coef_=slopes, intercept_=intercept)

    def _smoother(self, estimator: Any, X_train: Array, X: Array, rows: Array) -> Factors:
        return self._factors(X_train, X, rows)

    def _factors(self, X_train: Array, X: Array, rows: Array) -> Factors:
        has_intercept = self.view.drops_intercept
        if self._errors is None:
            return linear_factors(X_train, X, has_intercept)
        if has_intercept:
            origin = X_train[0]
            X_train = _with_intercept(X_train - origin)
            X = _with_intercept(X - origin)
        is_whole = len(rows) == len(self.design.matrix)
        errors = self._errors if is_whole else self._errors.subset(rows)
        return Factors(X, errors.whiten_transposed(pseudo_inverse(errors.whiten(X_train))))


def _with_intercept(features: Array) -> Array:
    return np.column_stack([np.ones(len(features)), features])


@stored_record("linear fit")
class LinearFit:
    """Least-squares coefficients, under scikit-learn's names."""

    coef_: Array
    intercept_: float

    def predict(self, X: Array) -> Array:
        return np.asarray(X) @ self.coef_ + self.intercept_
