"""Parse the text of a formula into a tree, by R's rules.

Python's own forms are read too (``**``, ``x.mean()``, lists, dicts), where R has none like them.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from spatialcp._formula.errors import FormulaError

_NAME_CHARACTER = r"""[^\s~+\-*/^:()\[\]{},=<>!&|%@'"`#;$]"""
_STRING = r"""(?:"[^"]*"|'[^']*')"""
_TOKEN = re.compile(
    rf"""(?P<package>(?:base|stats|splines|mgcv)::)
    |(?P<quoted>`[^`]+`|Q\(\s*{_STRING}\s*\))
    |(?P<string>{_STRING})
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?!{_NAME_CHARACTER}))
    |(?P<name>{_NAME_CHARACTER}+)
    |(?P<symbol>%(?:in|/|\*|o)?%|\*\*|//|&&|\|\||[=<>!]=|\S)""",
    re.VERBOSE,
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
POWERS = ("^", "**")
# From the loosest to the tightest. "!" and "sign" hold the places of prefixes.
_OPERATOR_GROUPS = [
    ["or"],
    ["and"],
    ["|", "||"],
    ["&", "&&"],
    ["!"],
    COMPARISONS,
    ["+", "-"],
    ["*", "/", "//", "%", "@"],
    ["%%", "%/%", "%in%", "%*%", "%o%"],
    [":"],
    ["sign"],
    POWERS,
]
_PRECEDENCE = {
    operator: precedence
    for precedence, group in enumerate(_OPERATOR_GROUPS, 1)
    for operator in group
}
# A prefix takes in the operators that bind more tightly than its partner here.
_PREFIXES = {"!": "!", "not": "and", "+": "sign", "-": "sign", "~": "sign"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ATTRIBUTE = re.compile(r"\.[^\W\d][\w.]*")
_REMEDIES = {"$": "Write the column's name alone", "=": "Compare with =="}
_SHOWN_CHARACTERS = 30  # before an unexpected token: enough to find it by


class Node(NamedTuple):
    """Tokens `start` to `stop`. A "chain" has operands of one precedence, and `operators`."""

    kind: str
    word: str
    start: int
    stop: int
    children: Sequence["Node"] = ()
    operators: Sequence[str] = ()


class Sides(NamedTuple):
    """The text before a formula's tilde, and after it."""

    left: str
    right: str


def split(formula: Any) -> Sides:
    if not isinstance(formula, str):
        raise TypeError(
            f"formula is a {type(formula).__name__}. Give text such as 'y ~ x1 + x2' "
            "first, and the data second."
        )
    tilde = next((token for token in _TOKEN.finditer(formula) if token[0] == "~"), None)
    if tilde is not None:
        left = formula[: tilde.start()].strip()
        right = formula[tilde.end() :].strip()
        if left and right:
            return Sides(left, right)
    raise ValueError(f"formula={formula!r} needs a response, a '~' and terms, as in 'y ~ x1 + x2'.")


class Parser:
    """Reads one side of a formula into `tree`.

    Where `colon_ends`, as in a dict's key or a slice, a colon is not an operator.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [token for token in _TOKEN.finditer(text) if token.lastgroup != "package"]
        self._at = 0
        self.tree = self._expression()
        if self._at < len(self.tokens):
            raise self._unexpected()

    def source(self, node: Node) -> str:
        first = self.tokens[node.start]
        last = self.tokens[node.stop - 1]
        return self.text[first.start() : last.end()]

    def _peek(self, ahead: int = 0) -> str:
        """The next word, or one so far `ahead` of it; empty beyond the end."""
        position = self._at + ahead
        return self.tokens[position][0] if position < len(self.tokens) else ""

    def _take(self, expected: str | None = None) -> str:
        word = self._peek()
        if not word or (expected is not None and word != expected):
            raise self._unexpected()
        self._at += 1
        return word

    def _node(self, kind: str, word: str, start: int, children: Sequence[Node] = ()) -> Node:
        """One that ends with the last word taken."""
        return Node(kind=kind, word=word, start=start, stop=self._at, children=children)

    def _unexpected(self) -> FormulaError:
        word = self._peek()
        if not word:
            return FormulaError("it ends too soon. Check its brackets and its last operator")
        before = self.text[: self.tokens[self._at].start()].strip()
        remedy = _REMEDIES.get(word, "Put names with spaces or symbols in backticks")
        return FormulaError(
            f"{word!r} is unexpected after {before[-_SHOWN_CHARACTERS:]!r}. {remedy}"
        )

    def _expression(self, weaker: int = 0, *, colon_ends: bool = False) -> Node:
        """As far as its operators bind more tightly than `weaker`."""
        node = self._operand(colon_ends=colon_ends)
        while self._next_precedence(colon_ends=colon_ends) > weaker:
            node = self._chain(node, colon_ends=colon_ends)
        if weaker == 0 and self._peek() == "if":
            return self._choice(node)
        return node

    def _next_precedence(self, *, colon_ends: bool) -> int:
        """That of the next word, or 0 if it cannot stand between operands."""
        word = self._peek()
        if word in ("!", "sign") or (colon_ends and word == ":"):
            return 0
        return _PRECEDENCE.get(word, 0)

    def _chain(self, first: Node, *, colon_ends: bool) -> Node:
        precedence = _PRECEDENCE[self._peek()]
        operands = [first]
        operators = []
        while _PRECEDENCE.get(self._peek()) == precedence:
            operator = self._take()
            # Powers group from the right, so an exponent takes in any further ones.
            weaker = precedence - 1 if operator in POWERS else precedence
            operators.append(operator)
            operands.append(self._expression(weaker, colon_ends=colon_ends))
        return Node(
            kind="chain",
            word=operators[0],
            start=first.start,
            stop=self._at,
            children=operands,
            operators=operators,
        )

    def _choice(self, chosen: Node) -> Node:
        self._take("if")
        condition = self._expression()
        self._take("else")
        otherwise = self._expression()
        return self._node("choice", "if", chosen.start, (chosen, condition, otherwise))

    def _operand(self, *, colon_ends: bool) -> Node:
        start = self._at
        word = self._peek()
        if self._is_at_prefix():
            self._take()
            operand = self._expression(_PRECEDENCE[_PREFIXES[word]], colon_ends=colon_ends)
            return self._node("prefix", word, start, (operand,))
        if word in _CLOSERS:
            return self._with_suffixes(self._bracketed())
        if not word or self.tokens[start].lastgroup == "symbol":
            raise self._unexpected()
        self._take()
        kind = str(self.tokens[start].lastgroup)
        return self._with_suffixes(self._node(kind, word, start))

    def _is_at_prefix(self) -> bool:
        if self._peek() == "not":  # a column's name, if no operand follows
            return self._peek(1) not in ("", ")", ",", *_PRECEDENCE)
        return self._peek() in _PREFIXES

    def _bracketed(self) -> Node:
        start = self._at
        opener = self._peek()
        items = self._items()
        ends_in_comma = self._peek(-2) == ","
        is_group = opener == "(" and len(items) == 1 and not ends_in_comma
        return self._node("group" if is_group else "collection", opener, start, items)

    def _with_suffixes(self, node: Node) -> Node:
        while True:
            word = self._peek()
            if word == "(" and node.kind in ("name", "attribute"):
                arguments = self._items()
                node = self._node("call", node.word, node.start, (node, *arguments))
            elif word == "[":
                indices = self._items(are_indices=True)
                node = self._node("subscript", word, node.start, (node, *indices))
            elif _ATTRIBUTE.fullmatch(word):
                self._take()
                node = self._node("attribute", word, node.start, (node,))
            else:
                return node

    def _items(self, *, are_indices: bool = False) -> tuple[Node, ...]:
        """All that commas part, between a bracket and its closer."""
        closer = _CLOSERS[self._take()]
        items = []
        while self._peek() != closer:
            if self._peek(1) == "=":
                items.append(self._keyword())
            elif are_indices:
                items.append(self._index())
            elif self._peek() == "*":
                items.append(self._starred())
            elif closer == "}":
                items.append(self._pair())
            else:
                items.append(self._expression())
            if self._peek() != closer:
                self._take(",")
        self._take(closer)
        return tuple(items)

    def _keyword(self) -> Node:
        start = self._at
        name = self._take()
        self._take("=")
        value = self._expression()
        return self._node("keyword", name, start, (value,))

    def _starred(self) -> Node:
        start = self._at
        self._take("*")
        value = self._expression()
        return self._node("star", "*", start, (value,))

    def _pair(self) -> Node:
        start = self._at
        key = self._expression(colon_ends=True)
        self._take(":")
        value = self._expression()
        return self._node("pair", ":", start, (key, value))

    def _index(self) -> Node:
        """Python's, slices included. R's differ, and would silently pick another column."""
        start = self._at
        if self._peek() == ",":
            raise FormulaError(
                "it picks a column of a matrix as R does. Make that a column of data"
            )
        parts = [self._slice_part()]
        while self._peek() == ":":
            self._take()
            parts.append(self._slice_part())
        if len(parts) == 1:
            return parts[0]
        return self._node("slice", ":", start, tuple(parts))

    def _slice_part(self) -> Node:
        if self._peek() in (":", ",", "]"):
            return self._node("nothing", "", self._at)
        return self._expression(colon_ends=True)
