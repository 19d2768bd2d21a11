"""Dates and durations, in any of the forms that tables hold them."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from spatialcp._typing import Array

DATE = re.compile(
    r"(?P<day>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})(?P<time>[T ].*)?"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")


def as_moments(series: pd.Series) -> pd.Series | None:
    """Dates as times in UTC, and durations as they are; None for anything else.

    Text counts only in ISO form, since 03/04/2020 could be March or April.
    """
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind == "m":
        return series.astype("timedelta64[us]")
    if series.dtype.kind == "M":
        return _in_utc(series)
    if types.is_numeric_dtype(series) or series.isna().all():
        return None
    items = series.astype(object)
    if not all(_ISO_DATE.fullmatch(_text(item)) for item in items.dropna().unique()):
        return None
    return _in_utc(items.map(_text, na_action="ignore"))


def as_days(series: pd.Series) -> Array | None:
    """Those dates as days since 1970, and durations as days."""
    moments = as_moments(series)
    if moments is None:
        return None
    return np.asarray(moments.to_numpy().astype("timedelta64[us]") / np.timedelta64(1, "D"))


def _text(item: object) -> str:
    return str(item).strip()


def _in_utc(dates: pd.Series) -> pd.Series:
    moments = pd.to_datetime(dates, utc=True, format="ISO8601").astype("datetime64[us, UTC]")
    return moments.dt.tz_localize(None)
