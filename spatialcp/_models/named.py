"""The scikit-learn estimators behind names such as "forest" and "lasso"."""

from typing import Any

from sklearn import linear_model
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spatialcp._checks import suggestion
from spatialcp._families.glm import RIDGE_PENALTIES
from spatialcp._learners.smoothers import final_step
from spatialcp._learners.trees import TREES, free_of_units
from spatialcp._models import copies
from spatialcp._models.candidate import Candidate
from spatialcp._models.inspection import parameters
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._notices import listed


def _named_estimator(name: str, candidate: Candidate) -> Any:
    intercept = candidate.design.has_intercept
    response = candidate.inputs.response
    if name in TREES:
        return candidate.family.tree(name, candidate.design, response)
    penalised = {
        "ridge": linear_model.RidgeCV(RIDGE_PENALTIES),
        "lasso": linear_model.LassoCV(max_iter=10_000),
        "relaxed_lasso": RelaxedLasso("cv"),
        "elastic_net": linear_model.ElasticNetCV(l1_ratio=0.5, max_iter=10_000),
    }
    last = penalised[name].set_params(fit_intercept=intercept)
    model = make_pipeline(StandardScaler(with_mean=intercept), last)
    return free_of_units(model, intercept, response, always=name == "elastic_net")


def estimator_of(candidate: Candidate) -> Any:
    """A named model's parameters are those of its regressor, however it is wrapped."""
    params = candidate.params
    is_named = isinstance(candidate.model, str)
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
