"""Draws that multiply the response, and so keep it positive."""

import numpy as np

from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array


class Relative(Perturbations):
    """The `plain` draws as lognormal factors of mean 1, so that no value changes its sign.

    With `keeps_fresh`, Cov(u, ω) is F, which must be diagonal and zero where the response is.
    Otherwise it has F's trace, and each column of F is weighted by the row's value over its sd.
    """

    are_scored = False

    def __init__(self, plain: Perturbations, response: Array, keeps_fresh: bool = False) -> None:
        covariance = plain.covariance
        variances = plain.covariance.diagonal
        super().__init__(covariance, plain._fresh or covariance.multiply, plain.seed, plain.alpha)
        self._response = response[:, None]
        self.keeps_fresh = keeps_fresh
        # The factors' logarithms have the noise's relative size, but no more than √α.
        size = min(np.sqrt(variances.sum() / (response @ response)), 1)
        self._log_sd = size * np.sqrt(self.alpha)
        self._sd = np.sqrt(np.where(variances > 0, variances, np.inf))[:, None]
        moved = size * self._response / self._sd  # the diagonal of Cov(inv(P) ε, ω)
        moved = moved if keeps_fresh else variances @ moved / variances.sum()
        self._gain = 1 / np.where(moved > 0, moved, np.inf)

    def _more(self, count: int) -> tuple[Array, Array]:
        plain, duals = super()._more(count)
        changes = np.expm1(self._log_sd * plain / self._sd - self._log_sd**2 / 2)
        return self._response * changes / np.sqrt(self.alpha), self._gain * duals

    def regressed(self, count: int) -> tuple[Array, Array]:
        return self.duals(count), self.partners(count)
