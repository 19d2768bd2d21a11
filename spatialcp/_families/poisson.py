"""Rates for a unit of effort: counts, which are perturbed by thinning, and positive amounts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, kl_div

from spatialcp._covariance import Matern, record_of
from spatialcp._families.base import Family
from spatialcp._families.discrete import CERTAIN, LEAST_MEAN, DiscreteFamily, DiscreteNoise
from spatialcp._fitting import Expectation, Fitter, fit_reml, levels_of
from spatialcp._inputs import Design
from spatialcp._inputs.response import LeftSide, Response, one_column, refuse_rows, whole_counts
from spatialcp._linalg import Diagonal, Operator
from spatialcp._noise import DrawPlan, Noise, Perturbations, Relative
from spatialcp._typing import Array, Matrix

_MOST_LINK = 100.0  # keeps the square of an extrapolated count finite
_PLAUSIBLE = 1.5  # three standard deviations of the root of a count
_LEAST_ROOT = 0.3  # of a mean; below it a logarithm of counts has next to no variance


class Poisson(DiscreteFamily):
    name, link_name, output = "poisson", "log", "rate"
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

    def noise(self, fitter: Fitter, of_unit: Callable[[], Noise]) -> Noise:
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


class PoissonNoise(DiscreteNoise):
    """A count is an unbiased estimate of its own variance."""

    kind = Poisson.name
    draws = DrawPlan(12, 1 / 3)  # whole numbers make trees jump, so precision is dear

    def _confirmed(self, ratio: float, matern: Matern) -> float:
        """Effects that multiply look like noise on the raw scale, so the log scale must agree."""
        if self.fit is None:
            return super()._confirmed(ratio, matern)
        counts, problem = self._variances.diagonal, self.fit.problem
        plausible = np.add.outer([-_PLAUSIBLE, _PLAUSIBLE], np.sqrt(counts)).clip(_LEAST_ROOT)
        expected = _variance_of_log(np.clip(self.units * levels_of(self.fit), *plausible**2))
        layout = replace(problem.whole.layout, nugget_shape=expected / expected.mean())
        sample = replace(problem.whole, values=np.log((counts + 0.5) / self.units), layout=layout)
        matern = fit_reml(sample, replace(problem.options, drivers="never", precise=False)).matern
        return min(super()._confirmed(matern.nugget / expected.mean(), matern), ratio)

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        return _Thinnings(self._variances, self.spread, seed, alpha)


def _variance_of_log(means: Array) -> Array:
    """Of log(Y + 1/2), for Poisson counts."""
    grid, counts = np.geomspace(0.05, 50, 40)[:, None], np.arange(150)
    chances, logs = np.exp(counts * np.log(grid) - grid - gammaln(counts + 1)), np.log(counts + 0.5)
    times_mean = grid[:, 0] * (chances @ logs**2 - (chances @ logs) ** 2)
    return np.asarray(np.interp(means, grid[:, 0], times_mean) / means)


class _Thinnings(Perturbations):
    """Each individual is lost with chance α / (1 + α); scaled back, the rest are Y + √α ω.

    Oliveira, Lei & Tibshirani (2022), arXiv:2212.01943.
    """

    def __init__(self, counts: Diagonal, fresh: Operator, seed: int, alpha: float) -> None:
        super().__init__(counts, fresh.multiply, seed, alpha)
        self.scale_back = 1 + alpha

    def _more(self, count: int) -> tuple[Array, Array]:
        counts = self.covariance.diagonal
        kept = self._binomial(counts.astype(int), 1 / self.scale_back, count)
        draws = (self.scale_back * kept - counts) / np.sqrt(self.alpha)
        return draws.T, (draws / np.maximum(counts, 1)).T

    def perturbed(self, response: Array, draw: int) -> Array:
        return np.asarray(np.round(super().perturbed(response, draw) / self.scale_back) + 0.0)


class Amounts(Poisson):
    """Not a choice of the user's: it replaces the Gaussian family where an offset multiplies."""

    name, label, fits_rates = "amounts", "an offset that multiplies the prediction", True
    noise_in_words = "shared: a new survey measures afresh, at the same rates"
    draws_in_words = "draws in proportion to the response"
    is_certain = Family.is_certain  # a tiny rate is no sign of separation
    metrics = Family.metrics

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
