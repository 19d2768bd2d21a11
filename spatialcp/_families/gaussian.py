"""Measurements, whose noise is taken to be Gaussian."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._families.amounts import Amounts
from spatialcp._families.base import FAMILIES, Family, Words
from spatialcp._families.links import IDENTITY
from spatialcp._families.offsets import check_same_offset
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import Design, LeftSide
from spatialcp._formula.formula import Formula
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.response import Response, one_column
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.trees import free_of_units, tree_regressor
from spatialcp._noise.assumed import assumed_noise
from spatialcp._noise.changes import noise_of_changes
from spatialcp._noise.noise import Noise
from spatialcp._noise.repeats import Repeats
from spatialcp._notices import Notices
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.measured import Measured
from spatialcp._predictive.outlook import Predictions
from spatialcp._predictive.response_scale import ResponseScale, ResponseScales
from spatialcp._typing import Array

_MOST_SCORES = 5  # distinct values, as on a rating scale
_SMALL_COUNT = 10  # from this median on, counts are nearly Gaussian
# Skewness that is worth a warning. A raw response has its features' skew too, so it needs more.
_SKEW_OF_RESIDUALS = 1.25
_SKEW_OF_RESPONSE = 2
_SKEW_WITHOUT_TAILS = 0.7  # symmetric heavy tails seldom leave this much once clipped


class Gaussian(Family):
    name = "gaussian"
    link = IDENTITY
    words = Words(transformed=" in {}")

    def read(self, left: LeftSide, labels: pd.Index) -> Response:
        return Response(one_column(left))

    def separate_offset(
        self, designs: Sequence[Design], formulas: list[Formula], response: Array, notices: Notices
    ) -> tuple[Array | None, list[Design]]:
        """It is taken from the response, so that every model can have one."""
        check_same_offset(designs, formulas)
        return designs[0].offset, [replace(design, offset=None) for design in designs]

    def added_offset(self, offset: Array | None) -> Array | None:
        return offset

    def with_multiplying_offset(self) -> Family:
        return FAMILIES[Amounts.name]

    def noise(self, fitter: MaternFitter) -> Noise:
        return assumed_noise(fitter)

    def repeat_noise(self, fitter: MaternFitter, repeats: Repeats) -> Noise:
        return noise_of_changes(fitter, repeats)

    def tree(self, name: str, design: Design, response: Array) -> Any:
        return free_of_units(tree_regressor(name), design.has_intercept, response)

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        return of_unit

    def scales(self, formula: Formula, response: Array) -> ResponseScales:
        return ResponseScales.of_measurements(formula, response)

    def forecast(self, predictions: Predictions, scale: ResponseScale) -> Forecast:
        return Measured(predictions, scale)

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
            if whole:
                remedy = f"If it is a count, use family='poisson'. {remedy}"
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
