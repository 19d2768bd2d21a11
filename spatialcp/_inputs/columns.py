"""Decide what a column holds, and refuse to guess when that is unclear."""

import datetime
import decimal
import numbers
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from spatialcp._notices import Notices, counted, listed
from spatialcp._typing import Array

MOST_LEVELS = 100
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf)", re.ASCII)
_PADDED = re.compile(r"0\d+")
_NEARLY_NUMBER = re.compile(
    r"[<>≤≥=~$€£(]*\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?(\s*[%)€*°]|\s+\S+)?"
)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})([T ].*)?"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_MISSING_CODES = (-999, -9999, -99999, -999.9, -999.99, -32768)


@dataclass(frozen=True)
class Column:
    """Floats, booleans, a Categorical or dates, with NaN or NaT where missing.

    `doubt` says why the column cannot be used as it stands; it may still be wrapped in
    C(), or in a function that makes numbers of it.
    """

    name: Any
    values: pd.Series
    doubt: str | None = None

    @property
    def is_numeric(self) -> bool:
        return types.is_float_dtype(self.values) or types.is_bool_dtype(self.values)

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
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.remove_unused_categories()
        return Column(name, levels, _doubt_about_levels(name, levels, declared=True))
    if types.is_bool_dtype(series):
        return Column(name, series.astype("boolean"))
    if types.is_numeric_dtype(series) and not types.is_complex_dtype(series):
        return Column(name, _floats(series))
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        return Column(name, series, _date_doubt(name))
    return _read_objects(series)


def as_days(series: pd.Series) -> Array | None:
    """Dates as days since 1970, and durations as days; None for anything else.

    Text counts only in ISO form, since 03/04/2020 could be March or April.
    """
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind == "m":
        return np.asarray(series.astype("timedelta64[us]") / pd.Timedelta(days=1), dtype=float)
    if series.dtype.kind != "M":
        if types.is_numeric_dtype(series) or series.isna().all():
            return None
        series = series.astype(object)
        if not all(_ISO_DATE.fullmatch(str(item).strip()) for item in series.dropna().unique()):
            return None
        series = series.map(lambda item: str(item).strip(), na_action="ignore")
    moments = pd.to_datetime(series, utc=True, format="ISO8601").astype("datetime64[us, UTC]")
    return np.asarray(
        (moments - pd.Timestamp(0, unit="s", tz="UTC")) / pd.Timedelta(days=1), dtype=float
    )


def _floats(series: pd.Series) -> pd.Series:
    return pd.Series(series.to_numpy(dtype=float, na_value=np.nan))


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
        parsed = [None if item is None else float(item) for item in items]
        return Column(name, _floats(expanded(parsed, "Float64")))
    labels = [None if item is None else _composed(item) for item in items]
    levels = expanded(labels, "category")
    if any(isinstance(item, datetime.date | datetime.timedelta) for item in present):
        return Column(name, levels, _date_doubt(name))
    return Column(name, levels, _doubt_about_levels(name, levels, declared=False))


def _composed(item: Any) -> str:
    """Accented letters have two encodings, which look alike."""
    return unicodedata.normalize("NFC", str(item))


def _is_number(item: Any) -> bool:
    if isinstance(item, str):
        return bool(_NUMBER.fullmatch(item)) and not _PADDED.fullmatch(item)
    return isinstance(item, numbers.Real | decimal.Decimal)


def level_key(level: Any) -> Any:
    """A key under which 1, 1.0 and "1" are the same level."""
    return float(level) if _is_number(level) else _composed(level).strip()


def _date_doubt(name: Any) -> str:
    return (
        f"Column {name!r} holds dates or times. Convert it to a number (a year, or days "
        f"since a start), or write C({name}) for one level per value."
    )


def _doubt_about_levels(name: Any, levels: pd.Series, declared: bool) -> str | None:
    labels = [str(label) for label in levels.cat.categories]
    too_many = len(labels) > min(MOST_LEVELS, max(10, len(levels) / 2))
    if declared and not too_many:
        return None
    if sum(bool(_DATE.fullmatch(label)) for label in labels) > len(labels) / 2:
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


def warn_if_suspicious(column: Column, notices: Notices) -> None:
    """Flag values that are usable but probably not what was meant."""
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = pd.Series(values.cat.categories.astype(str))
        plain = labels.str.normalize("NFKC").str.casefold().str.rstrip(".")
        alike = labels[plain.duplicated(keep=False)]
        if len(alike):
            notices.warn(
                f"Column {column.name!r} has levels that differ only in case or a full stop "
                f"({listed(alike, 4)}). Spell them alike if they are one level."
            )
    elif types.is_float_dtype(values) and (lowest := values.min()) in _MISSING_CODES:
        others = values[values > lowest]
        if others.min() - lowest > others.max() - others.min() or others.min() >= 0:
            notices.warn(
                f"Column {column.name!r} has the value {lowest:g}, far below the rest. "
                "If it marks missing data, replace it with NaN."
            )
