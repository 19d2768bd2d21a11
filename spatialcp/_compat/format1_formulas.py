"""A formula of format 1: one string of Python for patsy, which must keep its meaning."""

import ast
import re
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from spatialcp._compat.trees import Fields

_PLACEHOLDER = re.compile(r"_v\d+_")
_FUNCTIONS = {
    "pmin": np.minimum,
    "pmax": np.maximum,
    "pi": np.pi,
    "TRUE": True,
    "FALSE": False,
    "bs": patsy.builtins.bs,
    "te": patsy.builtins.te,
}


def as_terms(rewritten: Fields) -> Fields:
    """The fields of format 2's rewritten formula."""
    description = patsy.ModelDesc.from_formula(_in_halves(rewritten["code"]))
    sides = description.lhs_termlist + description.rhs_termlist
    (response,), *terms = (tuple(_with_rs_types(f.code) for f in term.factors) for term in sides)
    return {
        "response": response,
        "terms": terms,
        "names": {_with_rs_types(f.code): f.name() for term in sides for f in term.factors},
        "variables": rewritten["variables"],
        "outside": rewritten["outside"],
        "objects": _FUNCTIONS | rewritten["objects"],
    }


def _in_halves(code: str) -> str:
    """patsy recurses once for each + in a row, and would overflow on a wide table."""

    def nested(terms: list[str]) -> str:
        half = len(terms) // 2
        return f"({nested(terms[:half])} + {nested(terms[half:])})" if half else terms[0]

    long_sum = r"(?<=\+ )(?:_v\d+_ \+ ){50,}"
    return re.sub(long_sum, lambda run: f"{nested(_PLACEHOLDER.findall(run[0]))} + ", code)


def _with_rs_types(code: str) -> str:
    def call(name: str, *arguments: ast.expr) -> ast.Call:
        return ast.Call(ast.Name(name), list(arguments), [])

    class Coercer(ast.NodeTransformer):
        def generic_visit(self, node: Any) -> Any:
            super().generic_visit(node)
            arithmetic = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow | ast.USub
            if isinstance(getattr(node, "op", None), arithmetic):
                for side in {"left", "right", "operand"} & set(node._fields):
                    setattr(node, side, call("_as_number", getattr(node, side)))
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                name = "_equal" if isinstance(node.ops[0], ast.Eq) else "_unequal"
                return call(name, node.left, node.comparators[0])
            return node

    return ast.unparse(Coercer().visit(ast.parse(code)))
