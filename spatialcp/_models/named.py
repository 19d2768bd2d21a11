"""A candidate's scikit-learn estimator, named or given, with a grid's setting applied."""

import copy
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
from spatialcp._models.nesting import parameters
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._notices import listed


def _named_estimator(name: str, candidate: Candidate) -> Any:
    has_intercept = candidate.design.has_intercept
    response = candidate.inputs.response
    if name in TREES:
        return candidate.family.tree(name, candidate.design, response)
    penalised = {
        "ridge": linear_model.RidgeCV(RIDGE_PENALTIES),
        "lasso": linear_model.LassoCV(max_iter=10_000),
        "relaxed_lasso": RelaxedLasso("cv"),
        "elastic_net": linear_model.ElasticNetCV(l1_ratio=0.5, max_iter=10_000),
    }
    last = penalised[name].set_params(fit_intercept=has_intercept)
    model = make_pipeline(StandardScaler(with_mean=has_intercept), last)
    return free_of_units(model, has_intercept, response, always=name == "elastic_net")


def estimator_of(candidate: Candidate) -> Any:
    """A named model's parameters are those of its regressor, however it is wrapped."""
    model = candidate.model
    if candidate.is_named:
        model = _named_estimator(candidate.model, candidate)
    if not candidate.params:
        return model
    copied = copies.faithful_copy(model)
    target = copied
    if candidate.is_named:
        target = final_step(getattr(copied, "regressor", copied))
    # A grid may give both a step and its settings, which would be set on the user's own step.
    _set_params(target, copy.deepcopy(candidate.params))
    return copied


def _set_params(estimator: Any, params: dict[str, Any]) -> None:
    try:
        estimator.set_params(**params)
    except ValueError:
        known = parameters(estimator)
        unknown = next((name for name in params if name not in known), None)
        if unknown is None:
            raise
        raise ValueError(
            f"grid sets {unknown!r}, which is no parameter of {type(estimator).__name__}."
            f"{suggestion(unknown, known)} Use some of {listed(known, 20)}."
        ) from None
