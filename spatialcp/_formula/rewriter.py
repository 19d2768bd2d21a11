"""Translate a formula into terms whose factors are Python code that means what R's does.

Every variable becomes a plain placeholder, so no column name can clash with Python's
syntax or with a function's name.
"""

import ast
import builtins
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spatialcp._checks import suggestion
from spatialcp._formula.expansion import Expansion
from spatialcp._formula.functions import CONSTANTS, FUNCTIONS, LABELLING_CALLS, REFUSED
from spatialcp._formula.parser import COMPARISONS, FormulaError, Node, Parser, split
from spatialcp._formula.rewritten import PLACEHOLDER, Rewritten, Variable
from spatialcp._notices import Notices
from spatialcp._tables.table import Table

_HELPED = {
    "&": "_and",
    "|": "_or",
    "%in%": "_is_in",
    ":": "_sequence",
    "==": "_equal",
    "!=": "_unequal",
}
_RESPELT = {"^": "**", "%%": "%", "%/%": "//"}
_LITERALS = (*CONSTANTS, "True", "False", "None", "int", "float", "bool")
_CONTRASTS = ("sum", "treatment", "helmert", "poly")
_VECTORS = (np.ndarray, pd.Series, pd.Categorical, list)
# Their functions of the same names cannot take columns, or take other arguments than R's.
_OUTRANKED = ("math", "numpy", "patsy", "statistics", "pygam", "pandas")


