"""Expand a formula's tree into terms, by R's rules."""

from collections.abc import Callable, Iterable

from spatialcp._formula.parser import FormulaError, Node
from spatialcp._notices import Notices

Term = tuple[str, ...]  # the code of each of its factors
_OPERATORS = ("+", "-", "*", "/", ":", "%in%", "^", "**")


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(found.values())


def _crossed(first: list[Term], second: list[Term]) -> list[Term]:
    return _distinct(a + b for a in first for b in second)


def _is_structure(node: Node) -> bool:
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

    def _expand(self, node: Node, is_added: bool) -> list[Term]:
        if node.kind == "group":
            return self._expand(node.children[0], is_added)
        if node.kind == "prefix" and node.word in "+-":
            terms = self._expand(node.children[0], is_added == (node.word == "+"))
            return terms * (node.word == "+")
        if node.kind == "number":
            if float(node.word.rstrip("L")) not in (0, 1):
                raise FormulaError(
                    f"{node.word} is a number, not a term. Put arithmetic in I(), as in I(x * "
                    f"{node.word})"
                )
            self.has_intercept = is_added == bool(float(node.word.rstrip("L")))
            return []
        if node.kind == "name" and node.word == "NULL":
            return []
        if node.kind == "name" and node.word == ".":
            return [(code,) for code in self._dot()]
        if not _is_structure(node):
            return [(self._factor(_checked(node)),)]
        terms = self._expand(node.children[0], is_added)
        for operator, operand in zip(node.operators, node.children[1:], strict=True):
            if operator in ("^", "**"):
                terms = self._power(terms, operator, operand)
            else:
                others = self._expand(operand, is_added != (operator == "-"))
                terms = _combined(terms, operator, others)
        return _distinct(terms)

    def _power(self, terms: list[Term], operator: str, exponent: Node) -> list[Term]:
        if not (exponent.word.rstrip("L").isdigit() and (order := int(exponent.word.rstrip("L")))):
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
        if any(code.startswith("offset(") for term in second for code in term):
            raise FormulaError("an offset cannot be taken away. Write + offset(-x)")
        removed = set(map(frozenset, second))
        return [term for term in first if frozenset(term) not in removed]
    if not (first and second):
        raise FormulaError(
            f"{operator} has a number beside it. Put arithmetic in I(), as in I(1 / x)"
        )
    if operator == "%in%":
        return _crossed(first, [sum(second, ())])
    if operator == "/":
        return first + _crossed([sum(first, ())], second)
    return (first + second) * (operator == "*") + _crossed(first, second)


def _checked(node: Node) -> Node:
    """In R, an operator that means nothing to a formula takes in the terms beside it."""
    if node.kind == "chain" and node.word in ("|", "||"):
        raise FormulaError(
            "it has '|', but random effects are not supported. Enter the group as a factor, "
            "C(group); for 'or', write I(a | b)"
        )
    is_ambiguous = node.kind in ("chain", "prefix") and any(map(_is_structure, node.children))
    if is_ambiguous or (node.kind == "chain" and set(node.operators) & set(_OPERATORS)):
        raise FormulaError(
            f"R would apply {node.word} to the terms around it as well. Put that term in I()"
        )
    if node.kind in ("string", "collection"):
        raise FormulaError(
            f"{node.word} is not a term. Name columns without quotes, or in backticks"
        )
    return node
