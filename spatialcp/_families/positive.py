"""Amounts such as biomass, for models that cannot be shown a negative response."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcp._covariance.matern import record_of
from spatialcp._families.base import Family
from spatialcp._families.discrete import DiscreteNoise
from spatialcp._families.poisson import Poisson
from spatialcp._fitting.fitter import Fitter
from spatialcp._fitting.kriging import Expectation
from spatialcp._fitting.levels import levels_of
from spatialcp._fitting.reml import fit_reml
from spatialcp._inputs.response import LeftSide, Response, one_column, refuse_rows
from spatialcp._noise import Noise, Perturbations, Relative
from spatialcp._typing import Array, Matrix


class Amounts(Poisson):
    """Not a choice of the user's: it replaces the Gaussian family where an offset multiplies."""

    name, label, fits_rates = "amounts", "an offset that multiplies the prediction", True
    noise_in_words = "shared: a new survey measures afresh, at the same rates"
    draws_in_words = "draws in proportion to the response"
    is_certain = Family.is_certain  # a tiny rate is no sign of separation

    def read(self, left: LeftSide, labels: pd.Index) -> Response:
        need = "A model with a log link and an offset needs a response of 0 or more"
        refuse_rows(left, left.values < 0, labels, need, "Correct it, or use another model.")
        return Response(one_column(left))

    def noise(self, fitter: Fitter, of_unit: Callable[[], Noise]) -> Noise:
        return PositiveNoise(fitter.inputs.response, of_unit(), fitter.effort)

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        means = effort * np.maximum(of_unit.mean, 0)
        return Expectation(means, effort**2 * of_unit.lasting, effort**2 * of_unit.nugget)

    def metrics(self, response: Array, predictions: Array, weights: Array) -> dict[str, float]:
        return {}

    def note(self, has_single_trials: bool) -> str:
        return "The offset is on the log scale: predictions are in proportion to the effort."


class PositiveNoise(DiscreteNoise):
    """A row's variance is taken to go with its value times its mean, as is exact for a gamma.

    A few large values decide a nugget of the raw response, and it comes out too low. So the
    roots say what share of kriging's error is fresh, and the raw values how large that error is.
    """

    kind, dispersion = Amounts.name, 1.0

    def __init__(self, response: Array, per_unit: Noise, units: Array) -> None:
        self._response, means, size = response, units, np.mean(units**2 * per_unit.nuggets)
        if per_unit.fit:
            problem = per_unit.fit.problem
            even = replace(problem.whole.layout, nugget_shape=np.ones(len(units)))
            roots = replace(problem.whole, values=np.sqrt(response / units), layout=even)
            fit = fit_reml(roots, replace(problem.options, drivers="never", direction="never"))
            means = units * (levels_of(fit).clip(0, roots.values.max()) ** 2 + fit.left_out_error)
            means *= response.sum() / means.sum()
            if nugget := fit.matern.nugget:
                errors = (response - means) ** 2
                size = min(nugget / fit.left_out_error, 1) * errors.mean()
                doubt = min(record_of(fit.matern).errors.get("nugget", 0.0), fit.left_out_error / 2)
                of_errors = np.var(errors / errors.mean()) / len(errors)
                self.parameter_covariance = np.array([[(doubt / nugget) ** 2 + of_errors]])
        pattern = response * means
        super().__init__(response, size * pattern / pattern.mean(), per_unit, units)

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        return [self.fresh(columns)]

    def white_share(self, weights: Array, trials: Array, to_link: float) -> Array:
        return np.asarray(self.spread.diagonal / np.where(weights > 0, weights, np.inf))

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        plain = Perturbations(self.spread.factorised, None, seed, alpha)
        return Relative(plain, self._response, keeps_fresh=True)
