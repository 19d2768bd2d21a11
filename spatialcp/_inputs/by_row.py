"""Arguments that give each row a number or a role: weights, nuggets, train and test."""

from typing import Any

import numpy as np

from spatialcp._checks import check_number
from spatialcp._inputs.columns import read_column
from spatialcp._inputs.table import Table
from spatialcp._notices import counted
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
    train = test = np.ones(len(kept), dtype=bool)
    if given_train is not None:
        held_out = _mask(given_train, table, kept, "train") == 0
        train = ~held_out[kept]
        test = held_out[kept] if held_out.any() else test
        if given_test is None and not test.any():
            raise ValueError(
                f"train holds out {counted(held_out.sum(), 'row')}, but all have missing values, "
                "so none can be tested. Fill them in, or leave out train."
            )
    if given_test is not None:
        test = _mask(given_test, table, kept, "test")[kept] == 1
    for argument, mask, fewest in (("train", train, 2), ("test", test, 1)):
        if mask.sum() < fewest:
            raise ValueError(
                f"{argument} selects {counted(mask.sum(), 'complete row')}. Select at "
                f"least {fewest}."
            )
    return np.flatnonzero(train), np.flatnonzero(test)
