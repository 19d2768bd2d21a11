"""Decide what a column holds, and refuse to guess when that is unclear."""

import datetime
import decimal
import numbers
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from spatialcp._notices import counted, listed
from spatialcp._tables.dates import DATE
from spatialcp._typing import Array

MOST_LEVELS = 100  # more are likelier to be identifiers than categories
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf)", re.ASCII)
_PADDED = re.compile(r"0\d+")
_NEARLY_NUMBER = re.compile(
    r"[<>≤≥=~$€£(]*\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?(\s*[%)€*°]|\s+\S+)?"
)


@dataclass(frozen=True)
class Column:
    """Floats, booleans, a Categorical or dates, with NaN or NaT where missing.

    `doubt` says why the column cannot be used as it stands; it may still be wrapped in
    C(), or in a function that makes numbers of it.
    """

    name: Any
    values: pd.Series
    doubt: str | None = None
    is_text: bool = False  # so that its levels have no order of their own

    @property
    def is_numeric(self) -> bool:
        return types.is_float_dtype(self.values) or types.is_bool_dtype(self.values)

    @property
    def holds_dates(self) -> bool:
        return self.doubt == _date_doubt(self.name)

    def as_numbers(self, role: str) -> Array:
        if not self.is_numeric:
            raise ValueError(
                self.doubt
                or f"{role} must be numeric, but column {self.name!r} holds categories "
                f"({listed(self.values.dropna().unique())}). Convert it to numbers."
            )
        values = self.values.to_numpy(dtype=float, na_value=np.nan)
        if np.isinf(values).any():
            raise ValueError(
                f"Column {self.name!r} has {counted(np.isinf(values).sum(), 'infinite value')}"
                ". Correct them, or set them to NaN to drop those rows."
            )
        return values


def read_column(series: pd.Series) -> Column:
    name = series.name
    if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "index_type"):  # Arrow's categories
        series = series.array.__arrow_array__().to_pandas().set_axis(series.index)
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.remove_unused_categories()
        return Column(name, levels, _doubt_about_levels(name, levels, declared=True))
    if types.is_bool_dtype(series):
        return Column(name, series.astype("boolean"))
    if types.is_numeric_dtype(series) and not types.is_complex_dtype(series):
        return Column(name, pd.Series(series.to_numpy(dtype=float, na_value=np.nan)))
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        return Column(name, series, _date_doubt(name))
    return _read_objects(series)


def read_labels(series: pd.Series, as_given: bool = False) -> Column:
    """For use as categories. Where reading them as numbers would merge some, they stay as given."""
    column = read_column(series)
    if not types.is_float_dtype(column.values) or types.is_float_dtype(series):
        return column
    is_known = column.values.notna().to_numpy()
    codes, distinct = pd.factorize(series if series.dtype.kind in "iu" else series.where(is_known))
    items = [item.strip() if isinstance(item, str) else item for item in distinct]
    merges = column.values.abs().max() >= 2**53 or len(set(items)) > column.values.nunique()
    if not (merges or (as_given and not types.is_numeric_dtype(series))):
        return column
    labels = [str(item) for item in items]
    order = sorted(set(labels), key=lambda label: (decimal.Decimal(label), label))
    return Column(series.name, pd.Series(pd.Categorical(np.array([*labels, None])[codes], order)))


def _read_objects(series: pd.Series) -> Column:
    name = series.name
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise ValueError(
            f"Column {name!r} holds lists or other containers. Give one value a row."
        ) from None
    items = [item.strip() or None if isinstance(item, str) else item for item in distinct]
    present = [item for item in items if item is not None]

    def expanded(values: list[Any], dtype: Any) -> pd.Series:
        return pd.Series(pd.array([*values, None], dtype=dtype)[codes])

    if present and all(isinstance(item, bool | np.bool_) for item in present):
        return Column(name, expanded(items, "boolean"))
    if all(map(_is_number, present)):
        parsed = np.array([np.nan if item is None else float(item) for item in [*items, None]])
        return Column(name, pd.Series(parsed[codes]))
    labels = [None if item is None else _composed(item) for item in items]
    levels = expanded(labels, "category")
    if any(isinstance(item, datetime.date | datetime.timedelta) for item in present):
        return Column(name, levels, _date_doubt(name))
    return Column(name, levels, _doubt_about_levels(name, levels, declared=False), is_text=True)


def _composed(item: Any) -> str:
    """Accented letters have two encodings, which look alike."""
    return unicodedata.normalize("NFC", str(item))


def _is_number(item: Any) -> bool:
    if isinstance(item, str):
        return bool(_NUMBER.fullmatch(item)) and not _PADDED.fullmatch(item)
    return isinstance(item, numbers.Real | decimal.Decimal)


def _loosely(level: Any) -> Any:
    """A key under which 1, 1.0 and "1" are the same level."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    return decimal.Decimal(str(level)) if _is_number(level) else _composed(level).strip()


def level_codes(values: Any, levels: pd.Index) -> Array:
    """Each value's position in `levels`, or -1. A number may be spelt otherwise, if in one way."""
    exact = {_composed(level).strip(): code for code, level in enumerate(levels)}
    keys = [_loosely(level) for level in levels]
    counts = Counter(keys)
    loose = {key: code for code, key in enumerate(keys) if counts[key] == 1}
    texts = {code for code, level in enumerate(levels) if isinstance(level, str)}

    def code_of(value: Any) -> int:
        code = loose.get(_loosely(value), -1)
        is_other_text = isinstance(value, str) and code in texts
        return exact.get(_composed(value).strip(), -1 if is_other_text else code)

    series = values if isinstance(values, pd.Series) else pd.Series(values, dtype=object)
    positions, distinct = pd.factorize(series)
    return np.array([*map(code_of, distinct), -1])[positions]


def _date_doubt(name: Any) -> str:
    return (
        f"Column {name!r} holds dates or times. Convert it to a number (in a formula, "
        f"as.numeric({name}) does), or write C({name}) for one level per value."
    )


def _doubt_about_levels(name: Any, levels: pd.Series, declared: bool) -> str | None:
    labels = [str(label) for label in levels.cat.categories]
    too_many = len(labels) > min(MOST_LEVELS, max(10, len(levels) / 2))
    if declared and not too_many:
        return None
    if sum(bool(DATE.fullmatch(label)) for label in labels) > len(labels) / 2:
        return _date_doubt(name)
    if sum(bool(_NEARLY_NUMBER.fullmatch(label)) for label in labels) > len(labels) / 2:
        odd = [label for label in labels if not _is_number(label)] or labels
        return (
            f"Column {name!r} is mostly numbers but is held as text or categories, with "
            f"values such as {listed(odd)}. Convert it to numbers (read_csv takes "
            f"decimal=, thousands= and na_values=), or write C({name}) if these are "
            "categories."
        )
    if too_many:
        return (
            f"Column {name!r} has {len(labels):,} different values in {len(levels):,} "
            f"rows ({listed(labels)}), like an identifier. Leave it out, or write "
            f"C({name}) to get a dummy for each."
        )
    return None
