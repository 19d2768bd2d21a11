"""How a model's fitted values move with the response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcp._estimators.loss import Loss
from spatialcp._linalg.operators import densified, inner
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array, Matrix


@dataclass(frozen=True)
class Jacobian:
    """How fitted values move with the response.

    J = left @ right.T, exactly or, if there are `draws`, in expectation. `partners` is F @ right.
    """

    left: Matrix
    right: Matrix
    partners: Matrix
    loss: Loss
    draws: Perturbations | None = None

    @classmethod
    def sampled(cls, slopes: Array, draws: Perturbations, loss: Loss) -> "Jacobian":
        """From columns that equal J @ ω, up to a constant and noise."""
        count = slopes.shape[1]
        left = (slopes - slopes.mean(axis=1, keepdims=True)) / (count - 1)
        return cls(left, *draws.regressed(count), loss, draws)

    @property
    def width(self) -> int:
        return int(self.left.shape[1])

    @cached_property
    def weighted(self) -> Matrix:
        return self.loss.weigh(self.left)

    def trace(self, product: Matrix) -> float:
        """tr(ΘJA'), given the product A @ right."""
        return inner(self.weighted, product)

    def trace_error(self, product: Array) -> float:
        """The Monte Carlo standard error of `trace`."""
        if self.draws is None:
            return 0.0
        terms = np.einsum("ij,ij->j", self.weighted, product)
        return float(terms.std(ddof=1) * np.sqrt(self.width))

    def squared_trace(self) -> float:
        """tr((ΘJF')²)."""
        gram = self.partners.T @ self.weighted
        count = self.width
        if self.draws is None or count < 3:
            return inner(gram, gram.T)
        # Only different draws are independent, so centre each entry without its two.
        others = gram.sum(axis=1, keepdims=True) - gram.diagonal()[:, None] - gram
        gram = gram - others / (count - 2)
        np.fill_diagonal(gram, 0)
        return inner(gram, gram.T) * (count - 1) / count

    def __sub__(self, other: "Jacobian") -> "Jacobian":
        sampled = [jacobian for jacobian in (self, other) if jacobian.draws]
        if not sampled:
            left = _joined(self.left, -other.left)
            right = _joined(self.right, other.right)
            return Jacobian(left, right, _joined(self.partners, other.partners), self.loss)
        narrowest = min(sampled, key=lambda jacobian: jacobian.width)
        draws = narrowest.draws
        count = narrowest.width
        assert draws is not None
        slopes = self._slopes(draws, count) - other._slopes(draws, count)
        return Jacobian.sampled(slopes, draws, self.loss)

    def _slopes(self, draws: Perturbations, count: int) -> Array:
        if self.draws is None:
            return np.asarray(self.left @ (self.right.T @ draws.take(count)))
        return np.asarray(self.left[:, :count] * (self.width - 1))

    def shares_draws_with(self, other: "Jacobian") -> bool:
        if self.draws is None or other.draws is None:
            return True
        mine = self.draws
        theirs = other.draws
        is_alike = type(mine) is type(theirs) and mine.seed == theirs.seed
        return is_alike and mine.covariance is theirs.covariance

    def squared_distance(self, other: "Jacobian") -> float:
        """tr((Θ(J - J_other)F')²)."""
        if self.shares_draws_with(other):
            return (self - other).squared_trace()
        cross = inner(self.partners.T @ other.weighted, (other.partners.T @ self.weighted).T)
        return self.squared_trace() + other.squared_trace() - 2 * cross


def _joined(first: Matrix, second: Matrix) -> Matrix:
    if sparse.issparse(first) or sparse.issparse(second):
        both = sparse.hstack([sparse.csr_array(first), sparse.csr_array(second)], format="csr")
        if both.nnz < both.shape[0] * both.shape[1] / 4:
            return both
    return np.hstack([densified(first), densified(second)])
