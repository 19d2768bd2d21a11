"""R's operators, with its rules for mixing types.

NumPy takes True + True to be True, and finds that 1 never equals "1"; R gives 2, and a match.
"""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._notices import counted, listed
from spatialcp._tables.columns import level_codes
from spatialcp._typing import Array

_MOST_NAMED = 5  # levels; a resampled raster has another in every cell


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
        found = {
            f"level {str(level).removesuffix('.0')!r} of {self.term} was never sampled": int(count)
            for level, count in counts.head(_MOST_NAMED).items()
        }
        found[f"other levels of {self.term} were never sampled"] = counts.iloc[_MOST_NAMED:].sum()
        found[f"{self.term} is undefined"] = self.rows.sum() - counts.sum()
        return {reason: int(count) for reason, count in found.items() if count}


def as_number(value: Any) -> Any:
    """Lists become arrays, so that arithmetic is by element."""
    if isinstance(value, list):
        return np.asarray(value)
    return value.astype(float) if str(getattr(value, "dtype", "")) == "bool" else value


def is_labels(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", "f") in "OUT"


def as_floats(values: Any) -> Any:
    if is_labels(values):
        raise ValueError(f"it needs numbers, not categories ({listed(pd.unique(values))})")
    return values.astype(float) if isinstance(values, pd.Series) else np.asarray(values, float)


def as_text(values: Any) -> Array:
    """As R writes them: 1 for 1.0, and TRUE for True."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        return np.char.mod("%.15g", values)
    return np.char.upper(values.astype(str)) if values.dtype.kind == "b" else values.astype(str)


def _defined(values: Any) -> Any:
    """Any comparison with NaN is false, where R's is missing."""
    if not isinstance(values, str) and not is_labels(values) and (count := np.sum(pd.isna(values))):
        raise RowError(
            f"it tests a value that is undefined in {counted(int(count), 'row')}, as the "
            "logarithm of a negative number is. Change the transform, or remove those rows",
            pd.isna(values),
        )
    return as_number(values)


def as_logical(values: Any) -> Any:
    return _defined(as_floats(values)) != 0


def _is_in(values: Any, wanted: Any) -> Any:
    wanted = list(wanted) if np.ndim(wanted) else [wanted]
    if not is_labels(values):
        return pd.Series(np.isin(_defined(values), np.asarray(wanted, dtype=float)))
    # Computed labels have only the levels of the rows at hand, which may be few.
    has_all_levels = hasattr(values, "cat")
    values = pd.Series(values).astype("category")
    codes = level_codes(wanted, values.cat.categories)
    if has_all_levels and (codes < 0).all():
        raise ValueError(
            f"{listed(wanted)} is not among the levels {listed(values.cat.categories, 8)}"
        )
    return values.cat.codes.isin(codes)


def _equal(first: Any, second: Any) -> Any:
    first, second = (second, first) if np.ndim(second) > np.ndim(first) else (first, second)
    if np.ndim(second) and len(first) != len(second):
        raise ValueError("== would recycle that list along the rows. Use %in%")
    if np.ndim(first) and not np.ndim(second) and hasattr(first, "cat"):
        return _is_in(first, second)
    is_word = isinstance(second, str) and np.asarray(first).dtype.kind == "b"
    if is_labels(first) or is_labels(second) or is_word:
        return pd.Series(as_text(first) == as_text(second))
    first = _defined(first)
    second = _defined(second)
    return first == (float(second) if isinstance(second, str) and np.ndim(first) else second)


def _sequence(first: float, last: float) -> list[float]:
    if np.ndim(first) or np.ndim(last):
        raise ValueError("inside a function, a:b is a sequence. Write a * b for a product")
    step = 1 if last >= first else -1
    return [first + step * k for k in range(int(abs(last - first) + 1e-10) + 1)]


def concatenated(*items: Any) -> list[Any] | Array:
    return [part for item in items for part in (item if np.ndim(item) else [item])]


OPERATORS = {
    "_as_number": as_number,
    "_defined": _defined,
    "_not": lambda values: ~as_logical(values),
    "_and": lambda first, second: as_logical(first) & as_logical(second),
    "_or": lambda first, second: as_logical(first) | as_logical(second),
    "_is_in": _is_in,
    "_equal": _equal,
    "_unequal": lambda first, second: np.logical_not(_equal(first, second)),
    "_sequence": _sequence,
}
