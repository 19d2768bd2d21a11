"""Many small positive definite systems at once.

The stack is the last axis, so that each step is one long vector operation. That is
about twice as fast as NumPy's own stacks, which call LAPACK once for each matrix.
"""

import numpy as np

from spatialcp._typing import Array


def factorise(matrices: Array, least_pivots: Array) -> Array:
    """Overwrite the lower triangles with Cholesky factors; a pivot lost to rounding is raised."""
    for j in range(len(matrices)):
        column = matrices[j:, j]
        column -= np.einsum("ikb,kb->ib", matrices[j:, :j], matrices[j, :j])
        is_lost = column[0] < least_pivots
        if is_lost.any():
            column[:, is_lost] = 0
            column[0, is_lost] = least_pivots[is_lost]
        column /= np.sqrt(column[0])
    return matrices


def solve_lower(factors: Array, right: Array) -> Array:
    """Overwrite `right` with inv(L) @ right."""
    for j in range(len(right)):
        right[j] -= np.einsum("kb,k...b->...b", factors[j, :j], right[:j])
        right[j] /= factors[j, j]
    return right


def solve_upper(factors: Array, right: Array) -> Array:
    """Overwrite `right` with inv(L).T @ right."""
    for j in reversed(range(len(right))):
        right[j] -= np.einsum("kb,k...b->...b", factors[j + 1 :, j], right[j + 1 :])
        right[j] /= factors[j, j]
    return right
