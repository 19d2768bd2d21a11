"""Translate a formula into terms whose factors are Python code that means what R's does.

Results store that code, so what it calls must keep its name and its meaning.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import patsy

from spatialcp._formula.errors import FormulaError
from spatialcp._formula.expansion import Expansion, Term
from spatialcp._formula.functions import CONSTANTS, FUNCTIONS, LABELLING_CALLS
from spatialcp._formula.names import Resolver
from spatialcp._formula.parser import COMPARISONS, Node, Parser, split
from spatialcp._formula.rewritten import PLACEHOLDER, Rewritten
from spatialcp._notices import Notices
from spatialcp._tables.spelling import LARGEST_EXACT_INTEGER
from spatialcp._tables.table import Table

_AS_FUNCTION = {
    "&": "_and",
    "|": "_or",
    "%in%": "_is_in",
    ":": "_sequence",
    "==": "_equal",
    "!=": "_unequal",
}
_RESPELT = {"^": "**", "%%": "%", "%/%": "//"}
_ROWWISE_INSTEAD = {"&&": "&", "||": "|", "%*%": "*", "%o%": "*"}
_CONTRASTS = ("sum", "treatment", "helmert", "poly")
_INTERCEPT: Term = ()


class Rewriter:
    """`reserved` are the columns that a dot leaves out, since other arguments use them."""

    def __init__(
        self, table: Table, scope: Mapping[str, Any], reserved: Sequence[Hashable], notices: Notices
    ) -> None:
        self._table = table
        self._reserved = list(reserved)
        self._notices = notices
        self._resolver = Resolver(table, scope)
        self._names: dict[str, str] = {}

    def rewrite(self, formula: str) -> Rewritten:
        left, right = split(formula)
        try:
            response = self._response(left)
            terms = self._terms(right)
            _refuse_response_as_term(left, response, terms)
        except FormulaError as error:
            raise ValueError(f"formula={formula!r} could not be evaluated: {error}.") from None
        return Rewritten(
            response=response,
            terms=terms,
            names=self._names,
            variables=self._resolver.variables,
            outside=self._resolver.outside,
            objects=self._resolver.objects,
        )

    def _response(self, text: str) -> str:
        # As in R, operators on the left are arithmetic.
        side = _Translator(f"I({text})", self._resolver, self._names)
        code = side.factor(side.tree)
        self._reserved += [variable.name for variable in self._resolver.variables.values()]
        return code

    def _terms(self, text: str) -> list[Term]:
        side = _Translator(text, self._resolver, self._names)
        expansion = Expansion(
            side.tree, factor=side.factor, dot=self._other_columns, notices=self._notices
        )
        if expansion.has_intercept:
            return [_INTERCEPT, *expansion.terms]
        return expansion.terms

    def _other_columns(self) -> list[str]:
        left_out = [*self._reserved, *self._table.geometry_columns]
        codes = []
        for name in self._table.names:
            if name not in left_out:
                code = self._resolver.placeholder(name, str(name), as_categories=False)
                self._names[code] = code
                codes.append(code)
        return codes


def _refuse_response_as_term(text: str, response: str, terms: list[Term]) -> None:
    unwrapped = response.removeprefix("I(").removesuffix(")")
    if any(response in term or unwrapped in term for term in terms):
        raise FormulaError(f"the response, {text}, is among the terms too. Leave it out of them")


class _Translator:
    """Writes the code for the expressions of one side, and adds each factor's name to `names`."""

    def __init__(self, text: str, resolver: Resolver, names: dict[str, str]) -> None:
        self._parser = Parser(text)
        self._resolver = resolver
        self._names = names
        self.tree = self._parser.tree
        # What names are made of. A variable's word gives way to its placeholder, once it is met.
        self._words = [
            token[0].replace("^", "**") if token.lastgroup == "symbol" else token[0]
            for token in self._parser.tokens
        ]

    def factor(self, node: Node) -> str:
        code = self._code(node)
        self._names.setdefault(code, self._name(node))
        return code

    def _name(self, node: Node) -> str:
        """Spaced as patsy would, unless it has an operator that Python lacks."""
        words = self._words[node.start : node.stop]
        if any(word == "!" or re.fullmatch("%.*%", word) for word in words):
            return self._parser.source(node)
        if len(words) == 1:
            return words[0]
        return str(patsy.EvalFactor(" ".join(words)).name())

    def _code(self, node: Node, *, as_categories: bool = False) -> str:
        match node.kind:
            case "name" | "quoted":
                return self._variable(node, as_categories=as_categories)
            case "string" | "nothing":
                return node.word
            case "number":
                return re.sub(r"^0+(?=\d)", "", node.word.removesuffix("L"))
            case "group":
                return self._code(node.children[0], as_categories=as_categories)
            case "call":
                return self._call(node)
            case "chain":
                return self._chain(node)
            case "subscript":
                return self._subscript(node)
            case "collection":
                items = "".join(f"{self._code(child)}, " for child in node.children)
                closer = self._words[node.stop - 1]
                return node.word + items + closer
        return _assembled(node, [self._code(child) for child in node.children])

    def _variable(self, node: Node, *, as_categories: bool) -> str:
        if node.kind == "quoted":
            code = self._resolver.quoted(node.word, as_categories=as_categories)
        else:
            code = self._resolver.value(node.word, as_categories=as_categories)
        self._words[node.start] = code
        if code in self._resolver.objects:
            return code
        return CONSTANTS.get(code, code)

    def _subscript(self, node: Node) -> str:
        target, *indices = [self._code(child) for child in node.children]
        if indices and PLACEHOLDER.fullmatch(target):
            may_be_number = node.children[1].kind in ("number", "prefix", "chain", "slice")
            if may_be_number and not PLACEHOLDER.search(indices[0]):
                raise FormulaError(
                    f"{self._parser.source(node)} picks rows by number, which R and Python count "
                    "differently. Make it a column"
                )
        return f"{target}[{', '.join(indices)}]"

    def _chain(self, node: Node) -> str:
        if node.word in COMPARISONS and len(node.operators) > 1:
            raise FormulaError(
                f"{self._parser.source(node)} chains comparisons. Write (a < x) & (x < b)"
            )
        # Text is compared with text, so that "1.10" does not match "1.1".
        as_categories = node.word in ("==", "!=", "%in%") and any(map(_holds_labels, node.children))
        code, *others = [self._code(child, as_categories=as_categories) for child in node.children]
        for operator, other in zip(node.operators, others, strict=True):
            code = _operation(code, operator, other)
        return code

    def _call(self, node: Node) -> str:
        function, *arguments = node.children
        if function.kind == "name":
            name = self._resolver.function(function.word)
            self._words[function.start] = "factor" if name == "as.factor" else name
        else:
            name = self._code(function)
        self._refuse_overwriting(name, arguments)
        is_ours = name in FUNCTIONS and name not in self._resolver.objects
        n_labelled = LABELLING_CALLS.get(name, 0) if is_ours else 0
        labelled = _positional(arguments)[:n_labelled]
        codes = [self._argument(name, item, as_categories=item in labelled) for item in arguments]
        python_name = name.replace(".", "_") if is_ours else name
        return f"{python_name}({', '.join(codes)})"

    def _refuse_overwriting(self, name: str, arguments: Sequence[Node]) -> None:
        """A ufunc writes its result into the argument after its inputs."""
        root, *attributes = name.split(".")
        target = self._resolver.objects.get(root, FUNCTIONS.get(root))
        for attribute in attributes:
            target = getattr(target, attribute, None)
        if not isinstance(target, np.ufunc):
            return
        has_out = any(item.kind == "keyword" and item.word == "out" for item in arguments)
        if has_out or len(_positional(arguments)) > target.nin:
            raise FormulaError(
                f"{name}() takes {target.nin} of its arguments, and would overwrite the next. "
                "Use R's log(), pmin() or pmax()"
            )

    def _argument(self, function: str, node: Node, *, as_categories: bool) -> str:
        """R's name for a contrast, as in C(x, contr.sum), becomes patsy's."""
        contrast = node.word.removeprefix("contr.")
        is_unbound = node.kind == "name" and node.word not in self._resolver.scope
        if function == "C" and not as_categories and is_unbound and contrast in _CONTRASTS:
            return contrast.title()
        return self._code(node, as_categories=as_categories)


