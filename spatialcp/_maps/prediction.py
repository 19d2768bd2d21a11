"""Predict new rows from a stored fit."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._families import Family
from spatialcp._inputs import Formula, NewRows, Sites, Table
from spatialcp._models.learner import Fitted, UsesSites
from spatialcp._notices import Notices
from spatialcp._progress import stage


def predict(
    newdata: Any, formula: Formula, fitted: Fitted, sites: Sites | None, family: Family
) -> pd.Series:
    reader, notices = NewRows([formula], sites, "newdata"), Notices()
    table, placed = reader.screened(Table(newdata, "newdata")), None
    is_placed = table.geometry_columns or table.index.nlevels > 1
    lacks_terms = any(table.find(name) is None for name in formula.trained)
    if sites and (isinstance(fitted.estimator, UsesSites) or (lacks_terms and is_placed)):
        if not is_placed:
            table.columns(sites.names, "coords")  # refuses to guess which they are
        places = reader.places(table.frame)
        table, placed = places.table, places.sites
        table.columns(sites.names, "coords")
        reader.check_positions(placed, notices)
    rows, predictions = reader.rows(table, placed, False), np.full(len(table), np.nan)
    for design in rows.designs:
        with stage("Predicting", " places", "auto", len(design.matrix)):
            predictions[rows.complete] = fitted.predict(design)
        if not family.link_name and design.offset is not None:
            predictions[rows.complete] += design.offset
    if not rows.complete.all():
        notices.warn(
            f"{(~rows.complete).sum():,} of {len(table):,} rows of newdata have missing values "
            f"and are predicted as NaN {reader.why_left_out(table.index[~rows.complete])} Fill "
            "them in to get predictions."
        )
    reader.warn_of_wild_values(notices)
    return pd.Series(predictions, table.index, name="predicted")
