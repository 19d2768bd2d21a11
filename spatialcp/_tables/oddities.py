"""Warn of a column's values that can be used, but are probably slips or marks of missing data."""

import pandas as pd

from spatialcp._notices import Notices, counted, listed
from spatialcp._tables.columns import Column
from spatialcp._tables.missing_codes import missing_codes, shown_codes

_BLANK = "[-\u2013\u2014?* ]*|#?n[./]?a|nan|<na>|null|missing"


def warn_if_suspicious(column: Column, notices: Notices) -> None:
    if isinstance(column.values.dtype, pd.CategoricalDtype):
        _warn_of_odd_levels(column, notices)
    elif column.values.dtype == float:
        _warn_of_missing_codes(column, notices)


def _warn_of_missing_codes(column: Column, notices: Notices) -> None:
    codes = missing_codes(column.values.to_numpy())
    if len(codes) == 0:
        return
    is_code = column.values.isin(codes)
    others = column.values[~is_code]
    side = "below" if codes[0] < 0 else "above"
    notices.warn(
        f"Column {column.name!r} has the value {shown_codes(codes)} in "
        f"{counted(is_code.sum(), 'row')}, far {side} the rest ({others.min():.4g} to "
        f"{others.max():.4g}). If it marks missing data, replace it with NaN."
    )


def _warn_of_odd_levels(column: Column, notices: Notices) -> None:
    levels = pd.Series(column.values.cat.categories.astype(str))
    plain = levels.str.normalize("NFKC").str.casefold().str.rstrip(".")
    alike = levels[plain.duplicated(keep=False)]
    counts = column.values.value_counts()
    single = counts.index[counts == 1]
    blanks = levels[plain.str.fullmatch(_BLANK)]
    if len(alike):
        notices.warn(
            f"Column {column.name!r} has levels that differ only in case or a full stop "
            f"({listed(alike, 4)}). Spell them alike if they are one level."
        )
    elif 0 < len(single) < counts.sum() / 10:
        notices.note(
            f"Column {column.name!r} has levels with only one row: {listed(single, 4)}. If those "
            "are slips, correct them or set them to NaN."
        )
    if len(blanks):
        notices.note(
            f"Column {column.name!r} has the level {listed(blanks)}, which counts as a category. "
            "If it marks missing data, replace it with NaN."
        )
