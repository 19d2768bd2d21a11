"""Adapters that give every kind of model one way to be fitted and to predict."""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._families import LEAST_MEAN, Family
from spatialcp._inputs import Design
from spatialcp._linalg import Factorised, Factors, linear_factors
from spatialcp._linalg.least_squares import pseudo_inverse, slopes_and_intercept
from spatialcp._models.smoothers import smoother_factors
from spatialcp._noise import Perturbations
from spatialcp._storage import stored_record
from spatialcp._typing import Array

Member = tuple[Array, Factors | None]
# A search only warns when a fit or a score fails, and goes on to choose among the rest.
_FAILURE = re.compile(r"\d+ fits failed|Scoring failed|non-finite|invalid value encountered in \w+")


@stored_record("view")
class View:
    """The part of the model matrix that an estimator sees; with `names`, as a frame."""

    drops_intercept: bool
    names: list[str] | None = None
    standardising: Array | None = None  # a row of centres, and one of scales
    order: Array | None = None  # of the matrix's columns; an intercept stays first

    @classmethod
    def of(cls, design: Design) -> "View":
        """For a model that fits its own intercept."""
        return cls(design.has_intercept and len(design.names) > 1)

    def as_in_r(self, design: Design) -> "View":
        """For a user's model, whose settings may go by position in the formula."""
        return replace(self, order=design.r_order)

    def named(self, design: Design) -> "View":
        names = design.names if self.order is None else [design.names[k] for k in self.order]
        return replace(self, names=names[self.drops_intercept :])

    def fit_for_trees(self, matrix: Array) -> "View":
        """Trees work in single precision, and take values within 1e-7 to be equal."""
        features = matrix[:, int(self.drops_intercept) :]
        centres, scales = features.mean(axis=0), features.std(axis=0)
        is_small = scales < np.maximum(1e-2, 1e-3 * np.abs(centres))
        is_lost = (scales > 1e-12 * np.abs(centres)) & (is_small | (scales > 1e30))
        if not is_lost.any():
            return self
        return replace(self, standardising=np.where(is_lost, [centres, scales], [[0], [1]]))

    def __call__(self, matrix: Array) -> Any:
        matrix = matrix if self.order is None else matrix[:, self.order]
        features = matrix[:, int(self.drops_intercept) :].copy()
        if self.standardising is not None:
            features = (features - self.standardising[0]) / self.standardising[1]
        return pd.DataFrame(features, columns=self.names) if self.names else features


class UsesSites(ABC):
    """A fit whose predictions depend on where the rows are."""

    @abstractmethod
    def predict_at(self, design: Design) -> Array: ...


@stored_record("fitted model")
class Fitted:
    """`output` says how to ask the estimator, and what it answers.

    That is a "mean"; a mean given the "offset"; a class's "probability"; a "share", which
    may stray from 0 to 1; or a "rate" for each `unit` of effort.
    """

    estimator: Any
    view: View
    output: str = "mean"
    unit: float = 1.0
    bounds: tuple[float, float] = (0.0, 1.0)  # of a share; the first is a rate's too
    event: int = 1  # its place among a classifier's classes

    def _ask(self, design: Design) -> Any:
        if isinstance(self.estimator, UsesSites):
            return self.estimator.predict_at(design)
        features = self.view(design.matrix)
        if self.output == "probability":
            chances = np.asarray(self.estimator.predict_proba(features))
            return chances if chances.ndim == 1 else chances[:, self.event]  # pyGAM gives one
        if self.output != "offset":
            return self.estimator.predict(features)
        if design.offset is None:
            raise ValueError(
                "The model was given its offset as a vector, which new rows lack. Put it in the "
                "formula instead, as in offset(log(effort))"
            )
        return self.estimator.predict(features, offset=design.offset)

    def predict(self, design: Design) -> Array:
        matrix, predictions = design.matrix, np.array(self._ask(design), dtype=float)
        if predictions.shape not in [(len(matrix),), (len(matrix), 1)]:
            raise ValueError(
                f"it predicted an array of shape {predictions.shape} for {len(matrix):,} rows"
            )
        if not np.isfinite(predictions).all():
            count = (~np.isfinite(predictions)).sum()
            raise ValueError(f"it predicted NaN or infinity for {count:,} of {len(matrix):,} rows")
        predictions = predictions.ravel()
        if self.output == "rate":
            return np.asarray(np.maximum(predictions, self.bounds[0]) * design.effort / self.unit)
        return predictions.clip(*self.bounds) if self.output == "share" else predictions


