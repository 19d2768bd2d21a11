"""Measurements, whose noise is taken to be Gaussian."""

import numpy as np
import pandas as pd

from spatialcp._families.base import Family
from spatialcp._formula.design import LeftSide
from spatialcp._formula.formula import Formula
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.response import Response, one_column
from spatialcp._notices import Notices
from spatialcp._typing import Array

_MOST_SCORES = 5  # distinct values, as on a rating scale
_SMALL_COUNT = 10  # from this median on, counts are nearly Gaussian
# Skewness that is worth a warning. A raw response has its features' skew too, so it needs more.
_SKEW_OF_RESIDUALS = 1.25
_SKEW_OF_RESPONSE = 2
_SKEW_WITHOUT_TAILS = 0.7  # symmetric heavy tails seldom leave this much once clipped


class Gaussian(Family):
    name = "gaussian"

    def read(self, left: LeftSide, labels: pd.Index) -> Response:
        return Response(one_column(left))

    def check_response(
        self, inputs: Inputs, residuals: Array | None, notices: Notices, may_be_skewed: bool = False
    ) -> None:
        if inputs.has_outliers:
            return
        response = inputs.with_offset(inputs.response)
        name = inputs.formulas[0].response_name
        distinct = len(np.unique(response))
        whole = bool((response == response.round()).all() and response.min() >= 0)
        most = _SKEW_OF_RESPONSE if residuals is None else _SKEW_OF_RESIDUALS
        residuals = response if residuals is None else residuals
        skewness = _skewness(residuals)
        is_score = distinct < min(_MOST_SCORES + 1, len(response) / 4)
        is_count = whole and np.median(response) < _SMALL_COUNT and response.min() <= 1
        is_skewed = abs(skewness) > most and _skewness(response) / skewness > 0.5
        if distinct == 2:
            problem = "is binary"
            remedy = "Use family='binomial'."
        elif is_score or is_count:
            problem = "looks like counts or scores"
            remedy = "For counts use family='poisson'; for scores, rely on cross-validation."
        elif is_skewed and not may_be_skewed and _is_lopsided(residuals):
            problem = f"is heavily skewed (skewness {skewness:.1f})"
            remedy = _remedy_for_skew(inputs.formulas[0], response, skewness)
            remedy = "If it is a count, use family='poisson'. " * whole + remedy
        else:
            return
        notices.warn(
            f"The response {name} {problem}, but the estimate assumes Gaussian noise. {remedy}"
        )


def _remedy_for_skew(formula: Formula, response: Array, skewness: float) -> str:
    if formula.response_is_transformed or skewness < 0 or response.min() < 0:
        return "Look for outliers with plot_qq(), and try another transform, or none."
    name = formula.response_name if formula.response_name.isidentifier() else "y"
    return f"Transform it in the formula, as in {'log' if response.min() else 'sqrt'}({name}) ~ ..."


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / (values.std() ** 3 or 1))


def _is_lopsided(values: Array) -> bool:
    """Whether skew remains without the few outliers that heavy tails would give."""
    clipped = np.clip(values, *np.quantile(values, [0.02, 0.98]))
    return abs(_skewness(clipped)) > _SKEW_WITHOUT_TAILS
