"""Arguments with an entry for each row, or pair of rows: weights, nuggets, splits, matrices."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from spatialcp._checks import check_memory, check_number
from spatialcp._notices import counted
from spatialcp._tables.columns import read_column
from spatialcp._tables.table import Table
from spatialcp._typing import Array


def read_variances(value: Any, table: Table, argument: str) -> Array | None:
    if value is None:
        return None
    values = read_column(table.vector(value, argument)).as_numbers(argument)
    if (values < 0).any():
        raise ValueError(
            f"{argument} has negative values, such as {values[values < 0][0]:g}. Give "
            "values of 0 or more."
        )
    return values


def read_nugget(value: Any, table: Table) -> Array | None:
    if value is None or isinstance(value, str) or np.ndim(value):
        return read_variances(value, table, "nugget")
    return np.full(len(table), check_number("nugget", value, allow_zero=True))


def _mask(value: Any, table: Table, kept: Array, argument: str) -> Array:
    """1 or 0 for every given row; those that are not kept may hold anything."""
    column = read_column(table.vector(value, argument))
    values = column.as_numbers(argument) if column.is_numeric else None
    if values is None or not np.isin(values[kept], (0, 1)).all():
        raise ValueError(
            f"{argument} must be True or False in every row, but {column.name!r} has other "
            "or missing values. Give a boolean mask, or the name of a boolean column."
        )
    return values


def read_split(given_train: Any, given_test: Any, table: Table, kept: Array) -> tuple[Array, Array]:
    """Positions among the kept rows. By default the test rows are those held out, or else all."""
    train = np.ones(len(kept), dtype=bool)
    test = np.ones(len(kept), dtype=bool)
    if given_train is not None:
        held_out = _mask(given_train, table, kept, "train") == 0
        train = ~held_out[kept]
        if held_out.any():
            test = held_out[kept]
        if given_test is None and not test.any():
            raise ValueError(
                f"train holds out {counted(held_out.sum(), 'row')}, but all have missing values, "
                "so none can be tested. Fill them in, or leave out train."
            )
    if given_test is not None:
        test = _mask(given_test, table, kept, "test")[kept] == 1
    _check_selects("train", train, fewest=2)
    _check_selects("test", test, fewest=1)
    return np.flatnonzero(train), np.flatnonzero(test)


def _check_selects(argument: str, mask: Array, *, fewest: int) -> None:
    if mask.sum() < fewest:
        raise ValueError(
            f"{argument} selects {counted(mask.sum(), 'complete row')}. Select at least {fewest}."
        )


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
    matrix = _as_floats(value, argument)
    positions = table.positions_in(value, argument)[kept]
    matrix = matrix[np.ix_(positions, positions)]
    if not np.isfinite(matrix).all():
        raise ValueError(f"{argument} has missing or infinite entries. Fill them in.")
    return _as_covariance(matrix, argument) if symmetric else matrix


def _as_floats(value: Any, argument: str) -> Array:
    """A dense array, with NaN for any entry that is masked."""
    try:
        entries = value.toarray() if sparse.issparse(value) else value
        return np.asarray(np.ma.asarray(entries, dtype=float).filled(np.nan))
    except (TypeError, ValueError):
        raise TypeError(f"{argument} has entries that are not numbers. Convert it.") from None


def _as_covariance(matrix: Array, argument: str) -> Array:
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
    """Whether it has a Cholesky factor, once rounding is allowed for."""
    jittered = matrix.copy()
    jittered[np.diag_indices_from(matrix)] += 1e-6 * abs(matrix.diagonal().mean()) + 1e-300
    _, failed_at = linalg.lapack.dpotrf(jittered.T, overwrite_a=True)
    return failed_at == 0
