"""Learners that use the sites: the fitted trend, kriging, and any model with kriged residuals."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialcp._covariance.parameters import Parameters, declared, stepped
from spatialcp._fitting import MOST_DENSE_ROWS, Conditioned, Fit, Sample, fit_reml, survey_sample
from spatialcp._fitting.kriging import Kriging
from spatialcp._fitting.validation import LeftOut
from spatialcp._geometry import informative_subset, shuffled_order
from spatialcp._inputs import Design
from spatialcp._linalg import Factors
from spatialcp._models.learner import Fitted, Learner, UsesSites, View
from spatialcp._progress import stage
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_MOST_REFITTED_ROWS = 1_000  # with more, a covariance's few parameters add little to the penalty
_WILD = 0.05  # of all the squared errors; a row that holds more could sway the whole fit
_FEWEST_REFITTED_ROWS = 20  # fewer leave a trend and a Matérn undetermined
_INNER_FOLDS = 5  # as in the default CV
_MOST_KEPT_FOLDS = 30  # those of a long table's default CV
Found = tuple[Kriging, Array]  # what kriging needs of a fit, and its rows' nuggets


@stored_record("kriging fit")
class FieldFit(UsesSites):
    conditioned: Conditioned

    def predict_at(self, design: Design) -> Array:
        return self.conditioned.mean(design.matrix, design.needed_points())


@stored_record("trend fit")
class TrendFit:
    conditioned: Conditioned

    def predict(self, X: Array) -> Array:
        return self.conditioned.trend(np.asarray(X, dtype=float))


def _quietly_fitted(sample: Sample, fit: Fit, guide: Fit | None, **changes: Any) -> Fit:
    """With the smoothness of `fit`, which is slow to find and changes predictions least."""
    options = fit.problem.options
    fixed = {"smoothness": fit.matern.smoothness} | options.fixed | changes.pop("fixed", {})
    with stage("", "", False):
        return fit_reml(sample, replace(options, fixed=fixed, **changes), guide)


def _found(fit: Fit, at: Parameters | None = None) -> Found:
    kriging = fit.kriging(at)
    return kriging, fit.whole_layout.nuggets(kriging.parameters)


def _can_guide(fit: Fit) -> bool:
    """Whether so many rows shaped its noise that no few of them mattered."""
    if len(fit.problem.whole) <= MOST_DENSE_ROWS:
        return False
    squares = LeftOut.of(fit.likelihood).seen
    return bool(squares.max() < _WILD * squares.sum())


class FieldLearner(Learner):
    """The trend of `fit`, with its kriged field unless `trend_only`."""

    def __init__(self, name: str, design: Design, fit: Fit, train: Array, trend_only: bool) -> None:
        super().__init__(name, design, View(False))
        self._whole, self._train, self._trend_only = fit, train, trend_only
        self._observed = observed = fit.problem.whole.values
        self._first = fit if len(train) == len(observed) else self._fit_to(observed, train, None)
        self._guide = self._first if _can_guide(self._first) else None
        self._folds: dict[bytes, Found] = {}
        self._last: tuple[Array, Conditioned] | None = None  # which the next draw can share
        self.is_fixed_smoother = trend_only or fit.problem.options.dense

    def _fit_to(self, response: Array, rows: Array, guide: Fit | None) -> Fit:
        fit, whole = self._whole, self._whole.problem.whole
        has_learnt = fit.names or fit.problem.options.trend == "auto"  # more than linear effects
        if not has_learnt or len(rows) < _FEWEST_REFITTED_ROWS:
            return fit
        candidates = {name: values[rows] for name, values in whole.candidates.items()}
        layout = whole.layout.subset(rows)
        sample = survey_sample(layout, response[rows], whole.design[rows], candidates)
        return _quietly_fitted(sample, fit, guide)

    def _conditioned(self, found: Found, response: Array, rows: Array) -> Conditioned:
        (kriging, nuggets), design = found, self.design.subset(rows)
        nuggets = nuggets if len(nuggets) == len(rows) else nuggets[rows]
        return Conditioned(kriging, design.matrix, design.needed_points(), nuggets, response[rows])

    def _found_on(self, rows: Array) -> Found:
        """In the observed response. A long table asks twice for each fold of its surveys."""
        if np.array_equal(rows, self._train):
            return _found(self._first)
        if (found := self._folds.get(key := rows.tobytes())) is None:
            found = _found(self._fit_to(self._observed, rows, self._guide))
            if len(self._folds) < _MOST_KEPT_FOLDS:
                self._folds[key] = found
        return replace(found[0]), found[1]  # a copy, whose tables go when it does

    def _fitted(self, conditioned: Conditioned) -> Fitted:
        return Fitted((TrendFit if self._trend_only else FieldFit)(conditioned), self.view)

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        if len(rows) <= _MOST_REFITTED_ROWS and not np.array_equal(response, self._observed):
            found = _found(self._fit_to(response, rows, None))
            return self._fitted(self._conditioned(found, response, rows))
        last = self._last
        if last is None or not np.array_equal(rows, last[0]):
            self._last = last = rows, self._conditioned(self._found_on(rows), self._observed, rows)
        return self._fitted(last[1].with_values(response[rows]))

    def smoother(self, fitted: Fitted, rows: Array, at: Design) -> Factors:
        conditioned = fitted.estimator.conditioned
        if self._trend_only:
            factors = conditioned.trend_smoother(at.matrix)
        else:
            factors = conditioned.smoother(at.matrix, at.needed_points())
        return factors.spread_over(rows, len(self.design.matrix))

    def with_tuning(self, smoother: Factors, response: Array, predictions: Array) -> Factors:
        """The fitted variances and ranges move with the response, and the predictions with them."""
        fit, n = self._first, len(response)
        found = fit.likelihood.parameters
        held = fit.problem.space(found).at_bounds(found)
        moving = [k for k, name in enumerate(fit.names) if name not in held]
        if not moving or not fit.problem.options.dense:
            return smoother
        slopes = []
        for name in (fit.names[k] for k in moving):
            step = 1e-4 * (found[name] if name == "nugget" and not declared(name).logged else 1)
            moved = self._conditioned(
                _found(fit, stepped(found, name, step)), response, self._train
            )
            slopes.append((self._fitted(moved).predict(self.design) - predictions) / step)
        rows = fit.problem.kept if len(fit.problem.whole) == n else self._train[fit.problem.kept]
        gradients = np.zeros((n, len(moving)))
        gradients[rows] = fit.gradients(moving)
        right = sparse.hstack([sparse.csr_array(smoother.right), gradients], format="csr")
        return Factors(np.column_stack([smoother.left, *slopes]), right)


@stored_record("kriged fit")
class ResidualFit(UsesSites):
    """A model, and its held-out residuals kriged.

    At a row that it was fitted to, the model has already taken in part of the residual,
    so there its held-out prediction stands in for it.
    """

    fitted: Fitted
    residuals: Conditioned
    training: Array
    held_out: Array

    @property
    def estimator(self) -> Any:
        return self.fitted.estimator

    @cached_property
    def _position(self) -> dict[bytes, int]:
        return {row.tobytes(): position for position, row in enumerate(self.training)}

    def predict_at(self, design: Design) -> Array:
        points, predictions = design.needed_points(), self.fitted.predict(design)
        for row in np.flatnonzero(KDTree(self.residuals.points).query(points)[0] == 0):
            key = np.concatenate([points[row], design.matrix[row]]).tobytes()
            if key in self._position:
                predictions[row] = self.held_out[self._position[key]]
        return predictions + self.residuals.mean(np.ones((len(points), 1)), points)


class ResidualLearner(Learner):
    """A flexible model leaves no residuals in its own rows, so they come from inner folds.

    Their Matérn is their own, with the shape of `fit`'s, unless that was given outright.
    """

    def __init__(self, name: str, inner: Learner, fit: Fit) -> None:
        super().__init__(name, inner.design, inner.view)
        self._inner, self._whole = inner, fit

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        design, layout = self.design.subset(rows), self._whole.problem.whole.layout.subset(rows)
        folds, held_out = np.empty(len(rows), dtype=int), np.empty(len(rows))
        # The folds must not move with the response, or draws would measure that too.
        order = shuffled_order(layout.points, design.matrix.sum(axis=1))
        folds[order] = np.arange(len(rows)) % _INNER_FOLDS
        for fold in np.unique(folds):
            fitted = self._inner.fit(response, rows[folds != fold], alone)
            held_out[folds == fold] = fitted.predict(design.subset(folds == fold))
        residuals = response[rows] - held_out
        ones = np.ones((len(rows), 1))
        points = design.needed_points()
        kriging = self._kriging(survey_sample(layout, residuals, ones, {}))
        nuggets = layout.nuggets(kriging.parameters)
        conditioned = Conditioned(kriging, ones, points, nuggets, residuals)
        training = np.column_stack([points, design.matrix])
        fit = ResidualFit(self._inner.fit(response, rows, alone), conditioned, training, held_out)
        return Fitted(fit, self.view)

    def _kriging(self, sample: Sample) -> Kriging:
        whole = self._whole
        found = whole.kriging().parameters
        shape = {k: v for k, v in found.items() if k.startswith(("stretch", "smoothness"))}
        part = sample.subset(informative_subset(sample.layout.points, 3 * _MOST_REFITTED_ROWS))
        part = replace(part, rows=np.arange(len(part)))
        options = {"trend": "linear", "direction": "never", "drivers": "never", "precise": False}
        fit = _quietly_fitted(part, whole, None, fixed=shape, **options)
        # Held-out residuals hold all the measurement noise, whatever else they hold.
        if fit.matern.nugget < whole.matern.nugget:
            shape["nugget"] = whole.matern.nugget
            fit = _quietly_fitted(part, whole, None, fixed=shape, **options)
        return fit.kriging()
