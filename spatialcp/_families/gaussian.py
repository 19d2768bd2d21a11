"""Measurements, whose noise is taken to be Gaussian."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from spatialcp._families.amounts import Amounts
from spatialcp._families.base import FAMILIES, Family, Words
from spatialcp._families.links import IDENTITY
from spatialcp._families.not_gaussian import discreteness, skew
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


class Gaussian(Family):
    name = "gaussian"
    link = IDENTITY
    words = Words(transformed=" in {}")

    def read(self, left: LeftSide, index: pd.Index) -> Response:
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
        self,
        inputs: Inputs,
        residuals: Array | None,
        notices: Notices,
        *,
        may_be_skewed: bool = False,
    ) -> None:
        if inputs.has_outliers:
            return
        response = inputs.with_offset(inputs.response)
        formula = inputs.formulas[0]
        misfit = discreteness(response)
        if misfit is None and not may_be_skewed:
            misfit = skew(formula, response, residuals)
        if misfit is not None:
            notices.warn(
                f"The response {formula.response_name} {misfit.problem}, but the estimate assumes "
                f"Gaussian noise. {misfit.remedy}"
            )
