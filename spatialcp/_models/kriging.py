"""The learners behind "kriging" and "gam": the fitted trend, with or without its field."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from spatialcp._covariance.parameters import Parameters, declared, stepped
from spatialcp._fitting.fit import MaternFit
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


def _found(fit: MaternFit, at: Parameters | None = None) -> Found:
    kriging = kriging_of(fit, at)
    return kriging, fit.whole_layout.nuggets(kriging.parameters)


class FieldLearner(Learner):
    """The trend of `fit`, with its kriged field unless `trend_only`."""

    def __init__(
        self, name: str, design: Design, fit: MaternFit, train: Array, trend_only: bool
    ) -> None:
        super().__init__(name, design, View(False))
        self._whole = fit
        self._train = train
        self._trend_only = trend_only
        self._observed = observed = fit.problem.whole.values
        self._first = fit if len(train) == len(observed) else self._fit_to(observed, train, None)
        self._guide = self._first if can_guide(self._first) else None
        self._folds: dict[bytes, Found] = {}
        self._last: tuple[Array, Conditioned] | None = None  # which the next draw can share
        self.is_fixed_smoother = trend_only or fit.problem.options.dense

    def _fit_to(self, response: Array, rows: Array, guide: MaternFit | None) -> MaternFit:
        fit = self._whole
        whole = self._whole.problem.whole
        has_learnt = fit.names or fit.problem.options.trend == "auto"  # more than linear effects
        if not has_learnt or len(rows) < _FEWEST_REFITTED_ROWS:
            return fit
        candidates = {name: values[rows] for name, values in whole.candidates.items()}
        layout = whole.layout.subset(rows)
        sample = survey_sample(layout, response[rows], whole.design[rows], candidates)
        return quietly_fitted(sample, fit, guide)

    def _conditioned(self, found: Found, response: Array, rows: Array) -> Conditioned:
        kriging, nuggets = found
        design = self.design.subset(rows)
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

    def _fitted(self, conditioned: Conditioned) -> FittedModel:
        return FittedModel((TrendFit if self._trend_only else FieldFit)(conditioned), self.view)

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        if len(rows) <= MOST_REFITTED_ROWS and not np.array_equal(response, self._observed):
            found = _found(self._fit_to(response, rows, None))
            return self._fitted(self._conditioned(found, response, rows))
        last = self._last
        if last is None or not np.array_equal(rows, last[0]):
            self._last = last = rows, self._conditioned(self._found_on(rows), self._observed, rows)
        return self._fitted(last[1].with_values(response[rows]))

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
        n = len(response)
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
