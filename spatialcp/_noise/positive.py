"""The noise of a positive response, whose variance grows with its value."""

from dataclasses import replace

import numpy as np

from spatialcp._covariance.matern import record_of
from spatialcp._fitting.local_means import local_means_of
from spatialcp._fitting.reml import fit_reml
from spatialcp._noise.noise import Noise
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.relative import Relative
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._typing import Array, Matrix


class PositiveNoise(RowwiseNoise):
    """A row's variance is taken to go with its value times its mean, as is exact for a gamma.

    A few large values decide a nugget of the raw response, and it comes out too low. So the
    roots say what share of kriging's error is fresh, and the raw values how large that error is.
    """

    kind = "amounts"
    dispersion = 1.0

    def __init__(self, response: Array, per_unit: Noise, units: Array) -> None:
        self._response = response
        means = units
        size = np.mean(units**2 * per_unit.nuggets)
        if per_unit.fit:
            problem = per_unit.fit.problem
            even = replace(problem.whole.layout, nugget_shape=np.ones(len(units)))
            roots = replace(problem.whole, values=np.sqrt(response / units), layout=even)
            fit = fit_reml(roots, replace(problem.options, drivers="never", direction="never"))
            means = units * (
                local_means_of(fit).clip(0, roots.values.max()) ** 2 + fit.left_out_error
            )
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
