"""Learners for scikit-learn estimators, the named ones and bags included.

Importing scikit-learn is slow, so this module is loaded only when a model needs it.
"""

from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import (
    ElasticNetCV,
    LassoCV,
    LinearRegression,
    PoissonRegressor,
    RidgeCV,
    TweedieRegressor,
)
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.validation import has_fit_parameter

from spatialcp._checks import check_count, resolve_seed, suggestion
from spatialcp._inputs.formula import Design
from spatialcp._inputs.gather import Inputs
from spatialcp._models.bagging import Bag
from spatialcp._models.catalogue import Candidate
from spatialcp._models.discrete import as_labels
from spatialcp._models.learner import Fitted, Learner, Member, View
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._models.seeding import parameters, seeded_clone, single_threaded
from spatialcp._models.smoothers import final_step, is_fixed_smoother, is_smoother
from spatialcp._noise.fresh import Noise
from spatialcp._noise.perturbations import Perturbations
from spatialcp._notices import listed
from spatialcp._typing import Array
from spatialcp.cv._splitters import SiteSplitter, bound

_TREES: dict[str, tuple[Any, Any, dict[str, Any]]] = {
    "tree": (DecisionTreeRegressor, DecisionTreeClassifier, {"min_samples_leaf": 5}),
    "forest": (
        RandomForestRegressor,
        RandomForestClassifier,
        {"min_samples_leaf": 5, "max_features": 1 / 3},
    ),
    "boosting": (
        HistGradientBoostingRegressor,
        HistGradientBoostingClassifier,
        {"max_depth": 3, "min_samples_leaf": 10, "early_stopping": False},
    ),
}


class ScikitLearner(Learner):
    def __init__(
        self, name: str, design: Design, view: View, estimator: Any, order: Array | None = None
    ) -> None:
        """Given an `order`, the estimator sees its rows in it."""
        super().__init__(name, design, view)
        self._estimator, self._ranks = estimator, None if order is None else np.argsort(order)
        self.is_fixed_smoother = is_fixed_smoother(estimator)
        member = estimator._member() if isinstance(estimator, Bag) else estimator
        self.is_smoother, parts = is_smoother(member), parameters(estimator).values()
        self.hides_bag = any(isinstance(part, Bag) and part.cov is None for part in parts)
        self.is_least_squares = self.is_fixed_smoother and type(estimator) is LinearRegression

    def _copy(self, alone: bool) -> Any:
        return clone(self._estimator if alone else single_threaded(self._estimator), safe=False)

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool, **weights: Array) -> Any:
        estimator = self._copy(alone)
        if self._ranks is not None:
            order = np.argsort(self._ranks[rows])
            X, y = X[order], y[order]
        for splitter in _site_splitters(estimator).values():
            splitter.coords = splitter.coords[rows]
        estimator.fit(X, y, **weights)
        return estimator


class RateLearner(ScikitLearner):
    """Under a Poisson loss, an offset is the same as fitting rates, weighted by effort."""

    output = "rate"

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        unit, X = self.design.effort.mean(), self.view(self.design.matrix[rows])
        effort = self.design.effort[rows] / unit
        weights = {str(_weights_argument(self._estimator)): effort}
        estimator = self._fit(X, response[rows] / effort, rows, alone, **weights)
        return Fitted(estimator, self.view, self.output, unit)


class ClassifierLearner(ScikitLearner):
    output = "probability"
    trials: Array

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        argument = _weights_argument(self._estimator)
        origins, labels, counts = as_labels(response[rows], self.trials[rows], bool(argument))
        X, weights = (
            self.view(self.design.matrix[rows[origins]]),
            {} if counts is None else {str(argument): counts},
        )
        return Fitted(self._fit(X, labels, rows[origins], alone, **weights), self.view, self.output)


def _weights_argument(estimator: Any) -> str | None:
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        return (inner := _weights_argument(last)) and f"{name}__{inner}"
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return _weights_argument(estimator.estimator)
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def _has_poisson_loss(estimator: Any) -> bool:
    model = final_step(
        estimator.estimator
        if isinstance(estimator, GridSearchCV | RandomizedSearchCV)
        else estimator
    )
    settings = parameters(model)
    losses = (settings.get(name) for name in ("loss", "criterion", "objective", "loss_function"))
    is_tweedie = (
        isinstance(model, TweedieRegressor) and model.power == 1 and model.link != "identity"
    )
    return (
        is_tweedie
        or isinstance(model, PoissonRegressor)
        or any("poisson" in str(loss).lower() for loss in losses)
    )


def _check_family(model: Any, name: str, family: str) -> bool:
    """Say whether the model is a classifier."""
    classifies = hasattr(model, "__sklearn_tags__") and is_classifier(model)
    classifies |= family == "binomial" and hasattr(model, "predict_proba")
    if classifies and family != "binomial":
        raise TypeError(
            f"model={name} is a classifier, but family={family!r}. Use a regressor, or "
            "family='binomial' for presence and absence."
        )
    if classifies and not hasattr(model, "predict_proba"):
        raise TypeError(
            f"model={name} has no predict_proba, which the Brier score needs. Wrap it in "
            "scikit-learn's CalibratedClassifierCV."
        )
    if family != "gaussian" and any(
        isinstance(part, Bag) for part in [model, *parameters(model).values()]
    ):
        raise ValueError(
            f"model={name} adds Gaussian noise to the response, but family={family!r}. Use "
            "'forest', or scikit-learn's own bagging."
        )
    return bool(classifies)


