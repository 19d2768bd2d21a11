"""The Gaussian draws that are added to the response."""

from collections.abc import Callable

import numpy as np

from spatialcp._checks import check_memory
from spatialcp._linalg.operators import Factorised
from spatialcp._typing import Array


class Perturbations:
    """Draws ω ~ N(0, P), and their partners u = F inv(P) ω, as columns.

    `fresh` multiplies by F, and is None if F is P. Draw b is the same however many are
    taken, so models can share them.
    """

    def __init__(
        self,
        covariance: Factorised,
        fresh: Callable[[Array], Array] | None,
        seed: int,
        alpha: float,
    ) -> None:
        self.covariance, self._fresh, self.seed, self.alpha = covariance, fresh, seed, alpha
        self._rng = np.random.default_rng([seed, 1])
        self._draws = self._duals = self._partners = np.empty((len(covariance.diagonal), 0))

    def take(self, count: int) -> Array:
        n, have = self._draws.shape
        if count > have:
            request = f"Keeping {count:,} draws of {n:,} rows"
            check_memory(8 * n * count, request, "Use a smaller n_draws or n_estimators.")
            white = self._rng.standard_normal((count - have, n)).T
            self._draws = np.hstack([self._draws, self.covariance.colour(white)])
            self._duals = np.hstack([self._duals, self.covariance.whiten_transposed(white)])
        return self._draws[:, :count]

    def perturbed(self, response: Array, draw: int) -> Array:
        return np.asarray(response + np.sqrt(self.alpha) * self.take(draw + 1)[:, draw])

    def duals(self, count: int) -> Array:
        """inv(P) ω."""
        self.take(count)
        return self._duals[:, :count]

    def partners(self, count: int) -> Array:
        if self._fresh is None:
            return self.take(count)
        have = self._partners.shape[1]
        if count > have:
            more = self._fresh(self.duals(count)[:, have:])
            self._partners = np.hstack([self._partners, more])
        return self._partners[:, :count]
