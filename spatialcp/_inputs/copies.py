"""Rows that were pasted twice."""

import pandas as pd

from spatialcp._notices import Notices, listed
from spatialcp._typing import Array

_FEWEST_COPIES = (10, 5)
_NEARLY_ALL = 0.9  # whole numbers agree by chance more than others do


def warn_of_copies(values: Array, sites: Array, labels: pd.Series | None, notices: Notices) -> None:
    """Rows pasted twice pass for measurements without noise. Many may share one value, as zero."""
    if sites.max() + 1 == len(sites):
        return
    survey = "" if labels is None else labels
    rows = pd.DataFrame({"site": sites, "value": values, "survey": survey})
    rows["telling"] = values != rows.value.mode()[0]
    fewest = _FEWEST_COPIES[(values % 1).any() * 1]
    rows["hash"] = pd.util.hash_pandas_object(rows[["site", "value"]], index=False)
    visits = rows.groupby(["survey", "site"], observed=True)
    repeated = (visits.size() > 1) & visits.telling.any()
    same = (visits.value.nunique()[repeated] == 1).groupby("survey", observed=True)
    within = (same.sum() >= fewest) & (same.mean() > _NEARLY_ALL)
    surveys = rows.groupby("survey", observed=True)
    between = surveys.hash.sum().duplicated(keep=False) & (surveys.telling.sum() >= fewest)
    for found in filter(pd.Series.any, (within, between)):
        where = "" if labels is None else f" of survey {listed(map(str, found.index[found]))}"
        notices.warn(
            f"Rows{where} repeat each other's site and response exactly, so the noise will seem "
            "too small. If they were pasted twice, drop the copies."
        )
