"""Why a formula has no value in some rows, so that a map can leave just those out."""

from typing import Any

import numpy as np
import pandas as pd

_MOST_NAMED = 5  # levels; a resampled raster has another in every cell


class RowError(ValueError):
    """The `term` is undefined in the `rows` of a mask, or has `levels` that were never sampled."""

    def __init__(self, message: str, rows: Any = (), term: str = "", levels: Any = None) -> None:
        super().__init__(message)
        self.rows, self.term, self.levels = np.asarray(rows), term, levels

    def reasons(self) -> dict[str, int]:
        """With the number of rows that each accounts for."""
        counts = pd.Series(self.levels, dtype=object).value_counts()
        found = {
            f"level {str(level).removesuffix('.0')!r} of {self.term} was never sampled": int(count)
            for level, count in counts.head(_MOST_NAMED).items()
        }
        found[f"other levels of {self.term} were never sampled"] = counts.iloc[_MOST_NAMED:].sum()
        found[f"{self.term} is undefined"] = self.rows.sum() - counts.sum()
        return {reason: int(count) for reason, count in found.items() if count}


class OtherRowsError(ValueError):
    """A term depends on the other rows: the fault is the formula's, and not the new data's."""
