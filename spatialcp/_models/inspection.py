"""Look inside users' estimators, for their weights and losses."""

import copy
import re
import warnings
from typing import Any

from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor
from sklearn.model_selection import ParameterSampler
from sklearn.utils.validation import has_fit_parameter

from spatialcp._learners.smoothers import final_step
from spatialcp._models.nesting import grid_of, parameters

_LOSSES = ("loss", "criterion", "objective", "loss_function", "distribution")
_MOST_TRIED = 50  # settings of a search: enough for the mean of their powers
_USUAL_TWEEDIE_POWER = 1.5  # the default of XGBoost and LightGBM


def weights_argument(model: Any) -> str | None:
    """The name under which its `fit` takes weights, if it does."""
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        inner = weights_argument(last)
        return None if inner is None else f"{name}__{inner}"
    if grid_of(model) is not None:
        return weights_argument(model.estimator)
    return "sample_weight" if has_fit_parameter(model, "sample_weight") else None


def loss_power(model: Any) -> float | None:
    """p, if the loss is that of a variance of mean^p. A search has the mean of those it tries."""
    last = final_step(model)
    if grid_of(last) is not None:
        return _mean_power(last)
    if isinstance(last, TweedieRegressor):
        is_log = last.link == "log" or (last.link == "auto" and last.power > 0)
        return last.power if is_log else None
    settings = parameters(last)
    loss = " ".join(str(settings.get(name)) for name in _LOSSES).lower()
    if "tweedie" in loss:
        return _tweedie_power(loss, settings)
    if "poisson" in loss or isinstance(last, PoissonRegressor):
        return 1.0
    if re.search(r"gamma(?!=)", loss) or isinstance(last, GammaRegressor):
        return 2.0
    return None


def _mean_power(search: Any) -> float | None:
    with warnings.catch_warnings(action="ignore"):  # that the grid is smaller than the sample
        tried = list(ParameterSampler(grid_of(search), _MOST_TRIED, random_state=0))
    powers = []
    for setting in copy.deepcopy(tried):
        power = loss_power(copy.deepcopy(search.estimator).set_params(**setting))
        if power is None:
            return loss_power(search.estimator)
        powers.append(power)
    return sum(powers) / len(powers)


def _tweedie_power(loss: str, settings: dict[str, Any]) -> float:
    in_name = re.search(r"variance_power=([\d.]+)", loss)  # as CatBoost has it
    if in_name:
        return float(in_name[1])
    return float(settings.get("tweedie_variance_power") or _USUAL_TWEEDIE_POWER)
