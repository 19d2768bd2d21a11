"""Values that can be used, but are probably not what was meant."""

import numpy as np
import pandas as pd

from spatialcp._notices import Notices, counted, listed
from spatialcp._tables.columns import Column
from spatialcp._tables.missing_codes import missing_codes, shown_codes
from spatialcp._typing import Array

_BLANK = "[-\u2013\u2014?* ]*|#?n[./]?a|nan|<na>|null|missing"
_FEWEST_ROWS = 20  # fewer have no usual span
FAR = 10  # spans of the rest; skewed features leave smaller gaps


def warn_if_suspicious(column: Column, notices: Notices) -> None:
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype):
        _check_levels(column, notices)
    elif values.dtype == float and len(codes := missing_codes(values.to_numpy())):
        is_code = values.isin(codes)
        notices.warn(
            f"Column {column.name!r} has the value {shown_codes(codes)} in "
            f"{counted(is_code.sum(), 'row')}, far {'below' if codes[0] < 0 else 'above'} the "
            f"rest ({values[~is_code].min():.4g} to {values[~is_code].max():.4g}). If it marks "
            "missing data, replace it with NaN."
        )


def _check_levels(column: Column, notices: Notices) -> None:
    labels = pd.Series(column.values.cat.categories.astype(str))
    plain = labels.str.normalize("NFKC").str.casefold().str.rstrip(".")
    alike = labels[plain.duplicated(keep=False)]
    counts = column.values.value_counts()
    if len(alike):
        notices.warn(
            f"Column {column.name!r} has levels that differ only in case or a full stop "
            f"({listed(alike, 4)}). Spell them alike if they are one level."
        )
    elif 0 < len(single := counts.index[counts == 1]) < counts.sum() / 10:
        notices.note(
            f"Column {column.name!r} has levels with only one row: {listed(single, 4)}. If those "
            "are slips, correct them or set them to NaN."
        )
    if len(blanks := labels[plain.str.fullmatch(_BLANK)]):
        notices.note(
            f"Column {column.name!r} has the level {listed(blanks)}, which counts as a category. "
            "If it marks missing data, replace it with NaN."
        )


def warn_of_outliers(
    name: str,
    values: Array,
    labels: pd.Index,
    notices: Notices,
    gap: float = FAR,
    shown: Array | None = None,
) -> bool:
    """A few values that lie `gap` times the span of all the others away from them."""
    n = len(values)
    few = min(max(len(values) // 50, 2), 100)
    if n < _FEWEST_ROWS:
        return False
    parted = np.partition(values, [few, n - 1 - few])
    low = np.sort(parted[: few + 1])[::-1]
    high = np.sort(parted[n - 1 - few :])
    span = high[0] - low[0]
    if not span:
        return False
    is_odd = np.zeros(n, dtype=bool)
    for tail, sign in ((high, 1), (-low, -1)):
        breaks = np.flatnonzero(np.diff(tail) > gap * (span + tail[:-1] - tail[0]))
        if len(breaks):
            is_odd |= sign * values > tail[breaks[0]]
    shown = values if shown is None else shown
    if is_odd.any() and not np.isin(shown[is_odd], missing_codes(shown)).all():
        notices.warn(
            f"{name} is {listed(float(f'{v:.6g}') for v in shown[is_odd])} in row "
            f"{listed(labels[is_odd])}, far from its other values ({shown[~is_odd].min():.4g} to "
            f"{shown[~is_odd].max():.4g}), and may decide the result. If that is a slip or a "
            "code for missing data, correct it or replace it with NaN."
        )
    return bool(is_odd.any())
