"""Rewrite an R-style formula into one that patsy reads as it was meant.

Every variable becomes a plain placeholder, so no column name can clash with Python's
syntax or with a function's name.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import suggestion
from spatialcp._inputs.functions import CATEGORICAL_CALLS, FUNCTIONS
from spatialcp._inputs.table import Table
from spatialcp._notices import Notices
from spatialcp._storage import stored

_NAME_CHARACTER = r"""[^\s~+\-*/^:()\[\]{},=<>!&|%@'"`#;$]"""
_STRING = r"""(?:"[^"]*"|'[^']*')"""
_TOKEN = re.compile(
    rf"""(?P<quoted>`[^`]+`|Q\(\s*{_STRING}\s*\))
    |(?P<literal>{_STRING}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!{_NAME_CHARACTER}))
    |(?P<name>{_NAME_CHARACTER}+)
    |(?P<symbol>\*\*|[=<>!]=|\S)""",
    re.VERBOSE,
)
PLACEHOLDER = re.compile(r"_v\d+_")


@stored("variable")
@dataclass(frozen=True)
class Variable:
    """A column, or a vector of the caller's, and how the formula spells it."""

    name: Hashable
    spelling: str
    as_categories: bool


@stored("rewritten formula")
@dataclass
class Rewritten:
    """`outside` holds the caller's vectors; `objects`, everything else of the caller's."""

    code: str = ""
    variables: dict[str, Variable] = field(default_factory=dict)
    outside: dict[Hashable, pd.Series] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)

    def restore(self, code: str) -> str:
        return PLACEHOLDER.sub(lambda found: self.variables[found[0]].spelling, code)


def split(formula: Any) -> tuple[str, str]:
    if not isinstance(formula, str):
        raise TypeError(
            f"formula is a {type(formula).__name__}. Give text such as 'y ~ x1 + x2' "
            "first, and the data second."
        )
    tildes = [token.start() for token in _TOKEN.finditer(formula) if token[0] == "~"]
    left, right = (formula[: tildes[0]], formula[tildes[0] + 1 :]) if tildes else ("", "")
    if not (left.strip() and right.strip()):
        raise ValueError(
            f"formula={formula!r} needs a response, a '~' and terms, as in 'y ~ x1 + x2'."
        )
    return left.strip(), right.strip()


