"""Predict new rows from a result's model."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._families.base import FAMILIES
from spatialcp._formula.formula import Formula
from spatialcp._inputs.new_rows import NewRows
from spatialcp._learners.fitted import FittedModel, UsesSites
from spatialcp._notices import Notices
from spatialcp._progress import stage
from spatialcp._results.findings import Findings
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table


def predict(findings: Findings, newdata: Any) -> pd.Series:
    fitted = findings.fitted_model()
    formula = findings.terms.open(f"A function in formula={findings.formula.text!r}")
    sites = findings.context.sites
    reader = NewRows([formula], sites, "newdata")
    notices = Notices()
    table = reader.screened(Table(newdata, "newdata"))
    placed = None
    if sites and _needs_places(fitted, formula, table):
        table, placed = _with_places(table, reader, sites, notices)
    rows = reader.rows(table, placed, known_levels_only=False)
    predictions = np.full(len(table), np.nan)
    for design in rows.designs:
        with stage("Predicting", " places", "auto", len(design.matrix)):
            predictions[rows.complete] = fitted.predict(design)
        offset = FAMILIES[findings.context.family].added_offset(design.offset)
        if offset is not None:
            predictions[rows.complete] += offset
    incomplete = table.index[~rows.complete]
    if len(incomplete):
        notices.warn(
            f"{len(incomplete):,} of {len(table):,} rows of newdata have missing values and are "
            f"predicted as NaN {reader.why_left_out(incomplete)} Fill them in to get predictions."
        )
    reader.warn_of_wild_values(notices)
    return pd.Series(predictions, table.index, name="predicted")


def _with_places(
    table: Table, reader: NewRows, surveyed: Sites, notices: Notices
) -> tuple[Table, Sites]:
    """The table with the coordinates among its columns, and its rows' sites."""
    if not _is_placed(table):
        table.columns(surveyed.names, "coords")  # refuses to guess which they are
    places = reader.places(table.frame)
    places.table.columns(surveyed.names, "coords")
    reader.check_positions(places.sites, notices)
    return places.table, places.sites


def _is_placed(table: Table) -> bool:
    """Whether its geometry or its index may hold the coordinates."""
    return bool(table.geometry_columns) or table.index.nlevels > 1


def _needs_places(fitted: FittedModel, formula: Formula, table: Table) -> bool:
    if isinstance(fitted.estimator, UsesSites):
        return True
    return _is_placed(table) and any(table.find(name) is None for name in formula.trained)
