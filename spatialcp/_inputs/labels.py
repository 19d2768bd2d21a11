"""Tell which rows share a survey, a site or a group, though spellings and positions wobble."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._geometry import neighbour_distances, site_numbers
from spatialcp._inputs.columns import DATE
from spatialcp._inputs.sites import Sites
from spatialcp._notices import Notices, counted, listed
from spatialcp._typing import Array

# Gaps beside a letter, leading zeros, and a final full stop or ".0".
_IDLE = r"(?<=\w)[\s_-]+(?=[^\W\d])|(?<=[^\W\d])[\s_-]+(?=\w)|(?<![\d.])0+(?=\d)|\.0*$"
_IDLE_IN_TIME = r"^[T ]+0*|(:00|\.0+|Z)*$"
_DAY_AND_MONTH = r"^(\d\d?)\D(\d\d?)\D"
_MEETING = 1.25  # labels at a site, on average; the parts of one survey seldom share a site
# Of the spacing. Chance brings 3% of another survey's sites this close, so a quarter is no chance.
_WOBBLE, _MANY_WOBBLE = 0.2, 0.25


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
    dates, times = dates.fillna(""), times.fillna("").str.replace(_IDLE_IN_TIME, "", regex=True)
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


def by_label(sites: Sites, labels: pd.Series, notices: Notices) -> tuple[Sites, Array]:
    """Each row at the mean position of its site, and that site's number."""
    codes, names = pd.factorize(labels, sort=True)
    across = pd.DataFrame(sites.values[:, :2])
    start = across.groupby(codes).transform("min")
    steps = (across - start + 180) % 360 - 180 if sites.lonlat else across - start
    means = start + steps.groupby(codes).transform("mean")
    moved = replace(sites, values=np.column_stack([means, sites.values[:, 2:]]))
    distances = np.linalg.norm(sites.horizontal - moved.horizontal, axis=1)
    spacing = np.median(neighbour_distances(moved.horizontal)) if moved.count > 1 else 0
    is_far = distances > spacing
    far = names[np.unique(codes[is_far])]
    problem = (
        f"site={labels.name!r} gives {counted(len(far), 'site')} ({listed(far)}) rows that lie "
        f"further from their centre than sites do from each other, up to {distances.max():.4g}."
    )
    if is_far.mean() > 0.5:
        raise ValueError(f"{problem} Give a column with a different label for every site.")
    if is_far.any():
        notices.warn(f"{problem} Check those labels and coordinates.")
    return moved, site_numbers(np.column_stack([moved.points, codes]))


def warn_of_wobble(sites: Sites, surveys: Array, notices: Notices) -> None:
    """Surveys are numbered from the largest."""
    first = sites.horizontal[surveys == 0]
    if not np.ptp(first, axis=0).any():
        return
    gaps = np.asarray(KDTree(first).query(sites.horizontal)[0])
    is_near = (gaps > 0) & (gaps < _WOBBLE * np.median(neighbour_distances(first)))
    counts, sizes = np.bincount(surveys, is_near | _rounded(sites, surveys)), np.bincount(surveys)
    # Among many small surveys, a few have two or three such rows by chance.
    if len(found := counts[counts > np.maximum(_MANY_WOBBLE * sizes, 2 + np.log(len(sizes)))]):
        notices.warn(
            f"{found[0]:,.0f} rows of one survey lie about where rows of another do, as if moved "
            "or rounded, but count as sites of their own. If they are revisits, name the column "
            "that identifies the sites as site=."
        )


def _rounded(sites: Sites, surveys: Array) -> Array:
    """Rows of surveys with fewer digits, at what the others' positions round to."""
    places = sites.values[:, :2] @ np.array([1, 1j])[: len(sites.names)]
    found = np.zeros(len(places), dtype=bool)
    for digits in range(-4, 6):
        rounded = places.round(digits)
        is_fine = np.bincount(surveys, rounded != places)[surveys] > 0
        if not is_fine.all():
            matches = ~is_fine & np.isin(places, np.setdiff1d(rounded[is_fine], places[is_fine]))
            found |= matches & (np.bincount(surveys, matches) > np.bincount(surveys) / 2)[surveys]
    return found
