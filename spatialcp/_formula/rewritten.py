"""A formula as Python code for patsy, with a placeholder for each variable."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spatialcp._storage import stored, stored_record

PLACEHOLDER = re.compile(r"_v\d+_")
BARE = re.compile(r"(?:I\()?(?P<key>_v\d+_)\)?")  # the code of a variable that stands alone


@stored_record("variable")
class Variable:
    """A column, or a vector of the caller's, and how the formula spells it."""

    name: Hashable
    spelling: str
    as_categories: bool


@stored("rewritten formula")
@dataclass
class Rewritten:
    """`names` has the name of each factor's code, as they appear. An empty term is the intercept.

    `outside` holds the caller's vectors; `objects`, everything else of the caller's.
    """

    response: str = ""
    terms: list[tuple[str, ...]] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    outside: dict[Hashable, pd.Series] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)

    @property
    def term_codes(self) -> list[str]:
        return [code for term in self.terms for code in term]

    def restore(self, code: str) -> str:
        """With each variable as the formula spells it."""
        return PLACEHOLDER.sub(lambda found: self.variables[found[0]].spelling, code)

    def makes_numeric(self, placeholder: str) -> bool:
        """Whether the variable is anywhere the argument of as.numeric() or as.integer()."""
        codes = " ".join(self.names)
        return f"as_numeric({placeholder})" in codes or f"as_integer({placeholder})" in codes


def placeholders_in(codes: Iterable[str]) -> list[str]:
    """Each once, in the order of first use."""
    return list(dict.fromkeys(PLACEHOLDER.findall(" ".join(codes))))


def is_offset(code: str) -> bool:
    return code.startswith("offset(")
