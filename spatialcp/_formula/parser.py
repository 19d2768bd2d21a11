"""Parse the text of a formula into a tree, by R's rules.

Python's own forms are read too (``**``, ``x.mean()``, lists, dicts), where R has none like them.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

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
_LEVELS = [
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
    ["^", "**"],
]
_POWER = {operator: power for power, level in enumerate(_LEVELS, 1) for operator in level}
_PREFIXES = {"!": "!", "not": "and", "+": "sign", "-": "sign", "~": "sign"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class FormulaError(ValueError):
    """A reason, with its remedy, why a formula cannot be read."""


class Node(NamedTuple):
    """Tokens `start` to `stop`. A "chain" has operands of one precedence, and `operators`."""

    kind: str
    word: str
    start: int
    stop: int
    children: Sequence["Node"] = ()
    operators: Sequence[str] = ()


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


class Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [t for t in _TOKEN.finditer(text) if t.lastgroup != "package"]
        self._at = 0
        self.tree = self._expression()
        if self._at < len(self.tokens):
            raise self._unexpected()

    def source(self, node: Node) -> str:
        return self.text[self.tokens[node.start].start() : self.tokens[node.stop - 1].end()]

    def _peek(self, ahead: int = 0) -> str:
        return self.tokens[self._at + ahead][0] if self._at + ahead < len(self.tokens) else ""

    def _take(self, expected: str | None = None) -> str:
        word = self._peek()
        if not word or word != (expected or word):
            raise self._unexpected()
        self._at += 1
        return word

    def _unexpected(self) -> FormulaError:
        word = self._peek()
        if not word:
            return FormulaError("it ends too soon. Check its brackets and its last operator")
        remedies = {"$": "Write the column's name alone", "=": "Compare with =="}
        remedy = remedies.get(word, "Put names with spaces or symbols in backticks")
        return FormulaError(
            f"{word!r} is unexpected after "
            f"{self.text[: self.tokens[self._at].start()].strip()[-30:]!r}. {remedy}"
        )

    def _expression(self, weaker: int = 0, in_dict: bool = False) -> Node:
        """As far as its operators bind more tightly than `weaker`."""
        node = self._operand(in_dict)
        while (
            self._peek() not in ("!", "sign", ":" * in_dict)
            and (power := _POWER.get(self._peek(), 0)) > weaker
        ):
            operands = [node]
            operators = []
            while _POWER.get(self._peek()) == power:
                operators.append(self._take())
                operands.append(self._expression(power - (operators[-1] in ("^", "**")), in_dict))
            node = Node("chain", operators[0], node.start, self._at, operands, operators)
        if not weaker and self._peek() == "if":
            self._take()
            condition = self._expression()
            _ = self._take("else")
            otherwise = self._expression()
            return Node("choice", "if", node.start, self._at, (node, condition, otherwise))
        return node

    def _operand(self, in_dict: bool) -> Node:
        start = self._at
        word = self._peek()
        kind = self.tokens[start].lastgroup if word else None
        if word in _PREFIXES and not (word == "not" and self._peek(1) in ("", ")", ",", *_POWER)):
            self._take()
            operand = self._expression(_POWER[_PREFIXES[word]], in_dict)
            return Node("prefix", word, start, self._at, (operand,))
        if word in _CLOSERS:
            items = self._items()
            is_group = word == "(" and len(items) == 1 and self.tokens[self._at - 2][0] != ","
            node = Node("group" if is_group else "collection", word, start, self._at, items)
        elif kind in (None, "symbol"):
            raise self._unexpected()
        else:
            node = Node(str(kind), self._take(), start, self._at)
        return self._with_suffixes(node)

    def _with_suffixes(self, node: Node) -> Node:
        while True:
            word = self._peek()
            if word == "(" and node.kind in ("name", "attribute"):
                items = self._items()
                node = Node("call", node.word, node.start, self._at, (node, *items))
            elif word == "[":
                items = self._items(slices=True)
                node = Node("subscript", word, node.start, self._at, (node, *items))
            elif re.fullmatch(r"\.[^\W\d][\w.]*", word):
                node = Node("attribute", self._take(), node.start, self._at, (node,))
            else:
                return node

    def _index(self) -> Node:
        """Python's, slices included. R's differ, and would silently pick another column."""
        start = self._at
        parts = []
        blank = Node("nothing", "", start, start)
        if self._peek() == ",":
            raise FormulaError(
                "it picks a column of a matrix as R does. Make that a column of data"
            )
        while True:
            is_blank = self._peek() in (":", ",", "]")
            parts.append(blank if is_blank else self._expression(in_dict=True))
            if self._peek() != ":":
                return Node("slice", ":", start, self._at, tuple(parts)) if parts[1:] else parts[0]
            self._take()

    def _items(self, slices: bool = False) -> tuple[Node, ...]:
        closer = _CLOSERS[self._take()]
        items = []
        while self._peek() != closer:
            start = self._at
            if self._peek(1) == "=":
                name = self._take()
                _ = self._take()
                value = self._expression()
                items.append(Node("keyword", name, start, self._at, (value,)))
            elif slices:
                items.append(self._index())
            elif self._peek() == "*":
                word = self._take()
                value = self._expression()
                items.append(Node("star", word, start, self._at, (value,)))
            elif closer == "}":
                key = self._expression(in_dict=True)
                _ = self._take(":")
                value = self._expression()
                items.append(Node("pair", ":", start, self._at, (key, value)))
            else:
                items.append(self._expression())
            if self._peek() != closer:
                self._take(",")
        self._take()
        return tuple(items)
