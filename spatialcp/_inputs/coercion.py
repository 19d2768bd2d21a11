"""Give the code inside a term R's rules for mixing types.

NumPy takes True + True to be True, and finds that 1 never equals "1"; R gives 2, and a match.
"""

import ast
import functools
import re
from typing import Any

import numpy as np
import patsy

from spatialcp._inputs.columns import level_key
from spatialcp._inputs.syntax import PLACEHOLDER
from spatialcp._notices import listed

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)
_LONG_SUM = re.compile(r"(?<=\+ )(?:_v\d+_ \+ ){50,}")


def _as_number(value: Any) -> Any:
    return value.astype(float) if str(getattr(value, "dtype", "")) == "bool" else value


def _as_level_of(values: Any, constant: Any) -> Any:
    """`constant` in the type that `values` has."""
    if hasattr(values, "cat"):
        levels = {level_key(level): level for level in values.cat.categories}
        if level_key(constant) not in levels:
            raise ValueError(f"{constant!r} is not among the levels {listed(levels.values(), 8)}")
        return levels[level_key(constant)]
    return float(constant) if np.asarray(values).dtype.kind == "f" else constant


HELPERS = {function.__name__: function for function in (_as_number, _as_level_of)}


def _call(function: Any, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function.__name__), list(arguments), [])


class _Coercer(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, _ARITHMETIC):
            node.left, node.right = _call(_as_number, node.left), _call(_as_number, node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, _ARITHMETIC):
            node.operand = _call(_as_number, node.operand)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.ops[0], ast.Eq | ast.NotEq):
            if isinstance(node.left, ast.Constant):
                node.left, node.comparators[0] = node.comparators[0], node.left
            if isinstance(node.comparators[0], ast.Constant):
                node.comparators[0] = _call(_as_level_of, node.left, node.comparators[0])
        return node


class _CoercingFactor(patsy.EvalFactor):
    def __init__(self, factor: Any) -> None:
        super().__init__(ast.unparse(_Coercer().visit(ast.parse(factor.code))), factor.origin)
        self._name: str = factor.name()

    def name(self) -> str:
        return self._name


class _ColumnFactor(patsy.EvalFactor):
    """A column as it stands. Skipping patsy's evaluation matters when there are hundreds."""

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, memorize_state: Any, data: Any) -> Any:
        values = data[self.code]
        return values.to_numpy() if values.dtype == float else values


def _factor(factor: Any) -> Any:
    is_column = PLACEHOLDER.fullmatch(factor.code)
    return _ColumnFactor(factor.code, factor.origin) if is_column else _CoercingFactor(factor)


def _halved(terms: list[str]) -> str:
    """A sum in nested halves: patsy recurses once for each + in a row, and would overflow."""
    half = len(terms) // 2
    return f"({_halved(terms[:half])} + {_halved(terms[half:])})" if half else terms[0]


@functools.lru_cache(maxsize=16)
def parse(code: str) -> Any:
    """patsy's description of a formula, with every factor following R's rules."""
    code = _LONG_SUM.sub(lambda run: f"{_halved(PLACEHOLDER.findall(run[0]))} + ", code)
    description = patsy.ModelDesc.from_formula(code)
    sides = description.lhs_termlist, description.rhs_termlist
    return patsy.ModelDesc(
        *([patsy.Term(map(_factor, term.factors)) for term in side] for side in sides)
    )
