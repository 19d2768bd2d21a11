"""The weighted squared error that is scored."""

from dataclasses import dataclass

import numpy as np

from spatialcp._linalg.operators import Dense, Diagonal, Factorised
from spatialcp._typing import Array, Matrix


@dataclass(frozen=True)
class Loss:
    """x' Θ x, where Θ is zero outside the scored rows and divided by their number."""

    theta: Factorised

    @classmethod
    def over(cls, rows: Array, weights: Array | None, n: int) -> "Loss":
        scored = np.zeros(n)
        scored[rows] = 1
        if weights is None:
            return cls(Diagonal(scored / len(rows)))
        if weights.ndim == 2:
            return cls(Dense(weights * np.outer(scored, scored / len(rows))))
        return cls(Diagonal(scored * weights / len(rows)))

    def weigh(self, columns: Matrix) -> Matrix:
        return self.theta.multiply(columns)

    def products(self, left: Array, right: Array) -> Array:
        """left' Θ right, column by column."""
        return np.asarray(np.einsum("ij,ij->j", left, self.weigh(right)))

    def __call__(self, residuals: Array) -> float:
        column = residuals[:, None]
        return float(self.products(column, column).item())
