"""The ways in which a formula fails: as text, in one term, or in some rows."""

import re
from typing import Any

import numpy as np
import pandas as pd
import patsy

_MOST_NAMED_LEVELS = 5  # a resampled raster has another level in every cell
# Python's complaint about a call's arguments begins with a name that the user never wrote.
_INNER_FUNCTION = re.compile(r"^[\w.<>]+\(\) (?=got|takes|missing)")


class FormulaError(ValueError):
    """A reason, with its remedy, why a formula cannot be read."""


class TermError(Exception):
    """The `code` of a factor failed, for a `reason`."""

    def __init__(self, code: str, cause: BaseException) -> None:
        while isinstance(cause, patsy.PatsyError) and cause.__cause__:
            cause = cause.__cause__
        message = getattr(cause, "message", None) or str(cause)
        self.code = code
        self.cause = cause
        self.reason = _INNER_FUNCTION.sub("it ", message)


class RowError(ValueError):
    """Why a formula has no value in some rows, so that a map can leave just those out.

    The `term` is undefined in the `rows` of a mask, or has `levels` that were never sampled.
    """

    def __init__(self, message: str, rows: Any = (), term: str = "", levels: Any = None) -> None:
        super().__init__(message)
        self.rows = np.asarray(rows)
        self.term = term
        self.levels = levels

    def reasons(self) -> dict[str, int]:
        """With the number of rows that each accounts for."""
        counts = pd.Series(self.levels, dtype=object).value_counts()
        found = {}
        for level, count in counts.head(_MOST_NAMED_LEVELS).items():
            shown = str(level).removesuffix(".0")
            found[f"level {shown!r} of {self.term} was never sampled"] = count
        n_unnamed = counts.iloc[_MOST_NAMED_LEVELS:].sum()
        found[f"other levels of {self.term} were never sampled"] = n_unnamed
        found[f"{self.term} is undefined"] = self.rows.sum() - counts.sum()
        return {reason: int(count) for reason, count in found.items() if count}
