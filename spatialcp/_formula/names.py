"""Decide what each name in a formula means: a column, something of the caller's, or R's own.

Every variable becomes a plain placeholder, so no column name can clash with Python's
syntax or with a function's name.
"""

import ast
import builtins
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import suggestion
from spatialcp._formula.errors import FormulaError
from spatialcp._formula.functions import CONSTANTS, FUNCTIONS, REFUSED
from spatialcp._formula.rewritten import Variable
from spatialcp._tables.table import Table

_LITERALS = (*CONSTANTS, "True", "False", "None", "int", "float", "bool")
_NEVER_THE_CALLERS = ("C", "I", "factor", "offset")
_VECTORS = (np.ndarray, pd.Series, pd.Categorical, list)
# Their functions of the same names cannot take columns, or take other arguments than R's.
_OUTRANKED = ("numpy", "patsy", "statistics", "pygam", "pandas")


class Resolver:
    """Gives the code for a name, and collects what that code needs, as `Rewritten` holds it."""

    def __init__(self, table: Table, scope: Mapping[str, Any]) -> None:
        self.table = table
        self.scope = scope
        self.variables: dict[str, Variable] = {}
        self.outside: dict[Hashable, pd.Series] = {}
        self.objects: dict[str, Any] = {}
        self._placeholders: dict[tuple[Hashable, bool], str] = {}

    def placeholder(self, name: Hashable, spelling: str, *, as_categories: bool) -> str:
        key = (name, as_categories)
        if key not in self._placeholders:
            unused = f"_v{len(self._placeholders)}_"
            self._placeholders[key] = unused
            self.variables[unused] = Variable(
                name=name, spelling=spelling, as_categories=as_categories
            )
        return self._placeholders[key]

    def quoted(self, word: str, *, as_categories: bool) -> str:
        """A column's name in backticks, or in patsy's Q()."""
        if word.startswith("`"):
            name = word[1:-1]
            spelling = name
        else:
            name = ast.literal_eval(word.removeprefix("Q"))
            spelling = word
        column = self.table.find(name)
        if column is None:
            raise self.table.missing_column(name, "formula")
        return self.placeholder(column, spelling, as_categories=as_categories)

    def value(self, word: str, *, as_categories: bool) -> str:
        """A name that is not called."""
        code = self._column(word, is_called=False, as_categories=as_categories)
        if code is None:
            code = self._callers(word, is_called=False, as_categories=as_categories)
        if code is not None:
            return code
        root = word.partition(".")[0]
        is_contrast = root in FUNCTIONS and len(root) > 2 and root[0].isupper()
        if root == "np" or is_contrast or word in _LITERALS:
            return word
        raise self.table.missing_column(word, "formula")

    def function(self, word: str) -> str:
        """A name that is called."""
        if word in _NEVER_THE_CALLERS or ("." in word and word in FUNCTIONS):
            return word
        code = self._column(word, is_called=True, as_categories=False)
        if code is None:
            code = self._callers(word, is_called=True, as_categories=False)
        if code is not None:
            return code
        if word in REFUSED:
            raise FormulaError(f"{word}() {REFUSED[word]}")
        root = word.partition(".")[0]
        if root in FUNCTIONS or word in _LITERALS or hasattr(builtins, word):
            return word
        raise ValueError(
            f"formula calls {word}(), which is not defined.{suggestion(word, FUNCTIONS)}"
            " Define or import it before the call, or compute the column first."
        )

    def _column(self, word: str, *, is_called: bool, as_categories: bool) -> str | None:
        """The longest leading part that is a column wins: dist.m, but also x.mean()."""
        parts = word.split(".")
        longest = len(parts) - 1 if is_called else len(parts)
        for length in range(longest, 0, -1):
            head = ".".join(parts[:length])
            attributes = parts[length:]
            column = self.table.find(head)
            if column is None:
                continue
            if not attributes:
                return self.placeholder(column, head, as_categories=as_categories)
            if hasattr(pd.Series, attributes[0]):
                return ".".join([self.placeholder(column, head, as_categories=False), *attributes])
        return None

    def _callers(self, word: str, *, is_called: bool, as_categories: bool) -> str | None:
        """A vector with a value for each row, or any other object in the caller's scope."""
        root, dot, rest = word.partition(".")
        if root not in self.scope:
            return None
        value = self.scope[root]
        is_vector = isinstance(value, _VECTORS) and getattr(value, "ndim", 1) == 1
        if is_vector and len(value) == len(self.table) and (dot or not is_called):
            self.outside[root] = self.table.vector(value, root)
            return self.placeholder(root, root, as_categories=as_categories) + dot + rest
        if _is_meant(value, word, is_called=is_called):
            self.objects[root] = value
            return word
        return None


def _is_meant(value: Any, word: str, *, is_called: bool) -> bool:
    """Whether the caller's `value` is what the formula means by `word`."""
    if "." in word:
        attribute = word.split(".")[1]
        return hasattr(value, attribute)
    if not is_called:
        return word not in ("T", "F") or np.isscalar(value)
    module = getattr(value, "__module__", None) or type(value).__module__
    library = module.partition(".")[0]
    if library == "math":  # none of its functions takes a column
        return False
    is_outranked = library in _OUTRANKED and (word in FUNCTIONS or word in REFUSED)
    return callable(value) and not is_outranked
