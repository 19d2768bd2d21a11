"""A formula as Python code for patsy, with a placeholder for each variable."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spatialcp._storage import stored, stored_record

PLACEHOLDER = re.compile(r"_v\d+_")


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
    has_earlier_functions: bool = True  # as one that was stored without this field has

    def restore(self, code: str) -> str:
        return PLACEHOLDER.sub(lambda found: self.variables[found[0]].spelling, code)
