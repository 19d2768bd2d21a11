"""Signs that a response is not a measurement with Gaussian noise."""

from typing import NamedTuple

import numpy as np

from spatialcp._formula.formula import Formula
from spatialcp._typing import Array

_MOST_SCORES = 5  # distinct values, as on a rating scale
_SMALL_COUNT = 10  # from this median on, counts are nearly Gaussian
_SKEW_OF_RESIDUALS = 1.25  # worth a warning
_SKEW_OF_RESPONSE = 2.0  # more, since a raw response has its features' skew too
_SKEW_WITHOUT_TAILS = 0.7  # symmetric heavy tails seldom leave this much once clipped


class NotGaussian(NamedTuple):
    problem: str
    remedy: str


def discreteness(response: Array) -> NotGaussian | None:
    n_distinct = len(np.unique(response))
    if n_distinct == 2:
        return NotGaussian(problem="is binary", remedy="Use family='binomial'.")
    is_score = n_distinct <= _MOST_SCORES and n_distinct < len(response) / 4
    is_small = np.median(response) < _SMALL_COUNT and response.min() <= 1
    if is_score or (is_small and _could_be_counts(response)):
        return NotGaussian(
            problem="looks like counts or scores",
            remedy="For counts use family='poisson'; for scores, rely on cross-validation.",
        )
    return None


def skew(formula: Formula, response: Array, residuals: Array | None) -> NotGaussian | None:
    """Judged by the `residuals` from a trend, if there are any."""
    if residuals is None:
        judged = response
        most = _SKEW_OF_RESPONSE
    else:
        judged = residuals
        most = _SKEW_OF_RESIDUALS
    skewness = _skewness(judged)
    is_skewed = abs(skewness) > most and _skewness(response) / skewness > 0.5
    if not (is_skewed and _is_lopsided(judged)):
        return None
    remedy = _remedy_for_skew(formula, response, skewness)
    if _could_be_counts(response):
        remedy = f"If it is a count, use family='poisson'. {remedy}"
    return NotGaussian(problem=f"is heavily skewed (skewness {skewness:.1f})", remedy=remedy)


def _could_be_counts(response: Array) -> bool:
    return bool((response == response.round()).all() and response.min() >= 0)


def _remedy_for_skew(formula: Formula, response: Array, skewness: float) -> str:
    if formula.response_is_transformed or skewness < 0 or response.min() < 0:
        return "Look for outliers with plot_qq(), and try another transform, or none."
    name = formula.response_name if formula.response_name.isidentifier() else "y"
    transform = "log" if response.min() > 0 else "sqrt"
    return f"Transform it in the formula, as in {transform}({name}) ~ ..."


def _skewness(values: Array) -> float:
    cubed_sd = values.std() ** 3
    if not cubed_sd:
        return 0.0
    return float(np.mean((values - values.mean()) ** 3) / cubed_sd)


def _is_lopsided(values: Array) -> bool:
    """Whether skew remains without the few outliers that heavy tails would give."""
    low, high = np.quantile(values, [0.02, 0.98])
    return abs(_skewness(np.clip(values, low, high))) > _SKEW_WITHOUT_TAILS
