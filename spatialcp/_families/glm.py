"""Generalised linear models with the canonical link, plain or penalised."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spatialcp._families.base import FAMILIES
from spatialcp._formula.design import Design
from spatialcp._learners.functions import FunctionLearner
from spatialcp._learners.learner import Learner
from spatialcp._learners.view import View
from spatialcp._linalg.least_squares import estimable_columns
from spatialcp._storage import stored_record
from spatialcp._typing import Array

GLM_NAMES = ("glm", "ols", "ridge", "lasso", "relaxed_lasso", "elastic_net")
_MOST_STEPS = 25  # as in R's glm; only separation needs more
_TUNING_STEPS = (0, 4)  # at the start, and once the weights have settled
RIDGE_PENALTIES = np.geomspace(1e-3, 1e5, 33)  # from none to total, on standardised features


@stored_record("glm fit")
class GlmFit:
    """`params` go with the whole design, and are zero for a column that earlier ones span."""

    family: str
    params: Array
    is_penalised: bool

    def predict(self, X: Array, offset: Any = 0.0) -> Array:
        return FAMILIES[self.family].link.mean(np.asarray(X) @ self.params + offset)


@dataclass(frozen=True)
class GlmSettings:
    """`model` is one of GLM_NAMES. `in_statsmodels` makes the family as statsmodels has it."""

    model: str
    family: str
    in_statsmodels: Callable[[], Any]
    offset_is_effort: bool
    has_intercept: bool


class _Observed(NamedTuple):
    """`y` holds counts, or shares of `trials`."""

    y: Array
    trials: Array
    offset: Array


def glm_learner(name: str, settings: GlmSettings, design: Design, trials: Array) -> Learner:
    by_row = {"trials": trials}
    if design.offset is not None:
        by_row["offset"] = design.offset
    build = partial(_fit, settings)
    return FunctionLearner(name, design, View(drops_intercept=False), build, **by_row)


def _fit(settings: GlmSettings, X: Array, y: Array, trials: Array, offset: Any = 0.0) -> GlmFit:
    rows = _Observed(y=y, trials=trials, offset=offset + np.zeros(len(y)))
    first = int(settings.has_intercept)
    kept = estimable_columns(X, settings.has_intercept)
    is_penalised = settings.model not in ("glm", "ols") and len(kept) > first
    if is_penalised:
        kept = np.flatnonzero(X.any(axis=0))
    centre = X[:, kept].mean(axis=0) if settings.has_intercept else np.zeros(len(kept))
    centre[:first] = 0
    sd = np.sqrt(((X[:, kept] - centre) ** 2).mean(axis=0))
    sd[sd <= 1e-12 * np.abs(centre)] = np.inf
    columns = (X[:, kept] - centre) / sd
    if is_penalised:
        slopes = _penalised(settings, columns, rows)
        if settings.model == "relaxed_lasso" and slopes.any():
            chosen = np.flatnonzero(slopes)
            slopes[chosen] = _most_likely(settings, columns[:, chosen], rows)
    else:
        slopes = _most_likely(settings, columns, rows) if len(kept) else np.zeros(0)
    params = np.zeros(X.shape[1])
    params[kept] = slopes / sd
    params[0] -= params[kept] @ centre
    return GlmFit(family=settings.family, params=params, is_penalised=is_penalised)


def _most_likely(settings: GlmSettings, X: Array, rows: _Observed) -> Array:
    from statsmodels.genmod.generalized_linear_model import GLM

    # Separation is reported once, from the fit to the data, and not for every draw.
    with warnings.catch_warnings(action="ignore"):
        model = GLM(rows.y, X, settings.in_statsmodels(), rows.offset, var_weights=rows.trials)
        return np.asarray(model.fit(maxiter=_MOST_STEPS).params)


def _penalised(settings: GlmSettings, X: Array, rows: _Observed) -> Array:
    """Reweighted least squares, whose penalty is cross-validated on the working response."""
    link = FAMILIES[settings.family].link
    first = int(settings.has_intercept)
    params = np.zeros(X.shape[1])
    if settings.has_intercept:
        effort = np.exp(rows.offset).mean() if settings.offset_is_effort else 1
        params[0] = link.linear(np.average(rows.y, weights=rows.trials) / effort)
    penalty = 0.0
    for step in range(_MOST_STEPS):
        linear = X @ params
        means = link.mean(linear + rows.offset)
        variances = np.maximum(link.variance(means), 1e-5 * link.variance(rows.y.mean()))
        working = linear + (rows.y - means) / variances
        kept_penalty = None if step in _TUNING_STEPS else penalty
        proposed, penalty = _weighted_step(
            settings, X[:, first:], working, rows.trials * variances, kept_penalty
        )
        change = proposed - params
        size = np.abs(X @ change).max()
        params += change / max(size / 2, 1)  # a full step can overshoot on the log scale
        if step > _TUNING_STEPS[-1] and size < 1e-5:
            break
    return params


def _weighted_step(
    settings: GlmSettings, features: Array, working: Array, weights: Array, penalty: float | None
) -> tuple[Array, float]:
    """The coefficients and their penalty, which is cross-validated if it is None."""
    from sklearn.linear_model import ElasticNet, ElasticNetCV, Ridge, RidgeCV

    if settings.model == "ridge":
        total = 1.0
        model = RidgeCV(RIDGE_PENALTIES * weights.mean()) if penalty is None else Ridge(penalty)
    else:
        total = weights.sum()  # an elastic net's penalty is set against the mean loss
        l1_ratio = 0.5 if settings.model == "elastic_net" else 1.0
        model = ElasticNetCV() if penalty is None else ElasticNet(penalty / total)
        model.set_params(l1_ratio=l1_ratio)
    model.set_params(fit_intercept=settings.has_intercept)
    with warnings.catch_warnings(action="ignore"):
        model.fit(features, working, sample_weight=weights)
    intercept = [model.intercept_] if settings.has_intercept else []
    coefficients = np.concatenate([intercept, model.coef_])
    return coefficients, model.alpha_ * total if penalty is None else penalty
