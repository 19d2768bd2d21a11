"""The learners behind "kriging" and "gam": the fitted trend, with or without its field."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialcp._covariance.parameters import Parameters, declared, stepped
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.problem import MOST_FIT_ROWS
from spatialcp._fitting.sample import survey_sample
from spatialcp._formula.design import Design
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._kriging.kriging import Kriging, kriging_of
from spatialcp._kriging.refitting import MOST_REFITTED_ROWS, can_guide, quietly_fitted
from spatialcp._learners.fitted import FittedModel, UsesSites
from spatialcp._learners.learner import Learner
from spatialcp._learners.view import View
from spatialcp._linalg.least_squares import Factors
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_FEWEST_REFITTED_ROWS = 20  # fewer leave a trend and a Matérn undetermined
_MOST_KEPT_FOLDS = 30  # those of a long table's default CV
_RELATIVE_STEP = 1e-4  # of a parameter, for the slope of the predictions


@stored_record("kriging fit")
class FieldFit(UsesSites):
    conditioned: Conditioned

    def predict_at(self, design: Design) -> Array:
        return self.conditioned.mean(design.matrix, design.needed_points())


@dataclass(frozen=True)
class _FoldFit(UsesSites):
    """It predicts only held-out rows, and is never stored."""

    conditioned: Conditioned

    def predict_at(self, design: Design) -> Array:
        return self.conditioned.mean(design.matrix, design.needed_points(), held_out=True)


@stored_record("trend fit")
class TrendFit:
    conditioned: Conditioned

    def predict(self, X: Array) -> Array:
        return self.conditioned.trend(np.asarray(X, dtype=float))


class _KrigingOfRows(NamedTuple):
    """What kriging needs of a fit, and its rows' nuggets."""

    kriging: Kriging
    nuggets: Array

    @classmethod
    def of(cls, fit: MaternFit, at: Parameters | None = None) -> "_KrigingOfRows":
        kriging = kriging_of(fit, at)
        return cls(kriging, fit.whole_layout.nuggets(kriging.parameters))


class _LastConditioned(NamedTuple):
    """Kept because the next draw, on the same rows, can share it."""

    rows: Array
    conditioned: Conditioned


class FieldLearner(Learner):
    """The trend of `fit`, with its kriged field unless `trend_only`."""

    def __init__(
        self, name: str, design: Design, fit: MaternFit, train: Array, trend_only: bool
    ) -> None:
        super().__init__(name, design, View(drops_intercept=False))
        self._whole = fit
        self._train = train
        self._trend_only = trend_only
        self._observed = fit.problem.whole.values
        self._first = fit
        if len(train) != len(self._observed):
            self._first = self._fit_to(self._observed, train, guide=None)
        self._guide = self._first if can_guide(self._first) else None
        self._folds: dict[bytes, _KrigingOfRows] = {}
        self._last: _LastConditioned | None = None
        self.is_fixed_smoother = trend_only or fit.problem.options.dense

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        is_draw = not np.array_equal(response, self._observed)
        if is_draw and len(rows) <= MOST_REFITTED_ROWS:
            found = _KrigingOfRows.of(self._fit_to(response, rows, guide=None))
            return self._fitted(self._conditioned(found, response, rows))
        last = self._last
        if last is None or not np.array_equal(rows, last.rows):
            conditioned = self._conditioned(self._found_on(rows), self._observed, rows)
            last = _LastConditioned(rows, conditioned)
            self._last = last
        conditioned = last.conditioned.with_values(response[rows])
        if self._trend_only or np.array_equal(rows, self._train):
            return self._fitted(conditioned)
        return FittedModel(_FoldFit(conditioned), self.view)

    def _fit_to(self, response: Array, rows: Array, guide: MaternFit | None) -> MaternFit:
        fit = self._whole
        whole = fit.problem.whole
        has_learnt = fit.names or fit.problem.options.trend == "auto"  # more than linear effects
        if not has_learnt or len(rows) < _FEWEST_REFITTED_ROWS:
            return fit
        candidates = {name: values[rows] for name, values in whole.candidates.items()}
        layout = whole.layout.subset(rows)
        sample = survey_sample(layout, response[rows], whole.design[rows], candidates)
        return quietly_fitted(sample, fit, guide)

    def _conditioned(self, found: _KrigingOfRows, response: Array, rows: Array) -> Conditioned:
        design = self.design.subset(rows)
        points = design.needed_points()
        nuggets = found.nuggets
        if len(nuggets) != len(rows):  # the whole fit stood in for that of these rows
            nuggets = nuggets[rows]
        return Conditioned(found.kriging, design.matrix, points, nuggets, response[rows])

    def _found_on(self, rows: Array) -> _KrigingOfRows:
        """In the observed response. A long table asks twice for each fold of its surveys."""
        if np.array_equal(rows, self._train):
            return _KrigingOfRows.of(self._first)
        if len(rows) > MOST_FIT_ROWS:  # so many cannot be flattered by a covariance's parameters
            return _KrigingOfRows.of(self._whole)
        key = rows.tobytes()
        found = self._folds.get(key)
        if found is None:
            found = _KrigingOfRows.of(self._fit_to(self._observed, rows, self._guide))
            if len(self._folds) < _MOST_KEPT_FOLDS:
                self._folds[key] = found
        copied = replace(found.kriging)  # so that its tables go when it does
        return _KrigingOfRows(copied, found.nuggets)

    def _fitted(self, conditioned: Conditioned) -> FittedModel:
        estimator = TrendFit(conditioned) if self._trend_only else FieldFit(conditioned)
        return FittedModel(estimator, self.view)

    def smoother(self, fitted: FittedModel, rows: Array, at: Design) -> Factors:
        conditioned = fitted.estimator.conditioned
        if self._trend_only:
            factors = conditioned.trend_smoother(at.matrix)
        else:
            factors = conditioned.smoother(at.matrix, at.needed_points())
        return factors.spread_over(rows, len(self.design.matrix))

    def with_tuning(self, smoother: Factors, response: Array, predictions: Array) -> Factors:
        """The fitted variances and ranges move with the response, and the predictions with them."""
        fit = self._first
        parameters = fit.likelihood.parameters
        held = fit.problem.space(parameters).at_bounds(parameters)
        moving = [k for k, name in enumerate(fit.names) if name not in held]
        if not moving or not fit.problem.options.dense:
            return smoother
        slopes = [self._slope(fit.names[k], response, predictions) for k in moving]
        rows = fit.problem.kept
        if len(fit.problem.whole) != len(response):
            rows = self._train[rows]
        gradients = np.zeros((len(response), len(moving)))
        gradients[rows] = fit.gradients(moving)
        right = sparse.hstack([sparse.csr_array(smoother.right), gradients], format="csr")
        return Factors(np.column_stack([smoother.left, *slopes]), right)

    def _slope(self, name: str, response: Array, predictions: Array) -> Array:
        """Of the first fit's predictions in one parameter, on the scale of its search."""
        parameters = self._first.likelihood.parameters
        step = _RELATIVE_STEP
        if name == "nugget" and not declared(name).logged:
            step *= parameters[name]
        found = _KrigingOfRows.of(self._first, at=stepped(parameters, name, step))
        moved = self._fitted(self._conditioned(found, response, self._train))
        return (moved.predict(self.design) - predictions) / step
