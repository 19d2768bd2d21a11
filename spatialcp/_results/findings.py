"""The records that results objects present."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from spatialcp._covariance.matern import Matern
from spatialcp._estimators.sensitivity import Sensitivity
from spatialcp._fitting.variogram_table import SeenNoise
from spatialcp._formula.formula import Formula
from spatialcp._learners.coefficients import Coefficients
from spatialcp._learners.fitted import FittedModel
from spatialcp._maps.map import Map
from spatialcp._notices import Notices
from spatialcp._scoring import HeldOut, Score, Scorer
from spatialcp._sites.sites import Sites
from spatialcp._storage import Deferred, stored_record
from spatialcp._typing import Array


@stored_record("context")
class Context:
    """What the models of one call have in common. docs/format.rst describes the fields."""

    n_given: int
    n_train: int
    n_test: int
    n_surveys: int
    index: pd.Index
    response: Array
    sites: Sites | None
    surveys: Array | None  # each row's, in a long table
    family: str
    event: str | None
    has_single_trials: bool
    weighted: bool

    noise_kind: str
    noise_source: str  # as in `Noise.source`
    matern: Matern | None
    approximate: bool
    nuggets: Array | None  # if they differ between rows
    noise_residuals: Array
    trend: Array | None  # that they are from, unless they are changes between surveys
    whitened: Array | None  # unless the Matérn can supply them
    seen: SeenNoise | None

    method: str
    seed: int
    rank_by: str
    skewed: bool
    interval_df: float
    variances: dict[str, float]  # of the response, by measure of error
    scorer: Scorer  # of `Findings.held_out`
    fold_counts: dict[str, int]
    fold_maps: dict[str, pd.Categorical]

    n_copies: int = 0  # rows that repeat another, if they drove the fitted nugget to about 0
    is_cov_given: bool = False  # as anything but "reml", which rules out replicate=

    @property
    def is_of_changes(self) -> bool:
        """Whether the Matérn describes what changes between surveys, and not the response."""
        return self.noise_source == "changes"

    def mapped_sites(self) -> Sites:
        if self.sites is None:
            raise ValueError("This needs the sites, but coords=None. Give coords.")
        return self.sites


@stored_record("formula text")
class FormulaText:
    """What a summary says of a formula. `columns` are those of its terms."""

    text: str
    response_name: str
    response_is_transformed: bool
    columns: list[str]


@stored_record("setting")
class Setting:
    """One point of a grid that was tuned. In `shown`, values other than numbers are text."""

    values: Deferred[dict[str, Any]]
    shown: dict[str, Any]


@stored_record("findings")
class Findings:
    """What was learnt about one model. docs/format.rst describes the fields."""

    context: Context
    name: str
    formula: FormulaText
    setting: Setting | None
    notices: Notices

    # Only predictions of new rows need these.
    model: Deferred[FittedModel]
    terms: Deferred[Formula]

    mse: float
    se: float
    mc_se: float
    train_mse: float
    df: float  # the trace of the fit's Jacobian, where that is known
    df_eff: float
    n_draws: int
    alpha: float | None  # None if it needed no refits
    refit: str
    sensitivity: Sensitivity
    diff_errors: dict[str, float]  # of its difference from the call's best model, by measure

    predictions: Array
    coefficients: Coefficients | None
    scores: dict[str, Score]  # by scheme
    held_out: Mapping[str, HeldOut]
    repeat_score: tuple[Score, int] | None
    map: Map | None

    @property
    def diff_se(self) -> float:
        return self.diff_errors[self.context.rank_by]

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
        variance = self.context.variances[measure]
        if measure == "map" and self.map and self.map.variance:
            variance = self.map.variance
        return float(1 - mse / variance) if variance else math.nan

    def score_by(self, measure: str) -> Score:
        if measure == "gencp":
            return Score(self.mse, self.se)
        if measure == "map" and self.map:
            return Score(self.map.mse, self.map.se)
        return self.scores[measure]

    def error_by(self, measure: str) -> float:
        return self.score_by(measure).mse

    def fitted_model(self) -> FittedModel:
        return self.model.open(f"The model {self.name!r}")
