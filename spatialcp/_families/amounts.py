"""Positive amounts, whose offset multiplies the prediction."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._families.poisson import Poisson
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import LeftSide
from spatialcp._formula.formula import Formula
from spatialcp._inputs.response import Response, one_column, refuse_rows
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.learner import Learner
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.positive import PositiveNoise
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.measured import Measured
from spatialcp._predictive.outlook import Predictions
from spatialcp._predictive.response_scale import ResponseScale, ResponseScales
from spatialcp._typing import Array


class Amounts(Poisson):
    """Not a choice of the user's: it replaces the Gaussian family where an offset multiplies."""

    name = "amounts"
    words = replace(
        Poisson.words,
        noise="shared: a new survey measures afresh, at the same rates",
        draws="draws in proportion to the response",
    )

    @property
    def label(self) -> str:
        return "an offset that multiplies the prediction"

    def read(self, left: LeftSide, index: pd.Index) -> Response:
        need = "A model with a log link and an offset needs a response of 0 or more"
        refuse_rows(left, left.values < 0, index, need, "Correct it, or use another model.")
        return Response(one_column(left))

    def is_certain(self, means: Array) -> Array:
        """A tiny rate is no sign of separation."""
        return np.zeros(len(means), dtype=bool)

    def noise(self, fitter: MaternFitter) -> RowwiseNoise:
        on_rows = MaternOnRows.of_response(fitter)
        return PositiveNoise.of(fitter.inputs.response, fitter.effort, on_rows)

    def statsmodels_options(self) -> dict[str, Any]:
        return {}  # the user's own family is what asked for this one

    def _fits_one_unit(self, learner: Learner, kriges: bool) -> bool:
        return kriges or learner.output == "mean"

    def metrics(
        self, response: Array, predictions: Array, weights: Array, folds: Array
    ) -> dict[str, float]:
        return {}

    def note(self, has_single_trials: bool) -> str:
        return "The offset is on the log scale: predictions are in proportion to the effort."

    def least_mean(self, response: Array, effort: Array) -> float:
        return 0.0

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        means = effort * np.maximum(of_unit.mean, least)
        return of_unit.scaled(effort**2)._replace(mean=means)

    def scales(self, formula: Formula, response: Array) -> ResponseScales:
        return ResponseScales.of_measurements(formula, response)

    def forecast(self, predictions: Predictions, scale: ResponseScale) -> Forecast:
        return Measured(predictions, scale)
