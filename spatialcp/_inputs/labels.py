"""Tell which rows share a survey, a site or a group, though their labels are spelt unevenly."""

import numpy as np
import pandas as pd

from spatialcp._notices import Notices, listed
from spatialcp._tables.dates import DATE
from spatialcp._typing import Array

# Gaps beside a letter, leading zeros, and a final full stop or ".0".
_IDLE = r"(?<=\w)[\s_-]+(?=[^\W\d])|(?<=[^\W\d])[\s_-]+(?=\w)|(?<![\d.])0+(?=\d)|\.0*$"
_IDLE_IN_TIME = r"^[T ]+0*|(:00|\.0+|Z)*$"
_DAY_AND_MONTH = r"^(\d\d?)\D(\d\d?)\D"
_MEETING = 1.25  # labels at a site, on average; the parts of one survey seldom share a site


def as_meant(labels: pd.Series, beside: Array, argument: str, notices: Notices) -> pd.Series:
    """Labels that are alike become one, unless they meet: surveys at a site, or the reverse."""
    if labels.dtype.kind in "iufb":
        return labels
    codes, distinct = pd.factorize(labels)
    texts = pd.Series([str(label).strip() for label in distinct], dtype=object)
    plain = texts.str.normalize("NFKC").str.casefold().str.replace(_IDLE, "", regex=True)
    keys = _dated(texts, plain) if argument == "survey" else {"spelling": plain}
    for difference, key in keys.items():
        rows = pd.DataFrame({"code": codes, "key": pd.factorize(key)[0][codes], "beside": beside})
        counts = rows.groupby("key").code.transform("nunique")
        if (alike := rows[counts > 1]).empty:
            continue
        meeting = alike.groupby(["key", "beside"]).code.transform("nunique").mean()
        if is_one := meeting < _MEETING and key.nunique() > 1:
            codes = rows.groupby("key").code.transform("min").to_numpy()
        # Hourly surveys each cover the day's sites, where the times of visits divide them.
        if is_one or difference == "spelling" or meeting < counts[counts > 1].mean() / 2:
            examples = listed(texts[alike.code[alike.key == alike.key.min()].unique()])
            remedy = "Number them if they differ" if is_one else "Make them equal if they are one"
            notices.warn(
                f"{argument}={labels.name!r} has labels that differ only in {difference}, such as "
                f"{examples}. They are read as {'one' if is_one else 'different'}. {remedy}."
            )
    return pd.Series(distinct.take(codes), name=labels.name)


def _dated(texts: pd.Series, plain: pd.Series) -> dict[str, pd.Series]:
    """If 3/6 could be March or June, it is the one that matches other labels."""
    dates, _, times = (part for _, part in texts.str.extract(f"^{DATE.pattern}$").items())
    dates = dates.fillna("")
    times = times.fillna("").str.replace(_IDLE_IN_TIME, "", regex=True)
    is_month = ~(dates.str.extract(_DAY_AND_MONTH).astype(float) > 12).any()
    readings = [
        pd.to_datetime(
            dates.str.replace(_DAY_AND_MONTH, order, regex=True), format="mixed", errors="coerce"
        )
        for order in np.array([r"\1/\2/", r"\2/\1/"])[is_month | ~is_month.any()].tolist()
    ]
    days = min(readings, key=pd.Series.nunique).dt.strftime("%Y%m%d").astype(object)
    days = days.where(days.notna(), plain)
    return {"spelling": days + " " + times, "time of day": days}
