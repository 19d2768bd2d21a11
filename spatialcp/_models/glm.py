"""Generalised linear models with the canonical link, plain or penalised."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from spatialcp._linalg.least_squares import estimable_columns
from spatialcp._storage import stored
from spatialcp._typing import Array

NAMES = ("glm", "ols", "ridge", "lasso", "relaxed_lasso", "elastic_net")
_MOST_LINK = 100.0  # keeps the square of an extrapolated count finite
_MOST_STEPS = 25


def mean_of(family: str, linear: Array) -> Array:
    return np.asarray(
        np.exp(np.minimum(linear, _MOST_LINK)) if family == "poisson" else expit(linear)
    )


def link_of(family: str, means: Any) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(means) if family == "poisson" else logit(means))


def variance_of(family: str, means: Array) -> Array:
    return means if family == "poisson" else means * (1 - means)


@stored("glm fit")
@dataclass(frozen=True)
class GlmFit:
    """`params` go with the whole design, and are zero for a column that earlier ones span."""

    family: str
    params: Array
    is_penalised: bool

    def predict(self, X: Array, offset: Any = 0.0) -> Array:
        return mean_of(self.family, np.asarray(X) @ self.params + offset)


def fit_glm(
    name: str,
    family: str,
    has_intercept: bool,
    X: Array,
    y: Array,
    trials: Array,
    offset: Any = 0.0,
) -> GlmFit:
    """`y` holds counts, or shares of `trials`."""
    kept, params = estimable_columns(X, has_intercept), np.zeros(X.shape[1])
    is_penalised = name not in ("glm", "ols") and len(kept) > has_intercept
    if is_penalised:
        kept = np.flatnonzero(X.any(axis=0))
    centre = X[:, kept].mean(axis=0) * has_intercept
    centre[: int(has_intercept)] = 0
    scale = np.sqrt(((X[:, kept] - centre) ** 2).mean(axis=0))
    scale[scale <= 1e-12 * np.abs(centre)] = np.inf
    columns, offset = (X[:, kept] - centre) / scale, offset + np.zeros(len(y))
    found, chosen = np.zeros(len(kept)), np.arange(len(kept))
    if is_penalised:
        found = _penalised(name, family, has_intercept, columns, y, trials, offset)
        chosen = np.flatnonzero(found) if name == "relaxed_lasso" else chosen[:0]
    if len(chosen):
        found[chosen] = _most_likely(family, columns[:, chosen], y, trials, offset)
    params[kept] = found / scale
    params[0] -= params[kept] @ centre
    return GlmFit(family, params, is_penalised)


def _most_likely(family: str, X: Array, y: Array, trials: Array, offset: Array) -> Array:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    kind = families.Poisson() if family == "poisson" else families.Binomial()
    # Separation is reported once, from the fit to the data, and not for every draw.
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(
            GLM(y, X, kind, offset, var_weights=trials).fit(maxiter=_MOST_STEPS).params
        )


def _penalised(
    name: str, family: str, has_intercept: bool, X: Array, y: Array, trials: Array, offset: Array
) -> Array:
    """Reweighted least squares, whose penalty is cross-validated on the working response."""
    from sklearn.linear_model import ElasticNet, ElasticNetCV, Ridge, RidgeCV

    ratio = {"ridge": 0.0, "elastic_net": 0.5}.get(name, 1.0)
    features, params, penalty = X[:, int(has_intercept) :], np.zeros(X.shape[1]), 0.0
    if has_intercept:
        start = np.average(y, weights=trials) / np.mean(
            np.exp(offset) if family == "poisson" else 1
        )
        params[0] = link_of(family, start)
    for step in range(_MOST_STEPS):
        linear = X @ params
        means = mean_of(family, linear + offset)
        variances = np.maximum(variance_of(family, means), 1e-5 * variance_of(family, y.mean()))
        working, weights = linear + (y - means) / variances, trials * variances
        is_tuning, options = step in (0, 4), {"fit_intercept": has_intercept}
        if is_tuning:
            model = (
                ElasticNetCV(l1_ratio=ratio, **options)
                if ratio
                else RidgeCV(np.geomspace(1e-3, 1e5, 33) * weights.mean(), **options)
            )
        else:
            model = (
                ElasticNet(penalty / weights.sum(), l1_ratio=ratio, **options)
                if ratio
                else Ridge(penalty, **options)
            )
        with warnings.catch_warnings(action="ignore"):
            model.fit(features, working, sample_weight=weights)
        if is_tuning:
            penalty = model.alpha_ * (weights.sum() if ratio else 1)
        change = np.concatenate([[model.intercept_] * has_intercept, model.coef_]) - params
        size = np.abs(X @ change).max()
        params += change / max(size / 2, 1)  # a full step can overshoot on the log scale
        if step > 4 and size < 1e-5:
            break
    return params
