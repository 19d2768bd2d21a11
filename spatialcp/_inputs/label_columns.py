"""Read the arguments that give each row a label: `survey`, `site` and `groups`."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._inputs.arguments import RowArguments
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table

_SEPARATOR = " | "  # between the parts of a label; unlike a space or a dash, it is in no date


def read_labels(value: Any, table: Table, argument: str) -> pd.Series | None:
    """From one column or from several, where rows share a label if they agree in all."""
    if value is None:
        return None
    names = listed_columns(value, table)
    if names:
        parts = [table.column(name, argument) for name in names]
    elif isinstance(value, pd.DataFrame) and not value.empty:
        parts = [table.vector(column, argument).rename(name) for name, column in value.items()]
    else:
        parts = [table.vector(value, argument)]
    return _combined([_tidied(part) for part in parts])


def listed_columns(value: Any, table: Table) -> list[str]:
    """The names in `value`, if it is a list of columns and not a label for each row."""
    is_list = isinstance(value, list | tuple | pd.Index | np.ndarray) and np.ndim(value) == 1
    if not is_list or len(value) == len(table):
        return []
    if not all(isinstance(name, str) for name in value):
        return []
    # One name that is found is enough, so that a misspelt one is reported as such.
    has_column = any(table.find(name) is not None for name in value)
    return [str(name) for name in value] if has_column else []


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
    elif set(listed_columns(arguments.survey, table)) & set(sites.names):
        conflict = "one of those columns is in coords too. Leave it out of coords"
    else:
        return labels
    raise ValueError(f"survey={labels.name!r} says that the table is long, but {conflict}.")


def _tidied(labels: pd.Series) -> pd.Series:
    """Text loses the spaces around it, and blank text is missing."""
    if labels.dtype.kind in "mMiufb" or isinstance(labels.dtype, pd.CategoricalDtype):
        return labels
    return labels.astype(object).map(lambda label: str(label).strip() or None, na_action="ignore")


def _combined(parts: list[pd.Series]) -> pd.Series:
    """A row that lacks any part has no label."""
    if len(parts) == 1:
        return parts[0]
    labels = [_SEPARATOR.join(map(str, row)) for row in zip(*parts, strict=True)]
    name = _SEPARATOR.join(str(part.name) for part in parts)
    is_missing = np.any([part.isna() for part in parts], axis=0)
    return pd.Series(labels, dtype=object, name=name).mask(is_missing)
