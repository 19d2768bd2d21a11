"""Expand a formula's tree into terms, by R's rules."""

from collections.abc import Callable, Iterable

from spatialcp._formula.errors import FormulaError
from spatialcp._formula.parser import POWERS, Node
from spatialcp._formula.rewritten import is_offset
from spatialcp._notices import Notices

Term = tuple[str, ...]  # the code of each of its factors
_OPERATORS = ("+", "-", "*", "/", ":", "%in%", *POWERS)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(found.values())


def _crossed(first: list[Term], second: list[Term]) -> list[Term]:
    return _distinct(a + b for a in first for b in second)


def _merged(terms: list[Term]) -> Term:
    """The interaction of all their factors."""
    return tuple(code for term in terms for code in term)


def _is_structure(node: Node) -> bool:
    """Whether its operators combine terms, and do not compute a value."""
    return node.kind == "chain" and all(operator in _OPERATORS for operator in node.operators)


class Expansion:
    """`factor` gives the code of an expression, and `dot` that of each column left over."""

    def __init__(
        self,
        tree: Node,
        factor: Callable[[Node], str],
        dot: Callable[[], list[str]],
        notices: Notices,
    ) -> None:
        self._factor = factor
        self._dot = dot
        self._notices = notices
        self.has_intercept = True
        self.terms = self._expand(tree, is_added=True)

    def _expand(self, node: Node, *, is_added: bool) -> list[Term]:
        """Under a minus, `is_added` is false, and 0 and 1 swap their meanings."""
        if node.kind == "group" or (node.kind == "prefix" and node.word == "+"):
            return self._expand(node.children[0], is_added=is_added)
        if node.kind == "prefix" and node.word == "-":
            self._expand(node.children[0], is_added=not is_added)  # it may set the intercept
            return []
        if node.kind == "number":
            self._set_intercept(node, is_added=is_added)
            return []
        if node.kind == "name" and node.word == "NULL":
            return []
        if node.kind == "name" and node.word == ".":
            return [(code,) for code in self._dot()]
        if _is_structure(node):
            return self._expand_chain(node, is_added=is_added)
        _check_is_term(node)
        return [(self._factor(node),)]

    def _set_intercept(self, node: Node, *, is_added: bool) -> None:
        number = float(node.word.rstrip("L"))
        if number not in (0, 1):
            raise FormulaError(
                f"{node.word} is a number, not a term. Put arithmetic in I(), as in I(x * "
                f"{node.word})"
            )
        self.has_intercept = is_added if number == 1 else not is_added

    def _expand_chain(self, node: Node, *, is_added: bool) -> list[Term]:
        first, *operands = node.children
        terms = self._expand(first, is_added=is_added)
        for operator, operand in zip(node.operators, operands, strict=True):
            if operator in POWERS:
                terms = self._power(terms, operator, operand)
            else:
                operand_is_added = not is_added if operator == "-" else is_added
                others = self._expand(operand, is_added=operand_is_added)
                terms = _combined(terms, operator, others)
        return _distinct(terms)

    def _power(self, terms: list[Term], operator: str, exponent: Node) -> list[Term]:
        digits = exponent.word.rstrip("L")
        order = int(digits) if digits.isdigit() else 0
        if order == 0:
            raise FormulaError(
                f"outside I(), {operator} takes a whole number and gives interactions. For a "
                "power, write I(x^0.5)"
            )
        if len(terms) == 1:
            self._notices.warn(
                f"In the formula, {operator}{order} outside I() does not raise a variable to a "
                f"power; it has no effect. Write I(x{operator}{order})."
            )
        found = terms
        for _ in range(min(order, len(terms)) - 1):
            found = _distinct(found + _crossed(found, terms))
        return found


def _combined(first: list[Term], operator: str, second: list[Term]) -> list[Term]:
    if operator == "+":
        return first + second
    if operator == "-":
        if any(is_offset(code) for term in second for code in term):
            raise FormulaError("an offset cannot be taken away. Write + offset(-x)")
        removed = set(map(frozenset, second))
        return [term for term in first if frozenset(term) not in removed]
    if not (first and second):
        raise FormulaError(
            f"{operator} has a number beside it. Put arithmetic in I(), as in I(1 / x)"
        )
    if operator == "%in%":
        return _crossed(first, [_merged(second)])
    if operator == "/":
        return first + _crossed([_merged(first)], second)
    if operator == "*":
        return first + second + _crossed(first, second)
    return _crossed(first, second)


def _check_is_term(node: Node) -> None:
    """In R, an operator that means nothing to a formula takes in the terms beside it."""
    if node.kind == "chain" and node.word in ("|", "||"):
        raise FormulaError(
            "it has '|', but random effects are not supported. Enter the group as a factor, "
            "C(group); for 'or', write I(a | b)"
        )
    takes_in_terms = node.kind in ("chain", "prefix") and any(map(_is_structure, node.children))
    mixes_operators = any(operator in _OPERATORS for operator in node.operators)
    if takes_in_terms or mixes_operators:
        raise FormulaError(
            f"R would apply {node.word} to the terms around it as well. Put that term in I()"
        )
    if node.kind in ("string", "collection"):
        raise FormulaError(
            f"{node.word} is not a term. Name columns without quotes, or in backticks"
        )