def _assembled(node: Node, parts: list[str]) -> str:
    """The code of a node that needs nothing but `parts`, the code of its children."""
    match node.kind:
        case "prefix" if node.word in ("!", "~"):
            return f"_not({parts[0]})"
        case "prefix":
            return f"({node.word} _as_number({parts[0]}))"
        case "attribute":
            return f"({parts[0]}){node.word}"
        case "keyword":
            keyword = "first" if node.word == "from" else node.word.replace(".", "_")
            return f"{keyword}={parts[0]}"
        case "pair":
            return ": ".join(parts)
        case "slice":
            return ":".join(parts)
        case "star":
            return f"*{parts[0]}"
    assert node.kind == "choice"
    chosen, condition, otherwise = parts
    return f"({chosen} if {condition} else {otherwise})"


def _operation(left: str, operator: str, right: str) -> str:
    if operator in _ROWWISE_INSTEAD:
        raise FormulaError(f"{operator} does not work row by row. Use {_ROWWISE_INSTEAD[operator]}")
    if operator in _AS_FUNCTION:
        return f"{_AS_FUNCTION[operator]}({left}, {right})"
    if operator in COMPARISONS:
        return f"(_defined({left}) {operator} _defined({right}))"
    if operator in ("and", "or", "@"):
        return f"({left} {operator} {right})"
    is_arithmetic = left.startswith("(_as_number(")
    number = left if is_arithmetic else f"_as_number({left})"
    return f"({number} {_RESPELT.get(operator, operator)} _as_number({right}))"


def _positional(arguments: Sequence[Node]) -> list[Node]:
    return [argument for argument in arguments if argument.kind != "keyword"]


def _holds_labels(node: Node) -> bool:
    """Whether it is text or an identifier too long for a float, or a list with such an item."""
    if node.kind == "string":
        return True
    if node.kind == "number":
        return node.word.isdigit() and int(node.word) > LARGEST_EXACT_INTEGER
    is_list = node.kind == "collection" or (node.kind == "call" and node.word == "c")
    return is_list and any(map(_holds_labels, node.children))
