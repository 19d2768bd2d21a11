"""Gather what the models of a call have in common."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcp._covariance.layout import layout_of
from spatialcp._covariance.matern import parameters_of, record_of
from spatialcp._fitting.variogram_table import SIMULATIONS, SeenNoise, rows_to_show
from spatialcp._inputs.inputs import Inputs
from spatialcp._linalg.least_squares import linear_factors
from spatialcp._noise.changes import RepeatNoise
from spatialcp._noise.noise import Noise
from spatialcp._results.findings import Context
from spatialcp._scoring import least_error
from spatialcp._study.settings import Settings
from spatialcp._surveys.single import SurveyDesign
from spatialcp._typing import Array
from spatialcp.cv._folds import Fold, Folds

_MOST_MAPPED_FOLDS = 10  # as many as there are markers


def context_of(
    surveys: SurveyDesign, noise: Noise, folds: Folds, settings: Settings, of_first_model: Array
) -> Context:
    inputs = surveys.inputs
    weights = surveys.inputs.weights
    weights = weights if weights is None or weights.ndim == 1 else weights.diagonal().copy()
    response = inputs.with_offset(inputs.response)
    residuals = _noise_residuals(inputs, noise, of_first_model)
    layout = noise.on_rows.layout if noise.on_rows else None
    matern = noise.matern
    nuggets = layout.nuggets(parameters_of(matern)) if layout and matern else None
    whitened = trend = None
    if not isinstance(noise, RepeatNoise):
        trend = inputs.response / noise.units - residuals
    if noise.matern is None:
        whitened = noise.total.factorised.whiten(residuals[:, None])[:, 0]
    return Context(
        n_given=len(inputs.table),
        index=inputs.index,
        response=response,
        variances=_variances(surveys, response, folds),
        family=surveys.family.name,
        event=inputs.event,
        has_single_trials=bool(inputs.trials.min() == 1),
        trend=trend,
        scorer=replace(surveys.scorer, response=response, weights=weights),
        n_train=len(inputs.train),
        n_test=len(inputs.test),
        weighted=inputs.weights is not None,
        sites=inputs.sites,
        noise_kind=noise.kind,
        noise_source=noise.source,
        matern=noise.matern,
        nuggets=nuggets if nuggets is not None and np.ptp(nuggets) else None,
        approximate=noise.approximate,
        skewed=noise.uncertainty.is_skewed,
        seen=_seen(inputs, noise, residuals),
        noise_residuals=residuals,
        whitened=whitened,
        fold_counts={name: len(scheme) for name, scheme in folds.items()},
        fold_maps={name: _fold_map(scheme, len(inputs)) for name, scheme in folds.items()},
        method=settings.method,
        seed=settings.seed,
        interval_df=surveys.df,
        rank_by=settings.rank_by,
        n_surveys=surveys.n_surveys,
        surveys=inputs.measured.surveys if inputs.measured else None,
    )


def _variances(surveys: SurveyDesign, response: Array, folds: Folds) -> dict[str, float]:
    """The error of the best constant by each measure: on its rows, and with its weights."""
    inputs = surveys.inputs
    scorer = replace(surveys.scorer, response=response)
    tested = {"training": [inputs.train], "split": [inputs.test]}
    tested |= {name: [fold.test for fold in scheme] for name, scheme in folds.items()}
    among = float(surveys.loss.theta.diagonal @ scorer.among_trials)
    found = {"gencp": least_error(lambda c: surveys.loss(response - c) + among, response)}
    found["map"] = float(response.var() + scorer.among_trials.mean())
    found |= {name: scorer.variance(parts) for name, parts in tested.items()}
    offset = response - inputs.response
    on_repeats = surveys.repeat_score
    found["replicate"] = least_error(lambda c: on_repeats(c - offset)[0].mse, response)
    return found


def _noise_residuals(inputs: Inputs, noise: Noise, of_first_model: Array) -> Array:
    """The response less its trend, which a flexible model's own residuals understate."""
    if isinstance(noise, RepeatNoise):
        return noise.changes.deviations[: len(inputs)]
    if noise.fit:
        return noise.fit.residuals
    design = inputs.designs[0].matrix
    if record_of(noise.matern).method == "variogram" or 3 * design.shape[1] > len(design):
        return of_first_model
    values = inputs.response / noise.units
    return np.asarray(values - linear_factors(design, design, True).apply(values))


def _seen(inputs: Inputs, noise: Noise, residuals: Array) -> SeenNoise | None:
    if inputs.sites is None:
        return None
    layout = (
        noise.on_rows.layout if noise.on_rows else layout_of(inputs.sites, np.ones(len(inputs)))
    )
    if noise.fit is None:
        rows = np.flatnonzero(~np.isnan(residuals))
        rows = rows[rows_to_show(layout.subset(rows))]
        return SeenNoise(layout.subset(rows), residuals[rows])
    problem = noise.fit.problem
    likelihood = noise.fit.likelihood
    rows = rows_to_show(problem.layout)
    simulated = problem.unit * likelihood.simulated_residuals(SIMULATIONS)[rows]
    values = noise.fit.residuals[problem.kept[rows]]
    shown = problem.sample.subset(rows)
    drivers = layout.subset(shown.rows).drivers
    return SeenNoise(replace(shown.layout, drivers=drivers), values, simulated.astype(np.float32))


def _fold_map(folds: list[Fold], n: int) -> pd.Categorical:
    """Each row's fold; if the folds are many or overlap, its role in one of them."""
    codes = np.full(n, -1)
    tested = np.concatenate([fold.test for fold in folds])
    if len(folds) <= _MOST_MAPPED_FOLDS and np.bincount(tested).max() == 1:
        for number, fold in enumerate(folds):
            codes[fold.test] = number
        return pd.Categorical.from_codes(codes, [f"fold {k + 1}" for k in range(len(folds))])
    example = folds[len(folds) // 2]
    codes[example.train] = 0
    codes[example.test] = 1
    return pd.Categorical.from_codes(codes, pd.Index(["training", "held out"]))
