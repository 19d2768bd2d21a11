"""The scikit-learn estimators that a name stands for, and the settings that tune them."""

from typing import Any

import numpy as np
from sklearn import ensemble, tree
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import ElasticNetCV, LassoCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spatialcp._checks import suggestion
from spatialcp._inputs.gather import Inputs
from spatialcp._models.copies import faithful_copy, parameters
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._models.smoothers import final_step
from spatialcp._notices import listed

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
    if always or not (
        1e-3 < inputs.response.std() < 1e12
        and abs(inputs.response.mean()) < 1e4 * inputs.response.std()
    ):
        return TransformedTargetRegressor(model, transformer=StandardScaler(with_mean=intercept))
    return model


def with_params(model: Any, params: dict[str, Any], is_named: bool) -> Any:
    """A copy. A named model's parameters are those of its regressor, however it is wrapped."""
    model = faithful_copy(model)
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
