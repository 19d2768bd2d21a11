"""Say why a formula could not be evaluated, in the user's own spelling of it."""

import re
from collections.abc import Mapping

import pandas as pd

from spatialcp._formula.errors import RowError, TermError
from spatialcp._formula.rewritten import PLACEHOLDER, Rewritten, is_offset
from spatialcp._notices import counted, listed
from spatialcp._tables.columns import Column
from spatialcp._typing import Array

_PLAIN_FACTOR = re.compile(r"^(?:factor|C)\(([^,]*)\)$")
_SUBSCRIPT = re.compile(r"\[.*?\]")  # which tells one term's columns apart


def failed_term(
    error: TermError, text: str, formula: Rewritten, columns: Mapping[str, Column]
) -> ValueError:
    """A doubt about one of the term's `columns` says more than the error that it led to."""
    for key in PLACEHOLDER.findall(error.code):
        if key in columns and columns[key].doubt and not formula.variables[key].as_categories:
            return ValueError(columns[key].doubt)
    name = formula.names.get(error.code)
    where = f" at {name}" if name else ""
    reason = f"{where}: {error.reason.rstrip('.')}"
    message = f"formula={text!r} could not be evaluated{formula.restore(reason)}."
    has_remedy = ". " in reason
    if not has_remedy:
        message += " Correct that term, or compute it as a column first."
    if name and isinstance(error.cause, RowError):
        term = _PLAIN_FACTOR.sub(r"\1", formula.restore(name))
        return RowError(message, rows=error.cause.rows, term=term, levels=error.cause.levels)
    return ValueError(message)


def undefined_values(name: str, rows: Array, index: pd.Index) -> RowError:
    """The column `name` is not finite in the `rows` of a mask."""
    if is_offset(name):
        remedy = "Drop those rows: where there was no effort, nothing could be counted."
    else:
        remedy = "Change the transform (log1p(x) allows zeros), or remove those rows."
    return RowError(
        f"{name} is infinite or undefined in {counted(rows.sum(), 'row')} (index "
        f"{listed(index[rows])}), as the logarithm of zero or of a negative number is. {remedy}",
        rows=rows,
        term=_SUBSCRIPT.sub("", name),
    )
