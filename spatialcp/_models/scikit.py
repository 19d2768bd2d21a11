"""Learners for scikit-learn estimators, whether given or named, bags included.

Importing scikit-learn is slow, so this module is loaded only when a model needs it.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, ensemble, get_config, linear_model, tree
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags

from spatialcp._checks import check_count, resolve_seed, suggestion
from spatialcp._families import Family
from spatialcp._linalg import densified
from spatialcp._linalg.least_squares import kept_columns
from spatialcp._models import copies
from spatialcp._models.bagging import Bag
from spatialcp._models.candidate import Candidate
from spatialcp._models.copies import loss_power, parameters, weights_argument
from spatialcp._models.glm import RIDGE_PENALTIES
from spatialcp._models.learner import Fitted, Learner, Member, View, as_labels
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._models.smoothers import final_step, is_smoother, may_be_fixed_smoother, reproduces
from spatialcp._noise import Noise, Perturbations
from spatialcp._notices import counted, listed
from spatialcp._typing import Array
from spatialcp.cv._splitters import SiteSplitter, bound

# Beyond the first, weights save time; beyond the second, a row for each trial would take hours.
_MANY_TRIALS, _MOST_TRIALS = 50_000, 2_000_000
# Beyond these, scikit-learn's absolute tolerances and rounding change the fit.
_LEAST_SD, _MOST_SD, _MOST_LEVEL = 1e-3, 1e12, 1e4
_TREES: dict[str, tuple[Any, Any, dict[str, Any]]] = {
    "tree": (tree.DecisionTreeRegressor, tree.DecisionTreeClassifier, {"min_samples_leaf": 5}),
    "forest": (
        ensemble.RandomForestRegressor,
        ensemble.RandomForestClassifier,
        {"min_samples_leaf": 5, "max_features": 1 / 3},
    ),
    "boosting": (
        ensemble.HistGradientBoostingRegressor,
        ensemble.HistGradientBoostingClassifier,
        {"max_depth": 3, "min_samples_leaf": 10, "early_stopping": False},
    ),
}


class ScikitLearner(Learner):
    def __init__(self, candidate: Candidate, view: View, estimator: Any) -> None:
        super().__init__(candidate.name, candidate.design, view)
        inputs, self._estimator = candidate.inputs, estimator
        self._response, self._train, self._trials = inputs.response, inputs.train, inputs.trials
        member = estimator._member() if isinstance(estimator, Bag) else estimator
        self.is_smoother, parts = is_smoother(member), parameters(estimator).values()
        self._hides_bag = any(isinstance(part, Bag) and part.cov is None for part in parts)
        self.is_named, self.power = isinstance(candidate.model, str), loss_power(estimator)

    @cached_property
    def is_fixed_smoother(self) -> bool:  # type: ignore[override]
        """Whether its features ignore the response, and a known smoother gives its fit."""
        if not may_be_fixed_smoother(self._estimator):
            return False
        rows = self._train
        at = self.design.subset(np.arange(0, len(self._response), len(self._response) // 2_000 + 1))
        try:
            fitted = self.fit(self._response, rows)
            if hasattr(self._estimator, "steps") and not self._has_blind_steps(fitted):
                return False
            smoothed = self.smoother(fitted, rows, at).apply(self._response)
            return reproduces(smoothed, fitted.predict(at), self._response)
        except Exception:  # a step needs the response; or the real fit will fail too, and say why
            return False

    def _has_blind_steps(self, fitted: Fitted) -> bool:
        """Whether a pipeline makes the same features when it is not shown the response."""
        X = self.view(self.design.matrix[self._train])
        blind = _before_last(self._copy(self._train, True)).fit(X.copy(), None).transform(X.copy())
        seen = _before_last(fitted.estimator).transform(X)
        return np.allclose(densified(blind), densified(seen))

    def _lost_directions(self, fitted: Fitted) -> int | None:
        """Of the design, in a fit by LinearRegression; None for any other model."""
        if type(model := fitted.estimator) is not LinearRegression or model.positive:
            return None
        X = np.asarray(self.view(self.design.matrix[self._train]))
        return max(len(kept_columns(X, model.fit_intercept)) - int(model.rank_), 0)

    def is_least_squares(self, fitted: Fitted) -> bool:
        return self._lost_directions(fitted) == 0

    def caveat(self, fitted: Fitted) -> str | None:
        if self._hides_bag:
            return (
                f"The parametric bag inside {self.name} cannot be handed the covariance, so it "
                "adds independent noise. Turn it inside out: ParametricBagging(make_pipeline(...))."
            )
        if lost := self._lost_directions(fitted):
            return (
                f"{self.name} ignored {counted(lost, 'direction')} of the design, because the "
                "columns' scales differ widely, so it is not least squares. The figures are of the "
                "fit as made. Use model='ols', or put a StandardScaler before it."
            )
        return None

    def _copy(self, rows: Array, alone: bool) -> Any:
        estimator = (copy.deepcopy if alone else copies.single_threaded)(self._estimator)
        for splitter in _site_splitters(estimator).values():
            splitter.coords = splitter.coords[rows]
        return estimator

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        estimator = self._copy(rows, alone)
        estimator.fit(X, y)
        return estimator

    def _fit_weighted(self, X: Array, y: Array, weights: Array, rows: Array, alone: bool) -> Any:
        estimator = self._copy(rows, alone)
        if self.is_named and getattr(estimator, "bootstrap", False):
            return _grown_evenly(estimator, X, y, weights, rows)
        if get_config()["enable_metadata_routing"]:
            with suppress(TypeError, ValueError):  # unless the user has said who takes weights
                return estimator.fit(X, y, sample_weight=weights)
        with config_context(enable_metadata_routing=False):
            estimator.fit(X, y, **{str(weights_argument(estimator)): weights})
        return estimator


def _grown_evenly(forest: Any, X: Array, y: Array, weights: Array, rows: Array) -> Any:
    """From 1.9, scikit-learn resamples by weight, and so most trees miss every rare event."""
    sites, distinct = pd.factorize(rows)
    count = len(distinct)
    forest.fit(0 * X[:count], np.arange(count) % 2)  # seeds the trees, and draws their sites
    for member, drawn in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        member.fit(X, y, weights * np.bincount(drawn, minlength=count)[sites])
    return forest


def _before_last(model: Any) -> Any:
    if not hasattr(model, "steps"):
        return "passthrough"
    return Pipeline([*model.steps[:-1], (model.steps[-1][0], _before_last(model[-1]))])


class RateLearner(ScikitLearner):
    """Under a loss of power p, an offset is the same as fitting rates, weighted by effort^(2-p)."""

    output = "rate"

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        assert self.power is not None
        rows, exponent = self.in_order(rows), 2 - self.power
        # Weights with a mean of 1 leave a penalty as strong as it would be beside an offset.
        unit = np.mean(self.design.effort**exponent) ** (1 / exponent)
        effort, X = self.design.effort[rows] / unit, self.view(self.design.matrix[rows])
        estimator = self._fit_weighted(X, response[rows] / effort, effort**exponent, rows, alone)
        return Fitted(estimator, self.view, self.output, unit)


class ClassifierLearner(ScikitLearner):
    """It gets a row for each trial, unless they are many and it is known to suit weights."""

    output = "probability"

    def __init__(self, candidate: Candidate, view: View, estimator: Any) -> None:
        super().__init__(candidate, view, estimator)
        self._labels, total = np.arange(2), self._trials.sum()
        is_known = self.is_named or type(estimator) is LogisticRegression
        self._is_plain = is_known and estimator.class_weight is None
        self._is_weighted = self._is_plain and total > _MANY_TRIALS
        if total > max(_MOST_TRIALS, len(self._trials)) and not self._is_weighted:
            raise ValueError(
                f"model={self.name} needs a row for each of {total:,.0f} trials, since weights "
                "would change it. Use a named model such as 'forest', a regressor of the shares, "
                "or a plain LogisticRegression."
            )

    def choose_labels(self, given: Sequence[str]) -> None:
        """The user's, which settings such as class_weight mean; or 0 and 1 if only they work."""
        if (self.is_named and self._is_plain) or list(given) in ([], ["0", "1"], ["False", "True"]):
            return
        spellings, tried = [np.array(given, dtype=object), np.arange(2)], []
        with suppress(ValueError):
            spellings.insert(0, np.array(given).astype(int))
        for self._labels in spellings:
            tried.append(len(self.failures(self._response, self._train)))
            if not tried[-1]:
                return
        self._labels = spellings[np.argmin(tried)]

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        rows = self.in_order(rows)
        origins, events, counts = as_labels(response[rows], self._trials[rows], self._is_weighted)
        rows, labels = rows[origins], self._labels[events]
        X = self.view(self.design.matrix[rows])
        if counts is None:
            estimator = self._fit(X, labels, rows, alone)
        else:
            estimator = self._fit_weighted(X, labels, counts, rows, alone)
        if list(self._labels) != [0, 1] and not hasattr(estimator, "classes_"):
            raise ValueError("it has no classes_, and may take its labels for numbers")
        return Fitted(estimator, self.view, self.output, event=int(self._labels.argmax()))