class Rewriter:
    def __init__(
        self, table: Table, scope: Mapping[str, Any], reserved: Sequence[Hashable], notices: Notices
    ) -> None:
        self.table, self.scope, self.notices = table, scope, notices
        self.reserved = list(reserved)
        self.result = Rewritten()
        self._placeholders: dict[tuple[Hashable, bool], str] = {}

    def rewrite(self, formula: str) -> Rewritten:
        left, right = split(formula)
        # As in R, operators on the left are arithmetic.
        response = self._side(f"I({left})")
        self.reserved += [variable.name for variable in self.result.variables.values()]
        self.result.code = f"{response} ~ {self._side(right)}"
        return self.result

    def _side(self, text: str) -> str:
        tokens = list(_TOKEN.finditer(text))
        words = ["", "", *(token[0] for token in tokens), ""]
        pieces: list[str] = []
        opened: list[str] = []  # each open bracket is a "call", a "group" or a "sum" of terms
        last_is_sum = False
        for position, token in enumerate(tokens):
            two_before, before, word, after = words[position : position + 4]
            in_call = "call" in opened
            piece, is_sum = word, False
            categorical = two_before in CATEGORICAL_CALLS and before == "("
            categorical &= after in (",", ")")
            if word in ("(", "["):
                is_call = position > 0 and tokens[position - 1].lastgroup == "name"
                opened.append("call" if is_call or word == "[" else "group")
            elif word in (")", "]") and opened:
                is_sum = opened.pop() == "sum"
            elif word in ("+", "*", "/") and not in_call:
                # patsy would ignore the -1 in "x + -1".
                piece = "" if (word, after) == ("+", "-") else word
                opened[-1:] = ["sum"] * bool(opened)
            elif word in ("^", "**"):
                piece = "**"
                if not in_call and not last_is_sum:
                    self.notices.warn(
                        f"In the formula, {word}{after} outside I() does not raise a "
                        f"variable to a power; it has no effect. Write I(x{word}{after})."
                    )
            elif word == "|" and not in_call:
                raise ValueError(
                    f"The formula has '|' in {text!r}, but random effects are not "
                    "supported. Enter the group as a factor, C(group)."
                )
            elif word == "." and not in_call:
                piece, is_sum = self._other_columns(), True
            elif token.lastgroup == "quoted":
                piece = self._quoted(word, categorical)
            elif token.lastgroup == "name" and not (after == "=" and in_call):
                is_attribute = word.startswith(".") and self.table.find(word) is None
                piece = word if is_attribute else self._name(word, after == "(", categorical)
            if is_sum and opened[-1:] == ["group"]:
                opened[-1] = "sum"
            pieces.append(piece)
            last_is_sum = is_sum
        return " ".join(pieces)

    def _placeholder(self, name: Hashable, spelling: str, categorical: bool) -> str:
        placeholder = self._placeholders.setdefault(
            (name, categorical), f"_v{len(self._placeholders)}_"
        )
        self.result.variables.setdefault(placeholder, Variable(name, spelling, categorical))
        return placeholder

    def _other_columns(self) -> str:
        left_out = [*self.reserved, *self.table.geometry_columns]
        names = [name for name in self.table.names if name not in left_out]
        terms = [self._placeholder(name, str(name), False) for name in names]
        return f"({' + '.join(terms) or '1'})"

    def _quoted(self, word: str, categorical: bool) -> str:
        backticked = word.startswith("`")
        name = word[1:-1] if backticked else ast.literal_eval(word[1:])
        column = self.table.find(name)
        if column is None:
            raise self.table.missing_column(name, "formula")
        return self._placeholder(column, name if backticked else word, categorical)

    def _name(self, word: str, is_called: bool, categorical: bool) -> str:
        if is_called and word in (*CATEGORICAL_CALLS, "I"):
            return word.removeprefix("as.")
        # The longest leading part that is a column wins: dist.m, but also x.mean().
        parts = word.split(".")
        for length in range(len(parts) - is_called, 0, -1):
            head = ".".join(parts[:length])
            column = self.table.find(head)
            rest = parts[length:]
            if column is not None and (not rest or hasattr(pd.Series, rest[0])):
                return ".".join([self._placeholder(column, head, categorical), *rest])
        return self._outside_name(word, is_called, categorical)

    def _outside_name(self, word: str, is_called: bool, categorical: bool) -> str:
        root, dot, rest = word.partition(".")
        if root in self.scope:
            value = self.scope[root]
            if self._is_vector(value) and not (is_called and not dot):
                self.result.outside[root] = self.table.vector(value, root)
                return self._placeholder(root, root, categorical) + dot + rest
            # math.log and its like cannot take columns, so ours stand in for them.
            usable = callable(value) and getattr(value, "__module__", "") != "math"
            if hasattr(value, rest.split(".")[0]) if dot else usable or not is_called:
                self.result.objects[root] = value
                return word
        known = FUNCTIONS.get(root)
        if keyword.iskeyword(word) or (is_called and hasattr(builtins, word)):
            return word
        if known is not None and (
            is_called or dot or not callable(known) or (len(root) > 2 and root[0].isupper())
        ):
            return word
        if is_called:
            raise ValueError(
                f"formula calls {word}(), which is not defined.{suggestion(word, FUNCTIONS)}"
                " Define or import it before the call, or compute the column first."
            )
        raise self.table.missing_column(word, "formula")

    def _is_vector(self, value: Any) -> bool:
        kinds = (np.ndarray, pd.Series, pd.Categorical, list)
        if not isinstance(value, kinds) or getattr(value, "ndim", 1) != 1:
            return False
        return len(value) == len(self.table)
