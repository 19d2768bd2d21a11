"""The draws that are added to the response."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from spatialcp._checks import check_memory
from spatialcp._linalg.operators import Factorised
from spatialcp._typing import Array

_DRAWS_PER_PATTERN = 8  # so that the regression on them adds little variance
_MOST_PATTERNS = 16  # a field with more needs no such help


class Perturbations:
    """Draws ω ~ N(0, P), and their partners u = F inv(P) ω, as columns.

    `fresh` multiplies by F, and is None if F is P. Draw b is the same however many are
    taken, so models can share them. A subclass may draw them from another distribution.
    """

    _order: Array | None = None
    prediction_factor = 1.0  # turns a fit to `perturbed` into one to Y + √α ω
    are_scored = True  # whether the estimate is of those fits' error
    keeps_fresh = True  # whether Cov(u, ω) is F

    def __init__(
        self,
        covariance: Factorised,
        fresh: Callable[[Array], Array] | None,
        seed: int,
        alpha: float,
    ) -> None:
        self.covariance = covariance
        self._fresh = fresh
        self.seed = seed
        self.alpha = alpha
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._rng = np.random.default_rng([self.seed, 1])
        none_yet = np.empty((len(self.covariance.diagonal), 0))
        self._draws = none_yet
        self._duals = none_yet
        self._partners = none_yet
        vars(self).pop("_patterns", None)

    @property
    def fresh(self) -> Callable[[Array], Array]:
        """What multiplies by F."""
        return self._fresh or self.covariance.multiply

    def dealt_in(self, order: Array) -> "Perturbations":
        """Draws that go to the rows in `order`, and so follow them however they are sorted."""
        dealt = copy.copy(self)
        dealt._order = order
        dealt.covariance = self.covariance.factorised_in(order)
        dealt._start_afresh()
        return dealt

    def _binomial(self, counts: Array, probabilities: Array | float, count: int) -> Array:
        """`count` draws along the first axis, with the rows along the last."""
        order = np.arange(counts.shape[-1]) if self._order is None else self._order
        of_each = np.broadcast_to(probabilities, counts.shape)
        size = (count, *counts.shape)
        drawn = self._rng.binomial(counts[..., order], of_each[..., order], size)
        return np.asarray(drawn[..., np.argsort(order)])

    def take(self, count: int) -> Array:
        """The first `count` of ω."""
        n, have = self._draws.shape
        if count > have:
            request = f"Keeping {count:,} draws of {n:,} rows"
            check_memory(8 * n * count, request, "Use a smaller n_draws or n_estimators.")
            draws, duals = self._more(count - have)
            self._draws = np.hstack([self._draws, draws])
            self._duals = np.hstack([self._duals, duals])
        return self._draws[:, :count]

    def _more(self, count: int) -> tuple[Array, Array]:
        """New draws, and their duals."""
        white = self._rng.standard_normal((count, len(self._draws))).T
        return self.covariance.colour(white), self.covariance.whiten_transposed(white)

    def perturbed(self, response: Array, draw: int) -> Array:
        draws = self.take(draw + 1)
        return np.asarray(response + np.sqrt(self.alpha) * draws[:, draw])

    def duals(self, count: int) -> Array:
        """inv(P) ω."""
        self.take(count)
        return self._duals[:, :count]

    def partners(self, count: int) -> Array:
        if self._fresh is None:
            return self.take(count)
        have = self._partners.shape[1]
        if count > have:
            duals = self.duals(count)
            more = self._fresh(duals[:, have:])
            self._partners = np.hstack([self._partners, more])
        return self._partners[:, :count]

    def only(self, draws: Array) -> "Perturbations":
        """These draws alone, numbered afresh."""
        part = copy.copy(self)
        count = draws.max() + 1
        part._draws = self.take(count)[:, draws]
        part._duals = self.duals(count)[:, draws]
        part._partners = self.partners(count)[:, draws]
        return part

    def regressed(self, count: int) -> tuple[Array, Array]:
        """Duals and partners that are exact, for a linear model, in the noise's main patterns.

        A long-ranged field has few patterns, so a few draws hold each by chance too much
        or too little. Regressing on their sizes, where plain duals assume them, undoes that.
        """
        plain = self.duals(count)
        if self.covariance.is_diagonal or count < _DRAWS_PER_PATTERN:
            return plain, self.partners(count)
        patterns = self._patterns[:, : count // _DRAWS_PER_PATTERN]
        sizes = patterns.T @ self.take(count)
        rest = plain - patterns @ sizes
        sizes -= sizes.mean(axis=1, keepdims=True)
        solution = np.linalg.pinv(sizes).T
        rest = (rest - rest @ sizes.T @ solution) / (count - 1 - len(sizes))
        duals = (count - 1) * (patterns @ solution + rest)
        return duals, self.fresh(duals)

    @cached_property
    def _patterns(self) -> Array:
        """Leading eigenvectors of P, roughly, scaled so that their sizes are white noise."""
        n = len(self._draws)
        white = np.random.default_rng(0).standard_normal((n, min(_MOST_PATTERNS, n)))
        sharpened = self.covariance.multiply(self.covariance.colour(white))
        basis, _ = np.linalg.qr(sharpened)
        values, vectors = np.linalg.eigh(basis.T @ self.covariance.multiply(basis))
        is_clear = values > 1e-9 * values.max()
        kept = np.flatnonzero(is_clear)[::-1]  # the largest first
        return np.asarray(basis @ vectors[:, kept] / np.sqrt(values[kept]))


def whole_numbers(values: Array) -> Array:
    return np.asarray(np.round(values) + 0.0)  # adding zero turns -0.0 into 0.0