class Rewriter:
    def __init__(
        self, table: Table, scope: Mapping[str, Any], reserved: Sequence[Hashable], notices: Notices
    ) -> None:
        self.table = table
        self.scope = scope
        self.notices = notices
        self.reserved = list(reserved)
        self.result = Rewritten(has_earlier_functions=False)
        self._placeholders: dict[tuple[Hashable, bool], str] = {}

    def rewrite(self, formula: str) -> Rewritten:
        left, right = split(formula)
        try:
            # As in R, operators on the left are arithmetic.
            self.result.response = self._factor(self._parse(f"I({left})"))
            self.reserved += [variable.name for variable in self.result.variables.values()]
            found = Expansion(self._parse(right), self._factor, self._other_columns, self.notices)
            response = self.result.response.removeprefix("I(").removesuffix(")")
            if any({response, self.result.response} & set(term) for term in found.terms):
                raise FormulaError(
                    f"the response, {left}, is among the terms too. Leave it out of them"
                )
        except FormulaError as error:
            raise ValueError(f"formula={formula!r} could not be evaluated: {error}.") from None
        self.result.terms = [()] * found.has_intercept + found.terms
        return self.result

    def _parse(self, text: str) -> Node:
        self._parser = Parser(text)
        self._words = [
            token[0].replace("^", "**") if token.lastgroup == "symbol" else token[0]
            for token in self._parser.tokens
        ]
        return self._parser.tree

    def _factor(self, node: Node) -> str:
        code = self._code(node)
        words = self._words[node.start : node.stop]
        name = self._parser.source(node) if node.kind != "quoted" else code
        if not any(word == "!" or re.fullmatch("%.*%", word) for word in words):
            name = words[0] if len(words) == 1 else patsy.EvalFactor(" ".join(words)).name()
        self.result.names.setdefault(code, name)
        return code

    def _code(self, node: Node, as_labels: bool = False) -> str:
        kind = node.kind
        word = node.word
        children = node.children
        if kind in ("name", "quoted"):
            read = self._quoted if kind == "quoted" else self._name
            self._words[node.start] = code = read(word, as_labels)
            return CONSTANTS.get(code, code) if code not in self.result.objects else code
        if kind in ("string", "nothing"):
            return word
        if kind == "number":
            return re.sub(r"^0+(?=\d)", "", word.removesuffix("L"))
        if kind == "call":
            return self._call(node)
        if kind == "chain":
            return self._chain(node)
        parts = [self._code(child, as_labels and kind == "group") for child in children]
        if kind == "prefix":
            return f"_not({parts[0]})" if word in "!~" else f"({word} _as_number({parts[0]}))"
        if kind == "collection":
            return word + "".join(f"{part}, " for part in parts) + self._words[node.stop - 1]
        if kind == "subscript":
            is_number = children[1:] and children[1].kind in ("number", "prefix", "chain", "slice")
            if PLACEHOLDER.fullmatch(parts[0]) and is_number and not PLACEHOLDER.search(parts[1]):
                raise FormulaError(
                    f"{self._parser.source(node)} picks rows by number, which R and Python count "
                    "differently. Make it a column"
                )
            return f"{parts[0]}[{', '.join(parts[1:])}]"
        forms = {
            "group": "{}",
            "attribute": "({})" + word,
            "keyword": ("first" if word == "from" else word.replace(".", "_")) + "={}",
            "pair": "{}: {}",
            "slice": ":".join(["{}"] * len(parts)),
            "star": "*{}",
            "choice": "({} if {} else {})",
        }
        return forms[kind].format(*parts)

    def _chain(self, node: Node) -> str:
        if node.word in COMPARISONS and len(node.operators) > 1:
            raise FormulaError(
                f"{self._parser.source(node)} chains comparisons. Write (a < x) & (x < b)"
            )
        # Text is compared with text, so that "1.10" does not match "1.1".
        as_labels = node.word in ("==", "!=", "%in%") and any(map(_holds_labels, node.children))
        code, *others = (self._code(child, as_labels) for child in node.children)
        for operator, other in zip(node.operators, others, strict=True):
            if operator in ("&&", "||", "%*%", "%o%"):
                remedy = "*" if "%" in operator else operator[0]
                raise FormulaError(f"{operator} does not work row by row. Use {remedy}")
            if operator in _HELPED:
                code = f"{_HELPED[operator]}({code}, {other})"
            elif operator in COMPARISONS:
                code = f"(_defined({code}) {operator} _defined({other}))"
            elif operator in ("and", "or", "@"):
                code = f"({code} {operator} {other})"
            else:
                left = code if code.startswith("(_as_number(") else f"_as_number({code})"
                code = f"({left} {_RESPELT.get(operator, operator)} _as_number({other}))"
        return code

    def _call(self, node: Node) -> str:
        function, *arguments = node.children
        if function.kind == "name":
            name = self._name(function.word, False, is_called=True)
            self._words[function.start] = "factor" if name == "as.factor" else name
        else:
            name = self._code(function)
        is_ours = name in FUNCTIONS and name not in self.result.objects
        positional = [argument for argument in arguments if argument.kind != "keyword"]
        root, *path = name.split(".")
        target = self.result.objects.get(root, FUNCTIONS.get(root))
        for part in path:
            target = getattr(target, part, None)
        has_out = any(a.word == "out" and a.kind == "keyword" for a in arguments)
        if isinstance(target, np.ufunc) and (len(positional) > target.nin or has_out):
            raise FormulaError(
                f"{name}() takes {target.nin} of its arguments, and would overwrite the next. "
                "Use R's log(), pmin() or pmax()"
            )
        labelled = positional[: LABELLING_CALLS.get(name, 0) if is_ours else 0]
        parts = [self._argument(name, argument, argument in labelled) for argument in arguments]
        return f"{name.replace('.', '_') if is_ours else name}({', '.join(parts)})"

    def _argument(self, function: str, node: Node, as_labels: bool) -> str:
        contrast = node.word.removeprefix("contr.")
        is_unbound = node.kind == "name" and node.word not in self.scope
        if function == "C" and not as_labels and is_unbound and contrast in _CONTRASTS:
            return contrast.title()
        return self._code(node, as_labels)

    def _placeholder(self, name: Hashable, spelling: str, categorical: bool) -> str:
        unused = f"_v{len(self._placeholders)}_"
        placeholder = self._placeholders.setdefault((name, categorical), unused)
        self.result.variables.setdefault(placeholder, Variable(name, spelling, categorical))
        return placeholder

    def _other_columns(self) -> list[str]:
        left_out = [*self.reserved, *self.table.geometry_columns]
        names = [name for name in self.table.names if name not in left_out]
        codes = [self._placeholder(name, str(name), False) for name in names]
        self.result.names.update(zip(codes, codes, strict=True))
        return codes

    def _quoted(self, word: str, categorical: bool) -> str:
        backticked = word.startswith("`")
        name = word[1:-1] if backticked else ast.literal_eval(word[1:])
        column = self.table.find(name)
        if column is None:
            raise self.table.missing_column(name, "formula")
        return self._placeholder(column, name if backticked else word, categorical)

    def _name(self, word: str, categorical: bool, is_called: bool = False) -> str:
        is_reserved = word in ("C", "I", "factor", "offset") or ("." in word and word in FUNCTIONS)
        if is_called and is_reserved:
            return word
        # The longest leading part that is a column wins: dist.m, but also x.mean().
        parts = word.split(".")
        for length in range(len(parts) - is_called, 0, -1):
            head = ".".join(parts[:length])
            column = self.table.find(head)
            rest = parts[length:]
            if column is not None and (not rest or hasattr(pd.Series, rest[0])):
                return ".".join([self._placeholder(column, head, categorical and not rest), *rest])
        return self._outside_name(word, is_called, categorical)

    def _outside_name(self, word: str, is_called: bool, categorical: bool) -> str:
        root, dot, rest = word.partition(".")
        if root in self.scope:
            value = self.scope[root]
            is_vector = isinstance(value, _VECTORS) and getattr(value, "ndim", 1) == 1
            if is_vector and len(value) == len(self.table) and (dot or not is_called):
                self.result.outside[root] = self.table.vector(value, root)
                return self._placeholder(root, root, categorical) + dot + rest
            if _is_usable(value, word, is_called):
                self.result.objects[root] = value
                return word
        if is_called and word in REFUSED:
            raise FormulaError(f"{word}() {REFUSED[word]}")
        is_contrast = len(root) > 2 and root[0].isupper()
        if root in FUNCTIONS and (is_called or root == "np" or is_contrast):
            return word
        if word in _LITERALS or (is_called and hasattr(builtins, word)):
            return word
        if is_called:
            raise ValueError(
                f"formula calls {word}(), which is not defined.{suggestion(word, FUNCTIONS)}"
                " Define or import it before the call, or compute the column first."
            )
        raise self.table.missing_column(word, "formula")


def _is_usable(value: Any, word: str, is_called: bool) -> bool:
    """Whether the caller's `value` is what the formula means by `word`."""
    _, dot, rest = word.partition(".")
    if dot:
        return hasattr(value, rest.split(".")[0])
    if not is_called:
        return word not in ("T", "F") or np.isscalar(value)
    library = (getattr(value, "__module__", None) or type(value).__module__).split(".")[0]
    is_outranked = library == "math" or (library in _OUTRANKED and word in (*FUNCTIONS, *REFUSED))
    return callable(value) and not is_outranked


def _holds_labels(node: Node) -> bool:
    if node.kind == "number":
        return node.word.isdigit() and int(node.word) > 2**53
    is_list = node.kind == "collection" or (node.kind == "call" and node.word == "c")
    return node.kind == "string" or (is_list and any(map(_holds_labels, node.children)))