def _check_family(model: Any, name: str, family: Family) -> bool:
    """Say whether the model is a classifier."""
    kind = get_tags(model).estimator_type if isinstance(model, BaseEstimator) else None
    if kind not in (None, "regressor", "classifier"):
        raise TypeError(
            f"model={name} is a {kind.replace('_', ' ')}, which ignores the response, so its "
            "predictions are not of it. Use a regressor."
        )
    classifies = kind == "classifier" or getattr(model, "_estimator_type", "") == "classifier"
    classifies |= family.classifies and hasattr(model, "predict_proba")
    if classifies and not family.classifies:
        raise TypeError(
            f"model={name} is a classifier, but family={family.name!r}. Use a regressor, or "
            "family='binomial' for presence and absence."
        )
    if classifies and not hasattr(model, "predict_proba"):
        raise TypeError(
            f"model={name} has no predict_proba, which the Brier score needs. Wrap it in "
            "scikit-learn's CalibratedClassifierCV."
        )
    parts = [model, *parameters(model).values()]
    if family.link_name and any(isinstance(part, Bag) for part in parts):
        raise ValueError(
            f"model={name} adds Gaussian noise to the response, unlike {family.label}. Use "
            "'forest', or scikit-learn's own bagging."
        )
    return bool(classifies)


