"""Decide what a column holds, and refuse to guess when that is unclear."""

import datetime
import decimal
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from spatialcp._notices import counted, listed
from spatialcp._tables.doubts import date_doubt, doubt_about_levels
from spatialcp._tables.frames import from_arrow
from spatialcp._tables.spelling import LARGEST_EXACT_INTEGER, composed, is_number
from spatialcp._typing import Array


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
        return self.doubt == date_doubt(self.name)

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
        series = from_arrow(series).set_axis(series.index)
    if isinstance(series.dtype, pd.CategoricalDtype):
        values = series.cat.remove_unused_categories()
        return Column(name, values, doubt=doubt_about_levels(name, values, is_declared=True))
    if types.is_bool_dtype(series):
        return Column(name, series.astype("boolean"))
    if types.is_numeric_dtype(series) and not types.is_complex_dtype(series):
        return Column(name, pd.Series(series.to_numpy(dtype=float, na_value=np.nan)))
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        return Column(name, series, doubt=date_doubt(name))
    return _read_objects(series)


def read_labels(series: pd.Series, *, as_given: bool = False) -> Column:
    """For use as categories. Where reading them as numbers would merge some, they stay as given."""
    column = read_column(series)
    became_floats = types.is_float_dtype(column.values) and not types.is_float_dtype(series)
    if not became_floats:
        return column
    if series.dtype.kind in "iu":
        codes, distinct = pd.factorize(series)
    else:
        codes, distinct = pd.factorize(series.where(column.values.notna().to_numpy()))
    items = [stripped(item) for item in distinct]
    is_too_long = column.values.abs().max() >= LARGEST_EXACT_INTEGER
    would_merge = is_too_long or len(set(items)) > column.values.nunique()
    stays_text = as_given and not types.is_numeric_dtype(series)
    if not (would_merge or stays_text):
        return column
    labels = [str(item) for item in items]
    levels = sorted(set(labels), key=lambda label: (decimal.Decimal(label), label))
    label_of_row = np.array([*labels, None])[codes]
    return Column(series.name, pd.Series(pd.Categorical(label_of_row, categories=levels)))


def stripped(item: Any) -> Any:
    """Text without the spaces around it, or None if it is blank. Anything else is left alone."""
    if isinstance(item, str):
        return item.strip() or None
    return item


def _read_objects(series: pd.Series) -> Column:
    """Each distinct item is read once. A missing one has the code -1, so a gap is put last."""
    name = series.name
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise ValueError(
            f"Column {name!r} holds lists or other containers. Give one value a row."
        ) from None
    items = [*map(stripped, distinct), None]
    present = [item for item in items if item is not None]
    if present and all(isinstance(item, bool | np.bool_) for item in present):
        flags = pd.array(items, dtype="boolean")
        return Column(name, pd.Series(flags[codes]))
    if all(map(is_number, present)):
        numbers = np.array([np.nan if item is None else float(item) for item in items])
        return Column(name, pd.Series(numbers[codes]))
    labels = [None if item is None else composed(item) for item in items]
    values = pd.Series(pd.array(labels, dtype="category")[codes])
    if any(isinstance(item, datetime.date | datetime.timedelta) for item in present):
        return Column(name, values, doubt=date_doubt(name))
    doubt = doubt_about_levels(name, values, is_declared=False)
    return Column(name, values, doubt=doubt, is_text=True)
