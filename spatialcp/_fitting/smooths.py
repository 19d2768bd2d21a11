"""The Gaussian kernel of a smooth, and its low-rank basis. Points are in length scales."""

from typing import NamedTuple

import numpy as np

from spatialcp._typing import Array

_LEAST_EXPONENT = -40  # subnormal numbers would slow the products
_EXPLAINED = 1e-4  # of a row's variance; with less left, a further column adds nothing


class KernelBasis(NamedTuple):
    """A pivoted Cholesky factor of the kernel's matrix, and the rows that were its pivots."""

    columns: Array
    pivots: list[int]


def kernel_basis(points: Array, rank: int) -> KernelBasis:
    n = len(points)
    columns = np.zeros((min(rank, n), n))
    pivots = []
    half_norms = (points**2).sum(axis=1) / 2
    # Favour central rows, and earlier ones, so that rounding never breaks a tie.
    priority = (1 - 1e-6 * np.arange(n) / n) / (1 + half_norms / half_norms.mean() / 4)
    # A pivot's exponents are then one product, of the columns of `right` with its row of `left`.
    left = np.column_stack([points, -half_norms, np.ones(n)])
    right = np.vstack([points.T, np.ones(n), -half_norms])
    unexplained = np.ones(n)
    for k, column in enumerate(columns):
        pivot = int((unexplained * priority).argmax())
        if unexplained[pivot] < _EXPLAINED:
            break
        np.exp(np.maximum(left[pivot] @ right, _LEAST_EXPONENT), out=column)
        column -= columns[:k, pivot] @ columns[:k]
        column *= unexplained[pivot] ** -0.5
        unexplained -= column**2
        pivots.append(pivot)
    return KernelBasis(columns[: len(pivots)].T, pivots)


def kernel_between(points: Array, knots: Array) -> Array:
    """A row for each point, and a column for each knot."""
    exponents = knots @ points.T
    exponents -= (points**2).sum(axis=1) / 2
    exponents -= (knots**2).sum(axis=1)[:, None] / 2
    np.maximum(exponents, _LEAST_EXPONENT, out=exponents)
    return np.asarray(np.exp(exponents, out=exponents).T)
