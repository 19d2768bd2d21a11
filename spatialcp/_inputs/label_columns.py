"""Read the arguments that give each row a label: `survey`, `site` and `groups`."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._inputs.arguments import RowArguments
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table


def read_labels(value: Any, table: Table, argument: str) -> pd.Series | None:
    if value is None:
        return None
    return _tidied(table.vector(value, argument))


def read_site_labels(value: Any, table: Table, sites: Sites | None) -> pd.Series | None:
    labels = read_labels(value, table, "site")
    if labels is not None and sites is None:
        raise ValueError(f"site={labels.name!r} names the sites, but coords=None. Give coords.")
    return labels


def read_survey_labels(
    arguments: RowArguments, table: Table, sites: Sites | None
) -> pd.Series | None:
    labels = read_labels(arguments.survey, table, "survey")
    if labels is None:
        return None
    if arguments.replicates:
        conflict = "replicate= holds the repeats as columns. Leave out one of them"
    elif sites is None:
        conflict = "coords=None. Give the coordinates, which tell the sites apart"
    elif np.ndim(arguments.weights) == 2:
        conflict = "weights is a matrix. Give a weight for each row"
    elif str(labels.name) in sites.names:
        conflict = "that column is in coords too. Leave it out of coords"
    else:
        return labels
    raise ValueError(f"survey={labels.name!r} says that the table is long, but {conflict}.")


def _tidied(labels: pd.Series) -> pd.Series:
    """Text loses the spaces around it, and blank text is missing."""
    if labels.dtype.kind in "mMiufb" or isinstance(labels.dtype, pd.CategoricalDtype):
        return labels
    return labels.astype(object).map(lambda label: str(label).strip() or None, na_action="ignore")
