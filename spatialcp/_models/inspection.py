"""Look inside users' estimators, for their parts, weights and losses."""

import copy
import inspect
import re
import warnings
from typing import Any

from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor
from sklearn.model_selection import ParameterSampler
from sklearn.utils.validation import has_fit_parameter

from spatialcp._learners.smoothers import final_step

_LOSSES = ("loss", "criterion", "objective", "loss_function", "distribution")


def parts(estimator: Any) -> list[Any]:
    """The estimator and those nested in it."""
    found = [estimator, *parameters(estimator).values()]
    models = (part for part in found if hasattr(part, "fit") and hasattr(part, "set_params"))
    return [model for model in models if not inspect.isclass(model)]


def parameters(estimator: Any) -> dict[str, Any]:
    return dict(estimator.get_params(deep=True)) if hasattr(estimator, "get_params") else {}


def _grid(model: Any) -> Any:
    return getattr(model, "param_grid", getattr(model, "param_distributions", None))


def weights_argument(model: Any) -> str | None:
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return (inner := weights_argument(last)) and f"{name}__{inner}"
    if _grid(model) is not None:
        return weights_argument(model.estimator)
    return "sample_weight" if has_fit_parameter(model, "sample_weight") else None


def loss_power(model: Any) -> float | None:
    """p, if the loss is that of a variance of mean^p. A search has the mean of those it tries."""
    model = final_step(model)
    if (grid := _grid(model)) is not None:
        with warnings.catch_warnings(action="ignore"):  # that the grid is smaller than the sample
            tried = copy.deepcopy(list(ParameterSampler(grid, 50, random_state=0)))
        found = [loss_power(copy.deepcopy(model.estimator).set_params(**each)) for each in tried]
        powers = [power for power in found if power is not None]
        return loss_power(model.estimator) if None in found else sum(powers) / len(powers)
    if isinstance(model, TweedieRegressor):
        is_log = model.link == "log" or (model.link == "auto" and model.power > 0)
        return model.power if is_log else None
    settings = parameters(model)
    loss = " ".join(str(settings.get(name)) for name in _LOSSES).lower()
    if "tweedie" in loss:
        named = re.search(r"variance_power=([\d.]+)", loss)  # as CatBoost has it
        return float(named[1] if named else settings.get("tweedie_variance_power") or 1.5)
    if "poisson" in loss or isinstance(model, PoissonRegressor):
        return 1.0
    return 2.0 if re.search(r"gamma(?!=)", loss) or isinstance(model, GammaRegressor) else None
