"""Generalised linear models with the canonical link, plain or penalised."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from spatialcp._families import FAMILIES
from spatialcp._families.base import Family
from spatialcp._formula.design import Design
from spatialcp._learners.functions import FunctionLearner
from spatialcp._learners.learner import Learner
from spatialcp._learners.view import View
from spatialcp._linalg.least_squares import estimable_columns
from spatialcp._storage import stored_record
from spatialcp._typing import Array

NAMES = ("glm", "ols", "ridge", "lasso", "relaxed_lasso", "elastic_net")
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
        return FAMILIES[self.family].mean(np.asarray(X) @ self.params + offset)


def learner(name: str, model: str, design: Design, family: Family, trials: Array) -> Learner:
    by_row = {"trials": trials} | ({} if design.offset is None else {"offset": design.offset})
    build = partial(_fit, model, family, design.has_intercept)
    return FunctionLearner(name, design, View(False), build, **by_row)


def _fit(
    name: str,
    family: Family,
    has_intercept: bool,
    X: Array,
    y: Array,
    trials: Array,
    offset: Any = 0.0,
) -> GlmFit:
    """`y` holds counts, or shares of `trials`."""
    kept = estimable_columns(X, has_intercept)
    params = np.zeros(X.shape[1])
    is_penalised = name not in ("glm", "ols") and len(kept) > has_intercept
    if is_penalised:
        kept = np.flatnonzero(X.any(axis=0))
    centre = X[:, kept].mean(axis=0) * has_intercept
    centre[: int(has_intercept)] = 0
    scale = np.sqrt(((X[:, kept] - centre) ** 2).mean(axis=0))
    scale[scale <= 1e-12 * np.abs(centre)] = np.inf
    columns = (X[:, kept] - centre) / scale
    offset = offset + np.zeros(len(y))
    found = np.zeros(len(kept))
    chosen = np.arange(len(kept))
    if is_penalised:
        found = _penalised(name, family, has_intercept, columns, y, trials, offset)
        chosen = np.flatnonzero(found) if name == "relaxed_lasso" else chosen[:0]
    if len(chosen):
        found[chosen] = _most_likely(family, columns[:, chosen], y, trials, offset)
    params[kept] = found / scale
    params[0] -= params[kept] @ centre
    return GlmFit(family.name, params, is_penalised)


def _most_likely(family: Family, X: Array, y: Array, trials: Array, offset: Array) -> Array:
    from statsmodels.genmod.generalized_linear_model import GLM

    # Separation is reported once, from the fit to the data, and not for every draw.
    with warnings.catch_warnings(action="ignore"):
        model = GLM(y, X, family.statsmodels(), offset, var_weights=trials)
        return np.asarray(model.fit(maxiter=_MOST_STEPS).params)


def _penalised(
    name: str, family: Family, has_intercept: bool, X: Array, y: Array, trials: Array, offset: Array
) -> Array:
    """Reweighted least squares, whose penalty is cross-validated on the working response."""
    from sklearn.linear_model import ElasticNet, ElasticNetCV, Ridge, RidgeCV

    ratio = {"ridge": 0.0, "elastic_net": 0.5}.get(name, 1.0)
    features = X[:, int(has_intercept) :]
    params = np.zeros(X.shape[1])
    penalty = 0.0
    if has_intercept:
        effort = np.exp(offset).mean() if family.output == "rate" else 1
        params[0] = family.link(np.average(y, weights=trials) / effort)
    for step in range(_MOST_STEPS):
        linear = X @ params
        means = family.mean(linear + offset)
        variances = np.maximum(family.variance(means), 1e-5 * family.variance(y.mean()))
        working = linear + (y - means) / variances
        weights = trials * variances
        is_tuning = step in _TUNING_STEPS
        if is_tuning:
            penalties = RIDGE_PENALTIES * weights.mean()
            model = ElasticNetCV(l1_ratio=ratio) if ratio else RidgeCV(penalties)
        else:
            model = ElasticNet(penalty / weights.sum(), l1_ratio=ratio) if ratio else Ridge(penalty)
        model.set_params(fit_intercept=has_intercept)
        with warnings.catch_warnings(action="ignore"):
            model.fit(features, working, sample_weight=weights)
        if is_tuning:
            penalty = model.alpha_ * (weights.sum() if ratio else 1)
        change = np.concatenate([[model.intercept_] * has_intercept, model.coef_]) - params
        size = np.abs(X @ change).max()
        params += change / max(size / 2, 1)  # a full step can overshoot on the log scale
        if step > _TUNING_STEPS[-1] and size < 1e-5:
            break
    return params
