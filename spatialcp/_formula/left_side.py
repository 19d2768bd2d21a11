"""Read patsy's matrix for a response: numbers as they are, and dummies as levels in R's order."""

import ast
from typing import Any

import numpy as np

from spatialcp._formula.design import LeftSide
from spatialcp._formula.rewritten import BARE
from spatialcp._tables.columns import Column
from spatialcp._typing import Array

# The functions whose further arguments put levels in order.
_ORDERING = {"C", "factor", "as_factor", "ordered", "as_ordered", "relevel", "cut"}


def left_side(matrix: Array, info: Any, *, name: str, code: str, column: Column) -> LeftSide:
    """`code` computes the response, and `column` is the first that it uses."""
    categories = _categories(info)
    if categories is None:
        is_flag = column.values.dtype == "boolean" and BARE.fullmatch(code)
        return LeftSide(name, matrix, levels=["False", "True"] if is_flag else None)
    levels = list(categories)
    if all(isinstance(level, str) for level in levels) and not _has_own_order(code, column):
        levels.sort(key=str.casefold)
    dummies = matrix[:, [categories.index(level) for level in levels]]
    positions = dummies.argmax(axis=1)
    return LeftSide(name, positions[:, None], levels=[str(level) for level in levels])


def repeated_values(matrix: Array, info: Any, like: LeftSide, rows: Array) -> Array:
    """A replicate's `matrix`, which has just those `rows`, coded as the response `like` is."""
    categories = _categories(info)
    if categories is not None and like.levels:
        positions = np.array([like.levels.index(str(level)) for level in categories])
        return positions[matrix.argmax(axis=1), None]
    if matrix.shape[1] == 2:  # successes, out of as many trials as before
        successes = matrix[:, 0]
        trials = like.values[rows].sum(axis=1)
        return np.column_stack([successes, trials - successes])
    return matrix


def _categories(info: Any) -> tuple[Any, ...] | None:
    """The response's levels in patsy's order, or None if it is numeric."""
    (factor,) = info.factor_infos.values()
    return factor.categories if factor.type == "categorical" else None


def _has_own_order(code: str, column: Column) -> bool:
    """Whether the formula or a declared category, and not the alphabet, orders the levels."""
    with_options = {
        ast.unparse(node.func)
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Call) and (len(node.args) > 1 or node.keywords)
    }
    if with_options:
        return bool(with_options & _ORDERING)
    return not (column.is_text or column.is_numeric)
