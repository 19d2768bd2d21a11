"""What a call gives for every row of its table, and which of those rows are complete."""

from collections import ChainMap
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._formula.formula import Formula
from spatialcp._formula.parser import split
from spatialcp._inputs.arguments import RowArguments
from spatialcp._inputs.by_row import read_nugget, read_variances
from spatialcp._inputs.label_columns import (
    listed_columns,
    read_labels,
    read_site_labels,
    read_survey_labels,
)
from spatialcp._notices import Notices, find_caller
from spatialcp._sites.reading import read_sites
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table
from spatialcp._typing import Array

_FEWEST_ROWS = 4  # two to fit a line to, and two to show its noise


@dataclass(frozen=True)
class GivenRows:
    """Every row of `table`, incomplete ones included."""

    table: Table
    formulas: list[Formula]
    variance_formula: Formula | None
    sites: Sites | None
    weights: Array | None  # unless they are a matrix
    nugget: Array | None
    groups: pd.Series | None
    survey_labels: pd.Series | None
    site_labels: pd.Series | None

    def complete_rows(self, notices: Notices) -> Array:
        """Their positions."""
        n = len(self.table)
        gaps = {name: np.asarray(pd.isna(values)) for name, values in self._needed().items()}
        kept = np.flatnonzero(~np.any(list(gaps.values()), axis=0))
        where = ", ".join(f"{name}: {gap.sum():,}" for name, gap in gaps.items() if gap.any())
        if len(kept) < _FEWEST_ROWS:
            missing = f" (missing in {where})" if where else ""
            raise ValueError(
                f"data has too few rows: {len(kept)} complete of {n:,}{missing}. At least "
                f"{_FEWEST_ROWS} are needed; add rows, or leave out sparse columns."
            )
        if len(kept) < n:
            notices.warn(
                f"Dropped {n - len(kept):,} of {n:,} rows with missing values ({where}). "
                "Fill them in, or leave those columns out, to use every row."
            )
        return kept

    def _needed(self) -> dict[Hashable, Any]:
        """The columns in which a row must have a value, as a message names them."""
        needed: dict[Hashable, Any] = {}
        for formula in [*self.formulas, self.variance_formula]:
            if formula is not None:
                needed |= {column.name: column.values for column in formula.columns.values()}
        if self.sites:
            needed.update(zip(self.sites.names, self.sites.values.T, strict=True))
        needed |= {
            "weights=": self.weights,
            "nugget=": self.nugget,
            "groups=": self.groups,
            "survey=": self.survey_labels,
            "site=": self.site_labels,
        }
        return {name: values for name, values in needed.items() if values is not None}


def read_given(texts: list[str], data: Any, arguments: RowArguments, notices: Notices) -> GivenRows:
    table = Table(data)
    sites = read_sites(arguments.coords, table, arguments.lonlat)
    read_formula = _formula_reader(table, arguments, notices)
    survey_labels = read_survey_labels(arguments, table, sites)
    survey = None if survey_labels is None else survey_labels.name
    has_row_weights = np.ndim(arguments.weights) != 2
    return GivenRows(
        table=table,
        formulas=[read_formula(text, survey=survey) for text in texts],
        variance_formula=_variance_formula(arguments.variance, texts[0], read_formula),
        sites=sites,
        weights=read_variances(arguments.weights, table, "weights") if has_row_weights else None,
        nugget=read_nugget(arguments.nugget, table),
        groups=read_labels(arguments.groups, table, "groups"),
        survey_labels=survey_labels,
        site_labels=read_site_labels(arguments.site, table, sites),
    )


def _formula_reader(
    table: Table, arguments: RowArguments, notices: Notices
) -> Callable[..., Formula]:
    """Formulas see the caller's variables, and their dot skips the columns that arguments name."""
    caller = find_caller().frame
    scope = ChainMap(dict(caller.f_locals), caller.f_globals)
    named = list(arguments.named_columns)
    for labels in (arguments.survey, arguments.site, arguments.groups):
        named += listed_columns(labels, table)
    reserved = [table.find(name) for name in named]
    return partial(Formula, table=table, scope=scope, reserved=reserved, notices=notices)


def _variance_formula(
    variance: Any, text: str, read_formula: Callable[..., Formula]
) -> Formula | None:
    """The terms of `variance`, under the response of the formula `text`."""
    if not (isinstance(variance, str) and variance.lstrip().startswith("~")):
        return None
    try:
        return read_formula(f"{split(text).left} {variance}")
    except ValueError as error:
        raise ValueError(f"variance={variance!r} could not be read: {error}") from None
