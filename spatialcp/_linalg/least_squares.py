"""Least squares, and linear maps held as factors so that none need be n x n."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from spatialcp._typing import Array, Matrix


class Factors(NamedTuple):
    """S = left @ right.T."""

    left: Matrix
    right: Matrix

    def apply(self, values: Array) -> Array:
        return np.asarray(self.left @ (self.right.T @ values))

    def spread_over(self, rows: Array, n: int) -> "Factors":
        """The same smoother, acting on all `n` rows though it reads only `rows`."""
        if len(rows) == n:
            return self
        ones = np.ones(len(rows))
        placement = sparse.csr_array((ones, (rows, np.arange(len(rows)))), (n, len(rows)))
        return Factors(self.left, placement @ self.right)


def orthonormal(columns: Array) -> Array:
    return np.asarray(linalg.orth(columns, rcond=1e-9)) if columns.size else columns


def independent_columns(design: Array) -> Array:
    """Positions of the columns that earlier ones do not span, as R chooses them."""
    if len(design) > design.shape[1]:
        design = np.asarray(np.linalg.qr(design, mode="r"))
    basis, kept = np.empty((len(design), 0)), []
    for position, column in enumerate(design.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(position)
    return np.array(kept, dtype=int)


def pseudo_inverse(columns: Array) -> Array:
    """R such that R' y are least-squares coefficients, whatever the columns' units."""
    if not columns.size:
        return columns
    span = np.maximum(columns.max(axis=0), 0) - np.minimum(columns.min(axis=0), 0)
    span[span == 0] = 1
    u, s, vt = linalg.svd(columns / span, full_matrices=False)
    kept = s > 1e-11 * s[0]
    return np.asarray(u[:, kept] @ (vt[kept] / s[kept, None] / span))


def linear_factors(X_train: Array, X: Array, intercept: bool, penalty: float = 0) -> Factors:
    """Least squares, or ridge with an unpenalised intercept."""
    # Subtracting a row first makes a constant column exactly zero.
    centre = X_train[0] + (X_train - X_train[0]).mean(axis=0) if intercept else 0
    centred = X_train - centre
    if penalty:
        u, s, vt = linalg.svd(centred, full_matrices=False)
        right = u * (s / (s**2 + penalty)) @ vt
    else:
        right = pseudo_inverse(centred)
    if not intercept:
        return Factors(X, right)
    mean = np.full(len(X_train), 1 / len(X_train))
    return Factors(np.column_stack([np.ones(len(X)), X - centre]), np.column_stack([mean, right]))


def slopes_and_intercept(at_origin: Factors, y: Array, intercept: bool) -> tuple[Array, float]:
    # Taking out the mean keeps a large offset from swamping the slopes.
    level = y.mean() if intercept else 0.0
    slopes = (at_origin.right.T @ (y - level))[int(intercept) :]
    return slopes, level + float(at_origin.apply(y - level)[0])
