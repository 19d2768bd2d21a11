"""R's operators, with its rules for mixing types.

NumPy takes True + True to be True, and finds that 1 never equals "1"; R gives 2, and a match.
"""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._formula.errors import RowError
from spatialcp._notices import counted, listed
from spatialcp._tables.spelling import level_codes
from spatialcp._typing import Array

ROUNDING = 1e-10  # R's allowance, so that a sequence reaches its end


def dtype_kind(values: Any) -> str | None:
    """NumPy's letter for the type of an array or a column; None for anything else."""
    return getattr(getattr(values, "dtype", None), "kind", None)


def as_number(value: Any) -> Any:
    """Lists become arrays, so that arithmetic is by element."""
    if isinstance(value, list):
        return np.asarray(value)
    is_logical = str(getattr(value, "dtype", "")) == "bool"
    return value.astype(float) if is_logical else value


def is_labels(values: Any) -> bool:
    return dtype_kind(values) in ("O", "U", "T")


def as_floats(values: Any) -> Any:
    if is_labels(values):
        raise ValueError(f"it needs numbers, not categories ({listed(pd.unique(values))})")
    return values.astype(float) if isinstance(values, pd.Series) else np.asarray(values, float)


def as_text(values: Any) -> Array:
    """As R writes them: 1 for 1.0, and TRUE for True."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        return np.char.mod("%.15g", values)
    if values.dtype.kind == "b":
        return np.char.upper(values.astype(str))
    return values.astype(str)


def as_list(values: Any) -> list[Any]:
    """In R, a single value is a vector too."""
    return list(values) if np.ndim(values) else [values]


def _defined(values: Any) -> Any:
    """Any comparison with NaN is false, where R's is missing."""
    if isinstance(values, str) or is_labels(values):
        return values
    is_undefined = pd.isna(values)
    count = np.sum(is_undefined)
    if count:
        raise RowError(
            f"it tests a value that is undefined in {counted(int(count), 'row')}, as the "
            "logarithm of a negative number is. Change the transform, or remove those rows",
            rows=is_undefined,
        )
    return as_number(values)


def as_logical(values: Any) -> Any:
    return _defined(as_floats(values)) != 0


def _is_in(values: Any, wanted: Any) -> Any:
    wanted = as_list(wanted)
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
    if np.ndim(second) > np.ndim(first):
        return _equal(second, first)
    if np.ndim(second) and len(first) != len(second):
        raise ValueError("== would recycle that list along the rows. Use %in%")
    if np.ndim(first) and not np.ndim(second) and hasattr(first, "cat"):
        return _is_in(first, second)
    is_logical_with_text = isinstance(second, str) and np.asarray(first).dtype.kind == "b"
    if is_labels(first) or is_labels(second) or is_logical_with_text:
        return pd.Series(as_text(first) == as_text(second))
    first = _defined(first)
    second = _defined(second)
    if isinstance(second, str) and np.ndim(first):
        return first == float(second)
    return first == second


def _sequence(first: float, last: float) -> list[float]:
    if np.ndim(first) or np.ndim(last):
        raise ValueError("inside a function, a:b is a sequence. Write a * b for a product")
    step = 1 if last >= first else -1
    count = int(abs(last - first) + ROUNDING) + 1
    return [first + step * k for k in range(count)]


def concatenated(*items: Any) -> list[Any] | Array:
    return [part for item in items for part in as_list(item)]


# Stored formulas call these by name.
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
