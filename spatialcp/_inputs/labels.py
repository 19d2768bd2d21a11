"""Tell which rows share a survey, a site or a group, though their labels are spelt unevenly."""

import pandas as pd

from spatialcp._notices import Notices, listed
from spatialcp._tables.dates import DATE
from spatialcp._typing import Array

# Gaps beside a letter, leading zeros, and a final full stop or ".0".
_IDLE = r"(?<=\w)[\s_-]+(?=[^\W\d])|(?<=[^\W\d])[\s_-]+(?=\w)|(?<![\d.])0+(?=\d)|\.0*$"
_IDLE_IN_TIME = r"^[T ]+0*|(:00|\.0+|Z)*$"
_DAY_AND_MONTH = r"^(\d\d?)\D(\d\d?)\D"
# Replacements that put the month first, for dates that are written in each order.
_MONTH_FIRST = r"\1/\2/"
_DAY_FIRST = r"\2/\1/"
_MEETING = 1.25  # labels at a site, on average; the parts of one survey seldom share a site
_READ_AS_ONE = "They are read as one. Number them if they differ."
_READ_AS_DIFFERENT = "They are read as different. Make them equal if they are one."


def as_meant(labels: pd.Series, beside: Array, argument: str, notices: Notices) -> pd.Series:
    """Labels that are alike become one, unless they meet: surveys at a site, or the reverse."""
    if labels.dtype.kind in "iufb":
        return labels
    codes, distinct = pd.factorize(labels)
    texts = pd.Series([str(label).strip() for label in distinct], dtype=object)
    plain = texts.str.normalize("NFKC").str.casefold().str.replace(_IDLE, "", regex=True)
    keys = _date_keys(texts, plain) if argument == "survey" else {"spelling": plain}
    for difference, key in keys.items():
        key_codes, _ = pd.factorize(key)
        rows = pd.DataFrame({"code": codes, "key": key_codes[codes], "beside": beside})
        n_variants = rows.groupby("key").code.transform("nunique")
        alike = rows[n_variants > 1]
        if alike.empty:
            continue
        meeting = alike.groupby(["key", "beside"]).code.transform("nunique").mean()
        are_one = meeting < _MEETING and key.nunique() > 1
        if are_one:
            codes = rows.groupby("key").code.transform("min").to_numpy()
        # Hourly surveys each cover the day's sites, where the times of visits divide them.
        divide_the_sites = meeting < n_variants[n_variants > 1].mean() / 2
        if are_one or difference == "spelling" or divide_the_sites:
            examples = texts[alike.code[alike.key == alike.key.min()].unique()]
            notices.warn(
                f"{argument}={labels.name!r} has labels that differ only in {difference}, such as "
                f"{listed(examples)}. {_READ_AS_ONE if are_one else _READ_AS_DIFFERENT}"
            )
    return pd.Series(distinct.take(codes), name=labels.name)


def _date_keys(texts: pd.Series, plain: pd.Series) -> dict[str, pd.Series]:
    """For each way in which dates may differ, a key that ignores it. Other labels keep `plain`."""
    parts = texts.str.extract(f"^{DATE.pattern}$")
    times = parts["time"].fillna("").str.replace(_IDLE_IN_TIME, "", regex=True)
    days = _parsed(parts["day"].fillna("")).dt.strftime("%Y%m%d").astype(object)
    days = days.where(days.notna(), plain)
    return {"spelling": days + " " + times, "time of day": days}


def _parsed(dates: pd.Series) -> pd.Series:
    """If 3/6 could be March or June, it is the one that matches other labels."""
    numbers = dates.str.extract(_DAY_AND_MONTH).astype(float)
    first_is_day, second_is_day = (numbers > 12).any()
    if first_is_day == second_is_day:
        orders = [_MONTH_FIRST, _DAY_FIRST]
    elif first_is_day:
        orders = [_DAY_FIRST]
    else:
        orders = [_MONTH_FIRST]
    readings = []
    for order in orders:
        month_first = dates.str.replace(_DAY_AND_MONTH, order, regex=True)
        readings.append(pd.to_datetime(month_first, format="mixed", errors="coerce"))
    return min(readings, key=pd.Series.nunique)
