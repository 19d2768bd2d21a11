"""The noise of counts, which are perturbed by thinning."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln

from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.local_means import local_means_of
from spatialcp._fitting.reml import fit_reml
from spatialcp._linalg.operators import Diagonal, Operator
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.perturbations import Perturbations, whole_numbers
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
        of_kriging = noise.fit.left_out_error / np.mean(1 / effort)
        of_poisson = np.mean(counts / effort)
        return noise.rescaled(min(of_kriging / of_poisson, 1))

    def _confirmed(self, ratio: float, on_rows: MaternOnRows) -> float:
        """Effects that multiply look like noise on the raw scale, so the log scale must agree."""
        if on_rows.fit is None:
            return clear_excess(ratio, on_rows.matern)
        return min(self._dispersion_of_logs(on_rows.fit), ratio)

    def _dispersion_of_logs(self, fit: MaternFit) -> float:
        expected = _variance_of_log(self._plausible_means(fit))
        whole = fit.problem.whole
        logs = replace(
            whole,
            values=np.log((self.response + 0.5) / self.units),
            layout=replace(whole.layout, nugget_shape=expected / expected.mean()),
        )
        options = replace(fit.problem.options, drivers="never", precise=False)
        matern = fit_reml(logs, options).matern
        return clear_excess(matern.nugget / expected.mean(), matern)

    def _plausible_means(self, fit: MaternFit) -> Array:
        """Kriged from the other rows, but no further from a row's count than Poisson allows."""
        roots = np.sqrt(self.response)
        least = np.maximum(roots - _PLAUSIBLE, _LEAST_ROOT) ** 2
        most = np.maximum(roots + _PLAUSIBLE, _LEAST_ROOT) ** 2
        return np.asarray(np.clip(self.units * local_means_of(fit), least, most))

    def perturbations(self, seed: int, alpha: float, *, all_noise: bool = False) -> Perturbations:
        return _Thinnings(Diagonal(self.response), fresh=self.spread, seed=seed, alpha=alpha)


def _variance_of_log(means: Array) -> Array:
    """Of log(Y + 1/2), for Poisson counts.

    Its product with the mean levels off, so a short table of that serves for any mean.
    """
    grid = np.geomspace(0.05, 50, 40)
    counts = np.arange(150)
    column = grid[:, None]
    probabilities = np.exp(counts * np.log(column) - column - gammaln(counts + 1))
    logs = np.log(counts + 0.5)
    variances = probabilities @ logs**2 - (probabilities @ logs) ** 2
    return np.asarray(np.interp(means, grid, grid * variances) / means)


class _Thinnings(Perturbations):
    """Each individual is lost with probability α / (1 + α); times 1 + α, the rest are Y + √α ω.

    Oliveira, Lei & Tibshirani (2022), arXiv:2212.01943.
    """

    def __init__(self, counts: Diagonal, fresh: Operator, seed: int, alpha: float) -> None:
        super().__init__(covariance=counts, fresh=fresh.multiply, seed=seed, alpha=alpha)
        self.prediction_factor = 1 + alpha

    def _more(self, count: int) -> tuple[Array, Array]:
        counts = self.covariance.diagonal
        kept = self._binomial(counts.astype(int), 1 / self.prediction_factor, count)
        draws = (self.prediction_factor * kept - counts) / np.sqrt(self.alpha)
        duals = draws / np.maximum(counts, 1)
        return draws.T, duals.T

    def perturbed(self, response: Array, draw: int) -> Array:
        return whole_numbers(super().perturbed(response, draw) / self.prediction_factor)
