"""Rates for a unit of effort: counts, which are perturbed by thinning, and positive amounts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div

from spatialcp._families.discrete import CERTAIN, DiscreteFamily
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import Design, LeftSide
from spatialcp._inputs.response import Response, one_column, whole_counts
from spatialcp._kriging.moments import Expectation
from spatialcp._noise.counts import (
    PoissonNoise,
)
from spatialcp._noise.noise import Noise
from spatialcp._noise.rowwise import LEAST_MEAN
from spatialcp._typing import Array

_MOST_LINK = 100.0  # keeps the square of an extrapolated count finite


class Poisson(DiscreteFamily):
    name = "poisson"
    link_name = "log"
    output = "rate"
    noise_in_words = "Poisson: a new survey counts afresh, at the same rates"
    draws_in_words = "thinnings"
    variation_in_words = "counts vary {:.2f} times as much as Poisson"
    offset_takers = "a named model, or one with a Poisson loss"

    def read(self, left: LeftSide, labels: pd.Index) -> Response:
        one_column(left)
        remedy = "Give the counts as they were made, with any effort as offset(log(effort))."
        return Response(whole_counts(left, labels, self.name, remedy)[:, 0])

    def stabilised(self, values: Array) -> Array:
        return np.sqrt(values)

    def link(self, means: Any) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.log(means))

    def mean(self, linear: Array) -> Array:
        return np.exp(np.minimum(linear, _MOST_LINK))

    def variance(self, means: Array) -> Array:
        return means

    def effort(self, design: Design) -> Array:
        return design.effort

    def is_degenerate(self, response: Array) -> bool:
        return not response.any()

    def is_certain(self, means: Array) -> Array:
        return np.asarray(means < CERTAIN * np.median(means))

    def tree_settings(self, name: str) -> dict[str, Any]:
        return {"loss" if name == "boosting" else "criterion": "poisson"}

    def noise(self, fitter: MaternFitter, of_unit: Callable[[], Noise]) -> Noise:
        counts = fitter.inputs.response
        per_unit = of_unit() if fitter.inputs.sites else None
        noise = PoissonNoise(counts, counts, per_unit, fitter.effort)
        noise.least_mean = LEAST_MEAN * counts.sum() / fitter.effort.sum()
        if noise.fit:
            # Territorial animals are steadier than Poisson. No more can be fresh than the
            # nugget, nor than the error of kriging, which is known far better than the nugget.
            most = noise.fit.left_out_error / np.mean(1 / fitter.effort)
            noise.rescale(min(most / np.mean(counts / fitter.effort), 1))
        return noise

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        counts = effort * np.maximum(of_unit.mean, least)
        return Expectation(counts, effort**2 * of_unit.lasting, dispersion * counts)

    def metrics(self, response: Array, predictions: Array, weights: Array) -> dict[str, float]:
        return {"deviance": 2 * np.average(kl_div(response, predictions), weights=weights)}