class BagLearner(ScikitLearner):
    """A bag whose members are fitted to draws of every row's noise.

    A fold's rows of those draws have exactly the training rows' covariance.
    """

    def __init__(
        self, candidate: Candidate, view: View, bag: Bag, perturbations: Perturbations
    ) -> None:
        super().__init__(candidate, view, bag)
        self.own_perturbations = perturbations
        self._draws, self._seed = perturbations.take(bag.n_estimators), perturbations.seed

    def __getstate__(self) -> dict[str, Any]:
        # Workers need the draws, not the covariance behind them.
        return vars(self) | {"own_perturbations": None}

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        return self._copy(rows, alone)._fit_members(X, y, self._draws[rows], self._seed)

    def members(self, fitted: Fitted, rows: Array) -> list[Member]:
        bag, X = fitted.estimator, self.view(self.design.matrix)
        return [
            (
                bag._predict_member(member, X),
                bag._smoother(member, X).spread_over(rows, len(X)) if bag.refit == "y" else None,
            )
            for member in bag.estimators_
        ]


def scikit_learner(candidate: Candidate, noise: Noise | None) -> Learner:
    name, inputs, seed = candidate.name, candidate.inputs, candidate.seed
    model = estimator_of(candidate)
    classifies, is_bag = _check_family(model, name, candidate.family), isinstance(model, Bag)
    if is_bag and model.random_state is not None:
        seed = resolve_seed(model.random_state)
    view, model = _view(model, candidate), copies.seeded_copy(model, seed)
    for parameter, splitter in _site_splitters(model).items():
        model.set_params(**{parameter: bound(splitter, inputs, f"{parameter} of model {name!r}")})
    if is_bag:
        check_count("n_estimators", model.n_estimators, 2)
        model.set_params(cov=None, refit="y" if candidate.refit == "y" else model.refit)
        if noise is not None:
            draws = noise.perturbations(seed, 1.0, all_noise=True)
            return BagLearner(candidate, view, model, draws)
    if classifies:
        classifier = ClassifierLearner(candidate, view, model)
        if noise is not None:  # otherwise it is only being checked
            classifier.choose_labels(inputs.labels)
        return classifier
    is_rate = candidate.design.offset is not None and candidate.family.output == "rate"
    if is_rate and loss_power(model) not in (None, 2) and weights_argument(model):
        return RateLearner(candidate, view, model)
    return ScikitLearner(candidate, view, model)


