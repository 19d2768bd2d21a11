"""Learners for scikit-learn's regressors."""

import copy
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline

from spatialcp._formula.design import Design
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import Learner, OwnLink
from spatialcp._learners.smoothers import is_smoother, may_be_fixed_smoother, reproduces
from spatialcp._learners.view import View
from spatialcp._linalg.least_squares import kept_columns
from spatialcp._linalg.operators import densified
from spatialcp._models import copies
from spatialcp._models.bagging import Bag
from spatialcp._models.candidate import Candidate
from spatialcp._models.inspection import loss_power, weights_argument
from spatialcp._models.nesting import parts
from spatialcp._models.site_splitters import site_splitters, with_fit_sites
from spatialcp._notices import counted
from spatialcp._typing import Array

_MOST_CHECKED_ROWS = 2_000  # enough to show that a smoother is not the model's


class ScikitLearner(Learner):
    """Each fit is of a fresh copy of `estimator`."""

    def __init__(self, candidate: Candidate, view: View, estimator: Any) -> None:
        super().__init__(candidate.name, candidate.design, view)
        inputs = candidate.inputs
        self._estimator = estimator
        self._response = inputs.response
        self._train = inputs.train
        self._trials = inputs.trials
        member = estimator._member() if isinstance(estimator, Bag) else estimator
        self.is_smoother = is_smoother(member)
        inner = [part for part in parts(estimator) if part is not estimator]
        self._hides_bag = any(isinstance(part, Bag) and part.cov is None for part in inner)
        self._needs_sites = bool(site_splitters(estimator))
        self.is_named = candidate.is_named
        self.power = loss_power(estimator)

    @cached_property
    def is_fixed_smoother(self) -> bool:  # type: ignore[override]
        """Whether its features ignore the response, and a known smoother gives its fit."""
        if not may_be_fixed_smoother(self._estimator):
            return False
        rows = self._train
        n = len(self._response)
        at = self.design.subset(np.arange(0, n, n // _MOST_CHECKED_ROWS + 1))
        try:
            fitted = self.fit(self._response, rows)
            if hasattr(self._estimator, "steps") and not self._has_blind_steps(fitted):
                return False
            smoothed = self.smoother(fitted, rows, at).apply(self._response)
            return reproduces(smoothed, fitted.predict(at), self._response)
        except Exception:  # a step needs the response; or the real fit will fail too, and say why
            return False

    def _has_blind_steps(self, fitted: FittedModel) -> bool:
        """Whether a pipeline makes the same features when it is not shown the response."""
        X = self.view(self.design.matrix[self._train])
        y = self._response[self._train]
        steps = _before_last(self._copy(X, y, self._train, alone=True))
        blind = steps.fit(X.copy(), None).transform(X.copy())
        seen = _before_last(fitted.estimator).transform(X)
        return np.allclose(densified(blind), densified(seen))

    def _lost_directions(self, fitted: FittedModel) -> int | None:
        """Of the design, in a fit by LinearRegression; None for any other model."""
        model = fitted.estimator
        if type(model) is not LinearRegression or model.positive:
            return None
        X = np.asarray(self.view(self.design.matrix[self._train]))
        return max(len(kept_columns(X, model.fit_intercept)) - int(model.rank_), 0)

    def is_least_squares(self, fitted: FittedModel) -> bool:
        return self._lost_directions(fitted) == 0

    def own_link(self, fitted: FittedModel) -> OwnLink:
        if self.power is None:
            return OwnLink("identity", fitted.predict)
        return OwnLink("log", partial(_log_predictions, fitted))

    def caveat(self, fitted: FittedModel) -> str | None:
        if self._hides_bag:
            return (
                f"The parametric bag inside {self.name} cannot be handed the covariance, so it "
                "adds independent noise. Turn it inside out: ParametricBagging(make_pipeline(...))."
            )
        lost = self._lost_directions(fitted)
        if lost:
            return (
                f"{self.name} ignored {counted(lost, 'direction')} of the design, because the "
                "columns' scales differ widely, so it is not least squares. The figures are of the "
                "fit as made. Use model='ols', or put a StandardScaler before it."
            )
        return None

    def _copy(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        """For a fit to `X` and `y`, which are of `rows`."""
        if alone:
            estimator = copy.deepcopy(self._estimator)
        else:
            estimator = copies.single_threaded(self._estimator)
        return with_fit_sites(estimator, rows, X, y) if self._needs_sites else estimator

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        estimator = self._copy(X, y, rows, alone=alone)
        estimator.fit(X, y)
        return estimator

    def _fit_weighted(self, X: Array, y: Array, weights: Array, rows: Array, alone: bool) -> Any:
        estimator = self._copy(X, y, rows, alone=alone)
        if self.is_named and getattr(estimator, "bootstrap", False):
            return _grown_evenly(estimator, X, y, weights, rows)
        if get_config()["enable_metadata_routing"]:
            with suppress(TypeError, ValueError):  # unless the user has said who takes weights
                return estimator.fit(X, y, sample_weight=weights)
        argument = str(weights_argument(estimator))
        with config_context(enable_metadata_routing=False):
            estimator.fit(X, y, **{argument: weights})
        return estimator


def _log_predictions(fitted: FittedModel, at: Design) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):  # what is not finite is not linear
        return np.log(fitted.predict(at))


def _grown_evenly(forest: Any, X: Array, y: Array, weights: Array, rows: Array) -> Any:
    """From 1.9, scikit-learn resamples by weight, and so most trees miss every rare event."""
    sites, distinct = pd.factorize(rows)
    count = len(distinct)
    # A fit to blank features costs little, but seeds the trees and draws their sites.
    forest.fit(np.zeros_like(X[:count]), np.arange(count) % 2)
    for member, drawn in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        times_drawn = np.bincount(drawn, minlength=count)
        member.fit(X, y, weights * times_drawn[sites])
    return forest


def _before_last(model: Any) -> Any:
    """A pipeline without its final estimator, however deep that lies."""
    if not hasattr(model, "steps"):
        return "passthrough"
    *earlier, (name, last) = model.steps
    return Pipeline([*earlier, (name, _before_last(last))])


class RateLearner(ScikitLearner):
    """Under a loss of power p, an offset is the same as fitting rates, weighted by effort^(2-p)."""

    output = "rate"

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        assert self.power is not None
        rows = self.in_order(rows)
        exponent = 2 - self.power
        # Weights with a mean of 1 leave a penalty as strong as it would be beside an offset.
        unit = np.mean(self.design.effort**exponent) ** (1 / exponent)
        effort = self.design.effort[rows] / unit
        X = self.view(self.design.matrix[rows])
        rates = response[rows] / effort
        estimator = self._fit_weighted(X, rates, effort**exponent, rows, alone=alone)
        return FittedModel(estimator, self.view, output=self.output, unit=unit)
