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
        super().__init__(
            covariance=plain.covariance, fresh=plain.fresh, seed=plain.seed, alpha=plain.alpha
        )
        self.keeps_fresh = keeps_fresh
        self._response = response[:, None]
        variances = plain.covariance.diagonal
        self._sd = np.sqrt(_safe_divisor(variances))[:, None]
        # The factors' logarithms have the noise's relative size, but no more than √α.
        relative_size = min(np.sqrt(variances.sum() / (response @ response)), 1)
        self._log_sd = relative_size * np.sqrt(self.alpha)
        moved = relative_size * self._response / self._sd  # the diagonal of Cov(inv(P) ε, ω)
        if keeps_fresh:
            self._dual_factor = 1 / _safe_divisor(moved)
        else:
            self._dual_factor = 1 / _safe_divisor(variances @ moved / variances.sum())

    def _more(self, count: int) -> tuple[Array, Array]:
        plain, duals = super()._more(count)
        changes = np.expm1(self._log_sd * plain / self._sd - self._log_sd**2 / 2)
        draws = self._response * changes / np.sqrt(self.alpha)
        return draws, self._dual_factor * duals

    def regressed(self, count: int) -> tuple[Array, Array]:
        return self.duals(count), self.partners(count)


def _safe_divisor(values: Array) -> Array:
    """Dividing by it gives zero where `values` are not positive."""
    return np.where(values > 0, values, np.inf)
