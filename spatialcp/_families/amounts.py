"""Positive amounts, whose offset multiplies the prediction."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from spatialcp._families.base import Family
from spatialcp._families.poisson import Poisson
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import LeftSide
from spatialcp._inputs.response import Response, one_column, refuse_rows
from spatialcp._kriging.moments import Expectation
from spatialcp._noise.noise import Noise
from spatialcp._noise.positive import PositiveNoise
from spatialcp._typing import Array


class Amounts(Poisson):
    """Not a choice of the user's: it replaces the Gaussian family where an offset multiplies."""

    name = "amounts"
    label = "an offset that multiplies the prediction"
    fits_rates = True
    noise_in_words = "shared: a new survey measures afresh, at the same rates"
    draws_in_words = "draws in proportion to the response"
    is_certain = Family.is_certain  # a tiny rate is no sign of separation
    metrics = Family.metrics

    def read(self, left: LeftSide, labels: pd.Index) -> Response:
        need = "A model with a log link and an offset needs a response of 0 or more"
        refuse_rows(left, left.values < 0, labels, need, "Correct it, or use another model.")
        return Response(one_column(left))

    def noise(self, fitter: MaternFitter, of_unit: Callable[[], Noise]) -> Noise:
        return PositiveNoise(fitter.inputs.response, of_unit(), fitter.effort)

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        means = effort * np.maximum(of_unit.mean, 0)
        return Expectation(means, effort**2 * of_unit.lasting, effort**2 * of_unit.nugget)

    def note(self, has_single_trials: bool) -> str:
        return "The offset is on the log scale: predictions are in proportion to the effort."