class BagLearner(ScikitLearner):
    """A bag whose members are fitted to draws of every row's noise.

    A fold's rows of those draws have exactly the training rows' covariance.
    """

    def __init__(self, name: str, design: Design, bag: Bag, perturbations: Perturbations) -> None:
        super().__init__(name, design, View.of(design), bag)
        self.own_perturbations = perturbations
        self._draws, self._seed = perturbations.take(bag.n_estimators), perturbations.seed

    def __getstate__(self) -> dict[str, Any]:
        # Workers need the draws, not the covariance behind them.
        return vars(self) | {"own_perturbations": None}

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool, **weights: Array) -> Any:
        return self._copy(alone)._fit_members(X, y, self._draws[rows], self._seed)

    def members(self, fitted: Fitted, rows: Array) -> list[Member]:
        bag, X = fitted.estimator, self.view(self.design.matrix)
        return [
            (
                bag._predict_member(member, X),
                bag._smoother(member, X).spread_over(rows, len(X)) if bag.refit == "y" else None,
            )
            for member in bag.estimators_
        ]


def scikit_learner(model: Any, candidate: Candidate, noise: Noise | None) -> Learner:
    name, design, seed, refit = candidate.name, candidate.design, candidate.seed, candidate.refit
    classifies = _check_family(model, name, candidate.inputs.family)
    if isinstance(model, Bag):
        check_count("n_estimators", model.n_estimators, 2)
        model = clone(model).set_params(cov=None, refit="y" if refit == "y" else model.refit)
        if noise is not None:
            seed = seed if model.random_state is None else resolve_seed(model.random_state)
            return BagLearner(name, design, model, noise.perturbations(seed, 1.0, all_noise=True))
    # A model that fits no intercept of its own keeps the formula's.
    view = View.of(design) if getattr(model, "fit_intercept", True) else View(False)
    if any(hasattr(part, "transformers") for part in parameters(model).values()):
        # A ColumnTransformer may select by name.
        view = View(view.drops_intercept, design.names[view.drops_intercept :])
    model = seeded_clone(model, seed)
    for parameter, splitter in _site_splitters(model).items():
        model.set_params(
            **{parameter: bound(splitter, candidate.inputs, f"{parameter} of model {name!r}")}
        )
    if classifies:
        learner = ClassifierLearner(name, design, view, model)
        assert candidate.inputs.trials is not None
        learner.trials = candidate.inputs.trials
        return learner
    is_rate = design.offset is not None and candidate.inputs.family == "poisson"
    if is_rate and _has_poisson_loss(model) and _weights_argument(model):
        return RateLearner(name, design, view, model)
    is_reordered = isinstance(candidate.model, str) and candidate.inputs.measured
    return ScikitLearner(
        name, design, view, model, candidate.inputs.order if is_reordered else None
    )


def _site_splitters(estimator: Any) -> dict[str, Any]:
    """The splitters from spatialcp.cv by which a model tunes itself."""
    return {k: part for k, part in parameters(estimator).items() if isinstance(part, SiteSplitter)}


def named_estimator(name: str, intercept: bool, inputs: Inputs) -> Any:
    if name in _TREES:
        return _named_tree(name, intercept, inputs)
    penalised = {
        "ridge": RidgeCV(np.geomspace(1e-3, 1e5, 33)),
        "lasso": LassoCV(max_iter=10_000),
        "relaxed_lasso": RelaxedLasso("cv"),
        "elastic_net": ElasticNetCV(l1_ratio=0.5, max_iter=10_000),
    }
    model = make_pipeline(
        StandardScaler(with_mean=intercept), penalised[name].set_params(fit_intercept=intercept)
    )
    return _free_of_units(model, intercept, inputs, always=name == "elastic_net")


def _named_tree(name: str, intercept: bool, inputs: Inputs) -> Any:
    regressor, classifier, settings = _TREES[name]
    if inputs.family == "binomial":
        return classifier(**settings)
    if inputs.family == "poisson":
        return regressor(**settings, **{"loss" if name == "boosting" else "criterion": "poisson"})
    return _free_of_units(regressor(**settings), intercept, inputs)


def _free_of_units(model: Any, intercept: bool, inputs: Inputs, always: bool = False) -> Any:
    if always or not 1e-5 < inputs.response.std() < 1e12:
        return TransformedTargetRegressor(model, transformer=StandardScaler(with_mean=intercept))
    return model


def with_params(model: Any, params: dict[str, Any], is_named: bool) -> Any:
    """A copy. A named model's parameters are those of its regressor, however it is wrapped."""
    model = clone(model)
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
