"""Predict new rows from a stored fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._families import Family
from spatialcp._inputs.formula import Formula
from spatialcp._inputs.places import absolute, read_places
from spatialcp._inputs.sites import Sites
from spatialcp._inputs.table import Table
from spatialcp._models.learner import Fitted, UsesSites
from spatialcp._notices import Notices
from spatialcp._progress import stage


def predict(
    newdata: Any, formula: Formula, fitted: Fitted, sites: Sites | None, family: Family
) -> pd.Series:
    table, points = Table(newdata, "newdata"), None
    if sites and isinstance(fitted.estimator, UsesSites):
        if not table.geometry_columns:
            table.columns(sites.names, "coords")  # refuses to guess which they are
        places = read_places(newdata, sites, "newdata", are_units=True)
        table, points = places.table, absolute(places, sites)
    has_terms, design = formula.design_for(table)
    complete = has_terms if points is None else has_terms & ~np.isnan(points).any(axis=1)
    predictions = np.full(len(table), np.nan)
    if complete.any():
        design = design.subset(complete[has_terms])
        design = replace(design, points=None if points is None else points[complete])
        with stage("Predicting", " places", "auto", len(design.matrix)):
            predictions[complete] = fitted.predict(design)
        if not family.link_name and design.offset is not None:
            predictions[complete] += design.offset
    if not complete.all():
        Notices().warn(
            f"{(~complete).sum():,} of {len(table):,} rows of newdata have missing values "
            "and are predicted as NaN. Fill them in to get predictions."
        )
    return pd.Series(predictions, table.index, name="predicted")
