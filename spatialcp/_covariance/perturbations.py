"""The Gaussian draws that are added to the response."""

import numpy as np

from spatialcp._checks import check_memory
from spatialcp._covariance.forms import Operator
from spatialcp._covariance.noise import Noise
from spatialcp._typing import Array


class Perturbations:
    """Draws ω ~ N(0, P), and their partners u = F inv(P) ω, as columns.

    Draw b is the same however many are taken, so models can share them.
    """

    def __init__(self, noise: Noise, covariance: Operator, seed: int) -> None:
        self.noise, self.covariance, self.seed = noise, covariance.factorised, seed
        self._rng = np.random.default_rng([seed, 1])
        self._draws = self._duals = self._partners = np.empty((len(covariance.diagonal), 0))

    def take(self, count: int) -> Array:
        n, have = self._draws.shape
        if count > have:
            check_memory(
                8 * n * count,
                f"Keeping {count:,} draws of {n:,} rows",
                "Use a smaller n_draws or n_estimators.",
            )
            white = self._rng.standard_normal((count - have, n)).T
            self._draws = np.hstack([self._draws, self.covariance.colour(white)])
            self._duals = np.hstack([self._duals, self.covariance.whiten_transposed(white)])
        return self._draws[:, :count]

    def duals(self, count: int) -> Array:
        """inv(P) ω."""
        self.take(count)
        return self._duals[:, :count]

    def partners(self, count: int) -> Array:
        if self.noise.fresh_is_covariance and self.covariance is self.noise.spread:
            return self.take(count)
        have = self._partners.shape[1]
        if count > have:
            more = self.noise.fresh(self.duals(count)[:, have:])
            self._partners = np.hstack([self._partners, more])
        return self._partners[:, :count]
