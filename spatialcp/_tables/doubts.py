"""Why a column cannot be taken for categories as it stands: dates, bad numbers, identifiers."""

import re
from typing import Any

import pandas as pd

from spatialcp._notices import listed
from spatialcp._tables.dates import DATE
from spatialcp._tables.spelling import is_number

_MOST_LEVELS = 100  # more are likelier to be identifiers than categories
_FEW_LEVELS = 10  # so many may be categories, however short the table
_NEARLY_NUMBER = re.compile(
    r"[<>≤≥=~$€£(]*\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?(\s*[%)€*°]|\s+\S+)?"
)


def date_doubt(name: Any) -> str:
    return (
        f"Column {name!r} holds dates or times. Convert it to a number (in a formula, "
        f"as.numeric({name}) does), or write C({name}) for one level per value."
    )


def doubt_about_levels(name: Any, values: pd.Series, *, is_declared: bool) -> str | None:
    """A column that `is_declared` categorical is doubted only if it has too many levels."""
    levels = [str(level) for level in values.cat.categories]
    most = min(_MOST_LEVELS, max(_FEW_LEVELS, len(values) / 2))
    has_too_many = len(levels) > most
    if is_declared and not has_too_many:
        return None
    if _most_match(DATE, levels):
        return date_doubt(name)
    if _most_match(_NEARLY_NUMBER, levels):
        unreadable = [level for level in levels if not is_number(level)]
        return (
            f"Column {name!r} is mostly numbers but is held as text or categories, with "
            f"values such as {listed(unreadable or levels)}. Convert it to numbers (read_csv "
            f"takes decimal=, thousands= and na_values=), or write C({name}) if these are "
            "categories."
        )
    if has_too_many:
        return (
            f"Column {name!r} has {len(levels):,} different values in {len(values):,} "
            f"rows ({listed(levels)}), like an identifier. Leave it out, or write "
            f"C({name}) to get a dummy for each."
        )
    return None


def is_about_numbers(doubt: str | None) -> bool:
    return doubt is not None and "mostly numbers" in doubt


def without_factor_remedy(doubt: str) -> str:
    return re.sub(r", or write C\(.*", ".", doubt)


def _most_match(pattern: re.Pattern[str], levels: list[str]) -> bool:
    matching = [level for level in levels if pattern.fullmatch(level)]
    return len(matching) > len(levels) / 2
