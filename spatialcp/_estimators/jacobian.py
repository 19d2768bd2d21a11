"""How a model's predictions move with the response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcp._estimators.loss import Loss
from spatialcp._estimators.penalty import centred
from spatialcp._linalg.operators import densified, inner
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array, Matrix

_MOST_FILLED = 1 / 4  # of its entries; a fuller matrix is quicker to use dense


@dataclass(frozen=True)
class Jacobian:
    """J = left @ right.T, exactly or, if there are `draws`, in expectation.

    `partners` is F @ right.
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
        left = centred(slopes) / (count - 1)
        duals, partners = draws.regressed(count)
        return cls(left=left, right=duals, partners=partners, loss=loss, draws=draws)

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
        sampled = [jacobian for jacobian in (self, other) if jacobian.draws is not None]
        if not sampled:
            return Jacobian(
                left=_joined(self.left, -other.left),
                right=_joined(self.right, other.right),
                partners=_joined(self.partners, other.partners),
                loss=self.loss,
            )
        narrowest = min(sampled, key=lambda jacobian: jacobian.width)
        draws = narrowest.draws
        count = narrowest.width
        assert draws is not None
        slopes = self._slopes(draws, count) - other._slopes(draws, count)
        return Jacobian.sampled(slopes, draws, self.loss)

    def _slopes(self, draws: Perturbations, count: int) -> Array:
        """J @ ω for the first `count` draws, up to a constant."""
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
        forth = self.partners.T @ other.weighted
        back = other.partners.T @ self.weighted
        cross = inner(forth, back.T)
        return self.squared_trace() + other.squared_trace() - 2 * cross


def _joined(first: Matrix, second: Matrix) -> Matrix:
    """Side by side."""
    if sparse.issparse(first) or sparse.issparse(second):
        both = sparse.hstack([sparse.csr_array(first), sparse.csr_array(second)], format="csr")
        n_rows, n_columns = both.shape
        if both.nnz < _MOST_FILLED * n_rows * n_columns:
            return both
    return np.hstack([densified(first), densified(second)])
