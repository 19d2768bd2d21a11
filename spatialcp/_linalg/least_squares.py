"""Least squares, and linear maps held as factors so that none need be n x n."""

from dataclasses import dataclass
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


@dataclass(frozen=True)
class Projection:
    """I - W inv(A) W', where W is the `design` once `whitened`, and inv(A) = R' R."""

    design: Array
    whitened: Array
    inverse_root: Array  # R

    @property
    def basis(self) -> Array:
        """E, for which the projection is I - E E'."""
        return self.whitened @ self.inverse_root.T

    def effects(self, whitened: Array) -> Array:
        return self.inverse_root.T @ (self.inverse_root @ (self.whitened.T @ whitened))

    def __call__(self, whitened: Array) -> Array:
        return whitened - self.whitened @ self.effects(whitened)


def orthonormal(columns: Array) -> Array:
    return np.asarray(linalg.orth(columns, rcond=1e-9)) if columns.size else columns


def independent_columns(design: Array) -> Array:
    """Positions of the columns that earlier ones do not span, as R chooses them."""
    if len(design) >= design.shape[1]:
        # The triangle has the same dependences in far fewer rows, and often shows there are none.
        design = np.asarray(np.linalg.qr(design, mode="r"))
        if (np.abs(design.diagonal()) > 1e-10 * np.linalg.norm(design, axis=0)).all():
            return np.arange(len(design))
    basis = np.empty((len(design), 0))
    kept = []
    for position, column in enumerate(design.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # again, for what rounding left
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(position)
    return np.array(kept, dtype=int)


def pseudo_inverse(columns: Array) -> Array:
    """R such that R' y are least-squares coefficients, whatever the columns' units."""
    if not columns.size:
        return columns
    columns = np.asfortranarray(columns)  # each pass below runs down the columns
    span = np.maximum(columns.max(axis=0), 0) - np.minimum(columns.min(axis=0), 0)
    span[span == 0] = 1
    u, s, vt = linalg.svd(columns / span, full_matrices=False)
    # Rounding leaves a column of zeros as noise, which would look independent.
    condensed = np.where(columns.any(axis=0), s[:, None] * vt, 0.0)
    kept = np.arange(len(independent_columns(condensed)))
    return np.asarray(u[:, kept] @ (vt[kept] / s[kept, None] / span))


def _centre(columns: Array) -> Array:
    # Subtracting a row first makes a constant column exactly zero.
    return np.asarray(columns[0] + (columns - columns[0]).mean(axis=0))


def kept_columns(features: Array, intercept: bool) -> Array:
    """Those that least squares can tell apart, beside an intercept if it has one."""
    return independent_columns(features - _centre(features) if intercept else features)


def estimable_columns(design: Array, has_intercept: bool) -> Array:
    """The same, for a design whose first column may be the intercept."""
    kept = kept_columns(design, intercept=has_intercept)
    return np.concatenate([[0], kept]) if has_intercept else kept


def linear_factors(
    X_train: Array, X: Array, intercept: bool, penalty: float = 0, rank: int | None = None
) -> Factors:
    """Least squares, on the `rank` largest directions if that is fewer; or ridge."""
    centre = _centre(X_train) if intercept else 0
    centred = X_train - centre
    if penalty or (rank is not None and rank < centred.shape[1]):
        u, s, vt = linalg.svd(centred, full_matrices=False)
        right = u[:, :rank] * (s[:rank] / (s[:rank] ** 2 + penalty)) @ vt[:rank]
    else:
        right = pseudo_inverse(centred)
    if not intercept:
        return Factors(X, right)
    mean = np.full(len(X_train), 1 / len(X_train))
    return Factors(np.column_stack([np.ones(len(X)), X - centre]), np.column_stack([mean, right]))


def slopes_and_intercept(at_origin: Factors, y: Array, intercept: bool) -> tuple[Array, float]:
    # Taking out the mean keeps a large offset from swamping the slopes.
    mean = y.mean() if intercept else 0.0
    coefficients = at_origin.right.T @ (y - mean)
    slopes = coefficients[1:] if intercept else coefficients
    return slopes, mean + float(at_origin.apply(y - mean)[0])
