"""The noise of a positive response, whose variance grows with its value."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spatialcp._covariance.matern import record_of
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.local_means import local_means_of
from spatialcp._fitting.reml import fit_reml
from spatialcp._noise.noise import Uncertainty
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.relative import Relative
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._typing import Array, Matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class PositiveNoise(RowwiseNoise):
    """A row's variance is taken to go with its value times its mean, as is exact for a gamma."""

    @classmethod
    def of(cls, response: Array, effort: Array, on_rows: MaternOnRows) -> Self:
        size = _Size(means=effort, variance=np.mean(effort**2 * on_rows.nuggets))
        if on_rows.fit:
            size = _size_from_roots(response, effort, on_rows.fit, size.variance)
        pattern = response * size.means
        return cls(
            kind="amounts",
            on_rows=on_rows,
            uncertainty=Uncertainty(parameter_covariance=size.log_covariance, is_skewed=True),
            units=effort,
            response=response,
            variances=size.variance * pattern / pattern.mean(),
        )

    @cached_property
    def dispersion(self) -> float:
        return 1.0

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        return [self.fresh(columns)]

    def white_share(self, weights: Array, trials: Array, to_link: float) -> Array:
        return np.asarray(self.spread.diagonal / np.where(weights > 0, weights, np.inf))

    def perturbations(self, seed: int, alpha: float, *, all_noise: bool = False) -> Perturbations:
        plain = Perturbations(self.spread, None, seed, alpha)
        return Relative(plain, self.response, keeps_fresh=True)


class _Size(NamedTuple):
    """The rows' means, their mean fresh variance, and the uncertainty of its logarithm."""

    means: Array
    variance: float
    log_covariance: Array | None = None


def _size_from_roots(response: Array, effort: Array, raw: MaternFit, raw_nugget: float) -> _Size:
    """A few large values decide a nugget of the raw response, and it comes out too low.

    So the roots say what share of kriging's error is fresh, and the raw values how large that
    error is.
    """
    problem = raw.problem
    even = replace(problem.whole.layout, nugget_shape=np.ones(len(effort)))
    roots = replace(problem.whole, values=np.sqrt(response / effort), layout=even)
    fit = fit_reml(roots, replace(problem.options, drivers="never", direction="never"))
    kriged = local_means_of(fit).clip(0, roots.values.max())
    means = effort * (kriged**2 + fit.left_out_error)
    means *= response.sum() / means.sum()
    nugget = fit.matern.nugget
    if not nugget:
        return _Size(means=means, variance=raw_nugget)
    errors = (response - means) ** 2
    nugget_error = min(record_of(fit.matern).errors.get("nugget", 0.0), fit.left_out_error / 2)
    of_errors = np.var(errors / errors.mean()) / len(errors)
    return _Size(
        means=means,
        variance=min(nugget / fit.left_out_error, 1) * errors.mean(),
        log_covariance=np.array([[(nugget_error / nugget) ** 2 + of_errors]]),
    )
