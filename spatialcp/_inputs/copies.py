"""Rows that were pasted twice."""

import pandas as pd

from spatialcp._notices import Notices, listed
from spatialcp._typing import Array

_FEWEST_COPIES = 5
_FEWEST_WHOLE_COPIES = 10  # whole numbers agree by chance more than others do
_NEARLY_ALL = 0.9  # of a survey's sites with several rows


def warn_of_copies(values: Array, sites: Array, labels: pd.Series | None, notices: Notices) -> None:
    """Rows pasted twice pass for measurements without noise. `labels` name the surveys."""
    if sites.max() + 1 == len(sites):
        return
    survey = "" if labels is None else labels
    rows = pd.DataFrame({"site": sites, "value": values, "survey": survey})
    commonest = rows.value.mode()[0]
    rows["telling"] = values != commonest  # many rows may share one value, such as zero
    fewest = _FEWEST_COPIES if (values % 1).any() else _FEWEST_WHOLE_COPIES
    for has_copies in (_repeats_itself(rows, fewest), _repeats_another(rows, fewest)):
        if has_copies.any():
            surveys = has_copies.index[has_copies]
            where = "" if labels is None else f" of survey {listed(map(str, surveys))}"
            notices.warn(
                f"Rows{where} repeat each other's site and response exactly, so the noise will "
                "seem too small. If they were pasted twice, drop the copies."
            )


def _repeats_itself(rows: pd.DataFrame, fewest: int) -> pd.Series:
    """For each survey, whether the rows that share a site nearly always share a value."""
    visits = rows.groupby(["survey", "site"], observed=True)
    is_repeated = (visits.size() > 1) & visits.telling.any()
    agrees = visits.value.nunique()[is_repeated] == 1
    by_survey = agrees.groupby("survey", observed=True)
    return (by_survey.sum() >= fewest) & (by_survey.mean() > _NEARLY_ALL)


def _repeats_another(rows: pd.DataFrame, fewest: int) -> pd.Series:
    """For each survey, whether another has the same values at the same sites."""
    hashes = pd.util.hash_pandas_object(rows[["site", "value"]], index=False)
    surveys = rows.assign(hash=hashes).groupby("survey", observed=True)
    has_twin = surveys.hash.sum().duplicated(keep=False)
    return has_twin & (surveys.telling.sum() >= fewest)
