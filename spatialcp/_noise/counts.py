"""The noise of counts, which are perturbed by thinning."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln

from spatialcp._fitting.local_means import local_means_of
from spatialcp._fitting.reml import fit_reml
from spatialcp._linalg.operators import Diagonal, Operator
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.rowwise import RowwiseNoise, clear_excess
from spatialcp._typing import Array

_PLAUSIBLE = 1.5  # three standard deviations of the root of a count
_LEAST_ROOT = 0.3  # of a mean; below it a logarithm of counts has next to no variance
_DRAWS = DrawPlan(first=12, share=1 / 3)  # whole numbers make trees jump, so precision is dear


@dataclass(frozen=True, eq=False, kw_only=True)
class PoissonNoise(RowwiseNoise):
    """A count is an unbiased estimate of its own variance."""

    @classmethod
    def of(cls, counts: Array, effort: Array, on_rows: MaternOnRows | None) -> Self:
        noise = cls(
            kind="poisson",
            on_rows=on_rows,
            draws=_DRAWS,
            units=effort,
            response=counts,
            variances=counts,
        )
        if noise.fit is None:
            return noise
        # Territorial animals are steadier than Poisson. No more can be fresh than the
        # nugget, nor than the error of kriging, which is known far better than the nugget.
        most = noise.fit.left_out_error / np.mean(1 / effort)
        return noise.rescaled(min(most / np.mean(counts / effort), 1))

    def _confirmed(self, ratio: float, on_rows: MaternOnRows) -> float:
        """Effects that multiply look like noise on the raw scale, so the log scale must agree."""
        if on_rows.fit is None:
            return clear_excess(ratio, on_rows.matern)
        counts = self.response
        problem = on_rows.fit.problem
        roots = np.add.outer([-_PLAUSIBLE, _PLAUSIBLE], np.sqrt(counts)).clip(_LEAST_ROOT)
        least, most = roots**2
        expected = _variance_of_log(np.clip(self.units * local_means_of(on_rows.fit), least, most))
        layout = replace(problem.whole.layout, nugget_shape=expected / expected.mean())
        sample = replace(problem.whole, values=np.log((counts + 0.5) / self.units), layout=layout)
        matern = fit_reml(sample, replace(problem.options, drivers="never", precise=False)).matern
        return min(clear_excess(matern.nugget / expected.mean(), matern), ratio)

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        return _Thinnings(Diagonal(self.response), self.spread, seed, alpha)


def _variance_of_log(means: Array) -> Array:
    """Of log(Y + 1/2), for Poisson counts."""
    grid = np.geomspace(0.05, 50, 40)[:, None]
    counts = np.arange(150)
    probabilities = np.exp(counts * np.log(grid) - grid - gammaln(counts + 1))
    logs = np.log(counts + 0.5)
    times_mean = grid[:, 0] * (probabilities @ logs**2 - (probabilities @ logs) ** 2)
    return np.asarray(np.interp(means, grid[:, 0], times_mean) / means)


class _Thinnings(Perturbations):
    """Each individual is lost with probability α / (1 + α); scaled back, the rest are Y + √α ω.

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
