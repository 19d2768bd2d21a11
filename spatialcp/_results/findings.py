"""The records that results objects present."""

import math
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._covariance.matern import Matern
from spatialcp._estimators.sensitivity import Sensitivity
from spatialcp._families import FAMILIES
from spatialcp._fitting.variogram_table import Seen
from spatialcp._formula.formula import Formula
from spatialcp._inputs.new_rows import NewRows
from spatialcp._learners.coefficients import Coefficients
from spatialcp._learners.fitted import FittedModel, UsesSites
from spatialcp._maps.map import Map
from spatialcp._notices import Notices
from spatialcp._progress import stage
from spatialcp._scoring import HeldOut, Score, Scorer
from spatialcp._sites.sites import Sites
from spatialcp._storage import stored_record
from spatialcp._tables.table import Table
from spatialcp._typing import Array


@stored_record("context")
class Context:
    """What the models of one call have in common."""

    n_given: int
    index: pd.Index
    response: Array
    n_train: int
    n_test: int
    weighted: bool
    sites: Sites | None
    noise_kind: str
    matern: Matern | None
    nuggets: Array | None  # if they differ between rows
    approximate: bool
    skewed: bool
    seen: Seen | None
    noise_residuals: Array | None
    whitened: Array | None  # unless the Matérn can supply them
    fold_counts: dict[str, int]
    fold_maps: dict[str, pd.Categorical]
    method: str
    seed: int
    interval_df: float = math.inf
    rank_by: str = "gencp"
    n_surveys: int = 1
    surveys: Array | None = None  # each row's, in a long table
    variance: float | None = None  # in place of `variances`, in older results
    family: str = "gaussian"
    event: str | None = None
    has_single_trials: bool = False
    trend: Array | None = None  # that `noise_residuals` are from
    scorer: Scorer | None = None  # of `Findings.held_out`
    variances: dict[str, float] | None = None  # of the response, by measure of error

    @property
    def is_of_changes(self) -> bool:
        """Whether the Matérn describes what changes between surveys, and not the response."""
        return self.n_surveys > 1 and not FAMILIES[self.family].has_own_variance

    def mapped_sites(self) -> Sites:
        if self.sites is None:
            raise ValueError("This needs the sites, but coords=None. Give coords.")
        return self.sites


@stored_record("findings")
class Findings:
    """What was learnt about one model. `alpha` is None if it needed no refits."""

    context: Context
    name: str
    formula: Formula
    fitted: FittedModel
    predictions: Array
    mse: float
    se: float
    mc_se: float
    train_mse: float
    df_eff: float
    n_draws: int
    alpha: float | None
    refit: str
    scores: dict[str, Score]
    repeat_score: tuple[Score, int] | None
    sensitivity: Sensitivity
    coefficients: Coefficients | None
    notices: Notices
    diff_se: float = 0.0  # of its difference from the best model of the call
    map: Map | None = None
    params: dict[str, Any] | None = None  # the setting, if it was tuned
    held_out: dict[str, HeldOut] | None = None  # by scheme; formats 1 and 2 lack it
    diff_errors: dict[str, float] | None = None  # the same, by each measure that has one
    df: float = math.nan  # the trace of the fit's Jacobian, where that is known

    @property
    def mse_range(self) -> tuple[float, float] | None:
        context = self.context
        highest = self.sensitivity.highest
        if highest is None or context.n_surveys > 1:
            return None
        is_whole = context.n_train == context.n_test == len(context.index)
        lowest = self.train_mse if is_whole else self.sensitivity.base
        return float(min(lowest, self.mse)), float(max(highest, self.mse))

    def r_squared(self, mse: float, measure: str = "gencp") -> float:
        context = self.context
        of_older_result = context.variance or context.response.var()
        variance = (context.variances or {}).get(measure, of_older_result)
        if measure == "map" and self.map:
            variance = self.map.variance or variance
        return float(1 - mse / (variance or math.nan))

    def error_by(self, rank_by: str) -> float:
        if rank_by == "map" and self.map:
            return self.map.mse
        return self.mse if rank_by == "gencp" else self.scores[rank_by].mse

    def predict(self, newdata: Any) -> pd.Series:
        fitted = self.fitted
        sites = self.context.sites
        reader = NewRows([self.formula], sites, "newdata")
        notices = Notices()
        table = reader.screened(Table(newdata, "newdata"))
        placed = None
        is_placed = table.geometry_columns or table.index.nlevels > 1
        lacks_terms = any(table.find(name) is None for name in self.formula.trained)
        if sites and (isinstance(fitted.estimator, UsesSites) or (lacks_terms and is_placed)):
            if not is_placed:
                table.columns(sites.names, "coords")  # refuses to guess which they are
            places = reader.places(table.frame)
            table = places.table
            placed = places.sites
            table.columns(sites.names, "coords")
            reader.check_positions(placed, notices)
        rows = reader.rows(table, placed, False)
        predictions = np.full(len(table), np.nan)
        for design in rows.designs:
            with stage("Predicting", " places", "auto", len(design.matrix)):
                predictions[rows.complete] = fitted.predict(design)
            if not FAMILIES[self.context.family].link_name and design.offset is not None:
                predictions[rows.complete] += design.offset
        if not rows.complete.all():
            notices.warn(
                f"{(~rows.complete).sum():,} of {len(table):,} rows of newdata have missing values "
                f"and are predicted as NaN {reader.why_left_out(table.index[~rows.complete])} Fill "
                "them in to get predictions."
            )
        reader.warn_of_wild_values(notices)
        return pd.Series(predictions, table.index, name="predicted")
