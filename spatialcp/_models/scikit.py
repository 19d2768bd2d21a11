"""Learners for scikit-learn estimators, the named ones and bags included.

Importing scikit-learn is slow, so this module is loaded only when a model needs it.
"""

from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import ElasticNetCV, LassoCV, LinearRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from spatialcp._checks import check_count, resolve_seed, suggestion
from spatialcp._inputs.formula import Design
from spatialcp._models.bagging import Bag
from spatialcp._models.catalogue import Candidate
from spatialcp._models.learner import Fitted, Learner, Member, View
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._models.seeding import parameters, seeded_clone, single_threaded
from spatialcp._models.smoothers import final_step, is_fixed_smoother, is_smoother
from spatialcp._noise.fresh import Noise
from spatialcp._noise.perturbations import Perturbations
from spatialcp._notices import listed
from spatialcp._typing import Array
from spatialcp.cv._splitters import SiteSplitter, bound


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

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        estimator = self._copy(alone)
        if self._ranks is not None:
            order = np.argsort(self._ranks[rows])
            X, y = X[order], y[order]
        for splitter in _site_splitters(estimator).values():
            splitter.coords = splitter.coords[rows]
        estimator.fit(X, y)
        return estimator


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

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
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
    if hasattr(model, "__sklearn_tags__") and is_classifier(model):
        raise TypeError(
            f"model={name} is a classifier, but the error estimated here is squared error on a "
            "continuous response. Use a regressor."
        )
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
    is_reordered = isinstance(candidate.model, str) and candidate.inputs.measured
    return ScikitLearner(
        name, design, view, model, candidate.inputs.order if is_reordered else None
    )


def _site_splitters(estimator: Any) -> dict[str, Any]:
    """The splitters from spatialcp.cv by which a model tunes itself."""
    return {k: part for k, part in parameters(estimator).items() if isinstance(part, SiteSplitter)}


def named_estimator(name: str, intercept: bool, response_sd: float) -> Any:
    penalised = {
        "ridge": RidgeCV(np.geomspace(1e-3, 1e5, 33)),
        "lasso": LassoCV(max_iter=10_000),
        "relaxed_lasso": RelaxedLasso("cv"),
        "elastic_net": ElasticNetCV(l1_ratio=0.5, max_iter=10_000),
    }
    trees = {
        "tree": DecisionTreeRegressor(min_samples_leaf=5),
        "forest": RandomForestRegressor(min_samples_leaf=5, max_features=1 / 3),
        "boosting": HistGradientBoostingRegressor(
            max_depth=3, min_samples_leaf=10, early_stopping=False
        ),
    }
    if name in trees:
        model = trees[name]
    else:
        regressor = penalised[name].set_params(fit_intercept=intercept)
        model = make_pipeline(StandardScaler(with_mean=intercept), regressor)
    # These would otherwise depend on the response's units.
    if name == "elastic_net" or not 1e-5 < response_sd < 1e12:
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