def _view(model: Any, candidate: Candidate) -> View:
    design, last = candidate.design, final_step(model)
    if isinstance(candidate.model, str):
        is_tree = candidate.model in ("tree", "forest", "boosting")
        return View.of(design).fit_for_trees(design.matrix) if is_tree else View.of(design)
    while not hasattr(last, "fit_intercept"):
        inner = getattr(last, "estimator", getattr(last, "regressor", None))
        if inner is None:  # not "if not inner": an unfitted ensemble raises when asked its length
            break
        last = final_step(inner)
    # A model that fits no intercept of its own keeps the formula's.
    view = View.of(design) if getattr(last, "fit_intercept", True) else View(False)
    selects_by_name = any(hasattr(part, "transformers") for part in parameters(model).values())
    return view.as_in_r(design).named(design) if selects_by_name else view.as_in_r(design)


def _site_splitters(estimator: Any) -> dict[str, Any]:
    """The splitters from spatialcp.cv by which a model tunes itself."""
    return {k: part for k, part in parameters(estimator).items() if isinstance(part, SiteSplitter)}


def _named_estimator(name: str, candidate: Candidate) -> Any:
    family, intercept = candidate.family, candidate.design.has_intercept
    response = candidate.inputs.response
    if name in _TREES:
        regressor, classifier, settings = _TREES[name]
        kind = classifier if family.classifies else regressor
        model = kind(**settings | family.tree_settings(name))
        return model if family.link_name else _free_of_units(model, intercept, response)
    penalised = {
        "ridge": linear_model.RidgeCV(RIDGE_PENALTIES),
        "lasso": linear_model.LassoCV(max_iter=10_000),
        "relaxed_lasso": RelaxedLasso("cv"),
        "elastic_net": linear_model.ElasticNetCV(l1_ratio=0.5, max_iter=10_000),
    }
    last = penalised[name].set_params(fit_intercept=intercept)
    model = make_pipeline(StandardScaler(with_mean=intercept), last)
    return _free_of_units(model, intercept, response, always=name == "elastic_net")


def _free_of_units(model: Any, intercept: bool, response: Array, always: bool = False) -> Any:
    sd = response.std()
    if always or not (_LEAST_SD < sd < _MOST_SD and abs(response.mean()) < _MOST_LEVEL * sd):
        return TransformedTargetRegressor(model, transformer=StandardScaler(with_mean=intercept))
    return model


def estimator_of(candidate: Candidate) -> Any:
    """A named model's parameters are those of its regressor, however it is wrapped."""
    params, is_named = candidate.params, isinstance(candidate.model, str)
    model = _named_estimator(candidate.model, candidate) if is_named else candidate.model
    if not params:
        return model
    model = copies.faithful_copy(model)
    target = final_step(getattr(model, "regressor", model)) if is_named else model
    try:
        target.set_params(**params)
    except ValueError:
        known = parameters(target)
        unknown = next((name for name in params if name not in known), None)
        if unknown is None:
            raise
        raise ValueError(
            f"grid sets {unknown!r}, which is no parameter of {type(target).__name__}."
            f"{suggestion(unknown, known)} Use some of {listed(known, 20)}."
        ) from None
    return model
