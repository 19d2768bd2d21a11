"""The estimators behind the names "tree", "forest" and "boosting".

Importing scikit-learn is slow, so it waits until one is asked for.
"""

from typing import Any

from spatialcp._typing import Array

TREES: dict[str, dict[str, Any]] = {
    "tree": {"min_samples_leaf": 5},
    "forest": {"min_samples_leaf": 5, "max_features": 1 / 3},
    "boosting": {"max_depth": 3, "min_samples_leaf": 10, "early_stopping": False},
}
# Beyond these, scikit-learn's absolute tolerances and rounding change the fit.
_LEAST_SD = 1e-3
_MOST_SD = 1e12
_MOST_MEAN = 1e4  # in standard deviations


def tree_regressor(name: str, loss: str = "squared_error") -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
    from sklearn.tree import DecisionTreeRegressor

    if name == "boosting":
        return HistGradientBoostingRegressor(loss=loss, **TREES[name])
    kind = RandomForestRegressor if name == "forest" else DecisionTreeRegressor
    return kind(criterion=loss, **TREES[name])


def tree_classifier(name: str) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
    from sklearn.tree import DecisionTreeClassifier

    kinds = {
        "tree": DecisionTreeClassifier,
        "forest": RandomForestClassifier,
        "boosting": HistGradientBoostingClassifier,
    }
    return kinds[name](**TREES[name])


def free_of_units(model: Any, has_intercept: bool, response: Array, always: bool = False) -> Any:
    """The model of a standardised response, where its own units would change the fit."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.preprocessing import StandardScaler

    sd = response.std()
    has_safe_units = _LEAST_SD < sd < _MOST_SD and abs(response.mean()) < _MOST_MEAN * sd
    if always or not has_safe_units:
        scaler = StandardScaler(with_mean=has_intercept)
        return TransformedTargetRegressor(model, transformer=scaler)
    return model