class Learner:
    """A model, and the design that holds its features and sites. `rows` are positions in it."""

    is_fixed_smoother = is_smoother = is_named = False
    output = "mean"
    power: float | None = None  # p, if it has a log link and the loss of a variance of mean^p
    own_perturbations: Perturbations | None = None  # a bag's
    order: Array | None = None  # in which the model sees the rows and the draws are dealt

    def __init__(self, name: str, design: Design, view: View) -> None:
        self.name, self.design, self.view = name, design, view

    def in_order(self, rows: Array) -> Array:
        return rows if self.order is None else self.order[np.isin(self.order, rows, kind="table")]

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        """Fit to `rows`; unless `alone`, other fits are running and it takes one core."""
        rows = self.in_order(rows)
        features = self.view(self.design.matrix[rows])
        return Fitted(self._fit(features, response[rows], rows, alone), self.view, self.output)

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        raise NotImplementedError

    def failures(self, response: Array, rows: Array) -> set[str]:
        """Of a trial fit, since few models declare what they accept."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                self.fit(response, rows).predict(self.design.subset(rows))
            except Exception:
                return {"an error"}
        return {found for each in caught or () for found in _FAILURE.findall(str(each.message))}

    def needs_positive(self, response: Array, rows: Array) -> bool:
        """Whether it fails once its lowest values are negative, by more than log1p allows."""
        if self.power or self.is_named or response.min() < 0:
            return bool(self.power)
        is_low = response <= np.quantile(response[rows], 0.1)
        found = self.failures(np.where(is_low, -1 - response.std(), response), rows)
        return bool(found and found - self.failures(response, rows))

    def is_least_squares(self, fitted: Fitted) -> bool:
        return isinstance(fitted.estimator, LinearFit)

    def caveat(self, fitted: Fitted) -> str | None:
        """How the fit is not what its user would take it for."""
        return None

    def members(self, fitted: Fitted, rows: Array) -> list[Member]:
        """A bag's fitted values and, if it is refitted on y, its smoothers."""
        return []

    def smoother(self, fitted: Fitted, rows: Array, at: Design) -> Factors:
        """Predictions `at` some rows as a linear map of the whole response."""
        train, new = self.view(self.design.matrix[rows]), self.view(at.matrix)
        factors = self._smoother(fitted.estimator, train, new, rows)
        return factors.spread_over(rows, len(self.design.matrix))

    def with_tuning(self, smoother: Factors, response: Array, predictions: Array) -> Factors:
        """The first fit's Jacobian, if its smoother was itself fitted to the response."""
        return smoother

    def _smoother(self, estimator: Any, X_train: Array, X: Array, rows: Array) -> Factors:
        return smoother_factors(estimator, X_train, X)


@stored_record("linear fit")
class LinearFit:
    """Least-squares coefficients, under scikit-learn's names."""

    coef_: Array
    intercept_: float

    def predict(self, X: Array) -> Array:
        return np.asarray(X) @ self.coef_ + self.intercept_


class LeastSquares(Learner):
    """Ordinary least squares; weighted or generalised if given an error covariance."""

    is_fixed_smoother = is_smoother = True

    def __init__(self, name: str, design: Design, errors: Factorised | None = None) -> None:
        super().__init__(name, design, View.of(design))
        self._errors = errors

    def in_order(self, rows: Array) -> Array:
        return rows  # the order of its covariance; the fit is the same in any

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        at_origin = self._smoother(None, X, np.zeros((1, X.shape[1])), rows)
        return LinearFit(*slopes_and_intercept(at_origin, y, self.view.drops_intercept))

    def _smoother(self, estimator: Any, X_train: Array, X: Array, rows: Array) -> Factors:
        intercept = self.view.drops_intercept
        if self._errors is None:
            return linear_factors(X_train, X, intercept)
        if intercept:
            X_train, X = (np.column_stack([np.ones(len(M)), M - X_train[0]]) for M in (X_train, X))
        whole = len(rows) == len(self.design.matrix)
        errors = self._errors if whole else self._errors.subset(rows)
        return Factors(X, errors.whiten_transposed(pseudo_inverse(errors.whiten(X_train))))


@stored_record("function fit")
class FunctionFit:
    """A function of (X_train, y_train, X_test), with its first two arguments."""

    function: Callable[..., Any]
    X_train: Array
    y_train: Array

    def predict(self, X: Array) -> Any:
        return self.function(self.X_train.copy(), self.y_train.copy(), X)


class FunctionLearner(Learner):
    """Fitted by ``build(X, y, **by_row)``, where `by_row` holds options with a value a row."""

    def __init__(self, name: str, design: Design, view: View, build: Any, **by_row: Array) -> None:
        super().__init__(name, design, view)
        self._build, self._by_row = build, by_row
        self.output = "offset" if "offset" in by_row else "mean"

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        return self._build(X, y, **{name: values[rows] for name, values in self._by_row.items()})


def function_learner(name: str, design: Design, function: Callable[..., Any]) -> Learner:
    view = View.of(design).as_in_r(design)
    return FunctionLearner(name, design, view, partial(FunctionFit, function))


class Bounded(Learner):
    """Training rows that all lie on a bound have one right fit, which many models refuse.

    A model that is `per_unit` knows no family: it is fitted to rates or shares. If it
    `kriges`, it is cut off a little short of the bounds.
    """

    def __init__(self, inner: Learner, family: Family, per_unit: bool, kriges: bool) -> None:
        super().__init__(inner.name, inner.design, inner.view)
        self._inner, self._family, self._per_unit = inner, family, per_unit
        self.order, self._margin = inner.order, LEAST_MEAN * kriges

    def caveat(self, fitted: Fitted) -> str | None:
        return self._inner.caveat(fitted)

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        if self._family.is_degenerate(response[rows]):
            slopes = np.zeros(len(self.design.names))
            return Fitted(LinearFit(slopes, float(response[rows[0]])), View(False))
        if not self._per_unit:
            return self._inner.fit(response, rows, alone)
        of_unit = response / self.design.effort
        fitted, mean = self._inner.fit(of_unit, rows, alone), float(of_unit[rows].mean())
        bounds = self._margin * mean, 1 - self._margin * (1 - mean)
        return Fitted(fitted.estimator, fitted.view, self._family.output, bounds=bounds)


def as_labels(shares: Array, trials: Array, weighted: bool) -> tuple[Array, Array, Array | None]:
    """A 0/1 row for each trial or, with weights, for each outcome: their origins, and labels."""
    if (trials == 1).all():
        return np.arange(len(shares)), shares.astype(int), None
    counts = np.round(np.column_stack([1 - shares, shares]) * trials[:, None]).astype(int).ravel()
    cells = np.flatnonzero(counts) if weighted else np.arange(len(counts)).repeat(counts)
    return cells // 2, cells % 2, counts[cells].astype(float) if weighted else None
