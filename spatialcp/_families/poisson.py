"""Counts, whose mean is a rate times an effort."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div

from spatialcp._families.base import Words
from spatialcp._families.linked import CERTAIN, LEAST_MEAN, LinkedFamily, matern_if_sited
from spatialcp._families.links import LOG
from spatialcp._families.offsets import warn_if_unlogged
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import Design, LeftSide
from spatialcp._formula.formula import Formula
from spatialcp._inputs.response import Response, one_column, whole_counts
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.trees import tree_regressor
from spatialcp._noise.counts import PoissonNoise
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._notices import Notices
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.growth import Growth
from spatialcp._predictive.outlook import Predictions
from spatialcp._predictive.parametric import Counts
from spatialcp._predictive.response_scale import ResponseScale
from spatialcp._typing import Array


class Poisson(LinkedFamily):
    name = "poisson"
    link = LOG
    output = "rate"
    words = Words(
        noise="Poisson: a new survey counts afresh, at the same rates",
        draws="thinnings",
        variation="counts vary {:.2f} times as much as Poisson",
        offset_takers="a named model, or one with a Poisson loss",
    )

    def read(self, left: LeftSide, index: pd.Index) -> Response:
        one_column(left)
        remedy = "Give the counts as they were made, with any effort as offset(log(effort))."
        return Response(whole_counts(left, index, self.name, remedy)[:, 0])

    def stabilised(self, values: Array) -> Array:
        return np.sqrt(values)

    def separate_offset(
        self, designs: Sequence[Design], formulas: list[Formula], response: Array, notices: Notices
    ) -> tuple[Array | None, list[Design]]:
        separated = super().separate_offset(designs, formulas, response, notices)
        for design, formula in zip(designs, formulas, strict=True):
            if design.offset is not None:
                warn_if_unlogged(design.offset, response, formula.text, notices)
        return separated

    def effort(self, design: Design) -> Array:
        return design.effort

    def statsmodels(self) -> Any:
        from statsmodels.genmod import families

        return families.Poisson()

    def is_degenerate(self, response: Array) -> bool:
        return not response.any()

    def is_certain(self, means: Array) -> Array:
        return np.asarray(means < CERTAIN * np.median(means))

    def noise(self, fitter: MaternFitter) -> RowwiseNoise:
        return PoissonNoise.of(fitter.inputs.response, fitter.effort, matern_if_sited(fitter))

    def tree(self, name: str, design: Design, response: Array) -> Any:
        return tree_regressor(name, loss="poisson")

    def metrics(
        self, response: Array, predictions: Array, weights: Array, folds: Array
    ) -> dict[str, float]:
        return {"deviance": 2 * np.average(kl_div(response, predictions), weights=weights)}

    def least_mean(self, response: Array, effort: Array) -> float:
        return float(LEAST_MEAN * response.sum() / effort.sum())

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        counts = effort * np.maximum(of_unit.mean, least)
        return Expectation(
            mean=counts, lasting=effort**2 * of_unit.lasting, nugget=dispersion * counts
        )

    def error_growth(self, error: float, counting: float, effort: Array, surveyed: Array) -> Growth:
        """Counting noise grows with the effort, and the rest of the error with its square."""
        linear = float(np.mean(effort) / np.mean(surveyed))
        squared = float(np.mean(effort**2) / np.mean(surveyed**2))
        at_surveyed_effort = counting / linear + (error - counting) / squared
        return Growth(whole=error / at_surveyed_effort, fastest=max(linear, squared))

    def forecast(self, predictions: Predictions, scale: ResponseScale) -> Forecast:
        return Counts(predictions, scale)
