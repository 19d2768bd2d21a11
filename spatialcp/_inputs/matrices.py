"""Check the n x n matrices that users supply."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from spatialcp._checks import check_memory
from spatialcp._inputs.table import Table
from spatialcp._typing import Array


def read_matrix(
    value: Any, argument: str, table: Table, kept: Array, symmetric: bool = True
) -> Array:
    """The rows and columns that are kept; if `symmetric`, positive semi-definite."""
    n_given = len(table)
    if np.shape(value) != (n_given, n_given):
        raise ValueError(
            f"{argument} has shape {np.shape(value)}, but {table.argument} has {n_given:,} rows. "
            f"Give a {n_given} x {n_given} matrix, in the order of the rows."
        )
    check_memory(
        5 * n_given**2,
        f"Working with {argument} as a {n_given:,} x {n_given:,} matrix",
        "Give a Matern for cov, or a vector for weights, instead.",
    )
    try:
        entries = value.toarray() if sparse.issparse(value) else value
        matrix: Array = np.asarray(np.ma.asarray(entries, dtype=float).filled(np.nan))
    except (TypeError, ValueError):
        raise TypeError(f"{argument} has entries that are not numbers. Convert it.") from None
    kept = table.positions_in(value, argument)[kept]
    matrix = matrix[np.ix_(kept, kept)]
    if not np.isfinite(matrix).all():
        raise ValueError(f"{argument} has missing or infinite entries. Fill them in.")
    if not symmetric:
        return matrix
    if not is_symmetric(matrix):
        raise ValueError(
            f"{argument} is not symmetric: it differs from its transpose by up to "
            f"{np.abs(matrix - matrix.T).max():.3g}. Give a symmetric matrix."
        )
    matrix = (matrix + matrix.T) / 2
    if not is_semidefinite(matrix):
        lowest = linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0]
        raise ValueError(
            f"{argument} is not positive semi-definite (smallest eigenvalue {lowest:.3g}), "
            "as a covariance or weight matrix must be. Check how it was built; a matrix "
            "of distances is not one."
        )
    return matrix


def is_symmetric(matrix: Array) -> bool:
    return bool(np.abs(matrix - matrix.T).max() <= 1e-7 * np.abs(matrix).max())


def is_semidefinite(matrix: Array) -> bool:
    jittered = matrix.copy()
    jittered[np.diag_indices_from(matrix)] += 1e-6 * abs(matrix.diagonal().mean()) + 1e-300
    return not linalg.lapack.dpotrf(jittered.T, overwrite_a=True)[1]
