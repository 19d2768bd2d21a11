"""Gather what the models of a call have in common."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcp._covariance.layout import Layout, layout_of
from spatialcp._covariance.matern import parameters_of, record_of
from spatialcp._fitting.fit import MaternFit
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
_FEWEST_ROWS_A_COLUMN = 3  # with fewer, a linear trend takes up much of the noise


def context_of(
    surveys: SurveyDesign,
    noise: Noise,
    folds: Folds,
    settings: Settings,
    first_residuals: Array,
    *,
    n_copies: int,
) -> Context:
    """`first_residuals` are those of the first model."""
    inputs = surveys.inputs
    response = inputs.with_offset(inputs.response)
    residuals = _noise_residuals(inputs, noise, first_residuals)
    trend = None
    if not isinstance(noise, RepeatNoise):
        trend = inputs.response / noise.units - residuals
    whitened = None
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
        scorer=replace(surveys.scorer, response=response, weights=_row_weights(inputs.weights)),
        n_train=len(inputs.train),
        n_test=len(inputs.test),
        weighted=inputs.weights is not None,
        sites=inputs.sites,
        noise_kind=noise.kind,
        noise_source=noise.source,
        matern=noise.matern,
        nuggets=_uneven_nuggets(noise),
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
        n_copies=n_copies,
        is_cov_given=not settings.covariance.fits_by_likelihood,
    )


def _row_weights(weights: Array | None) -> Array | None:
    """Of a matrix, only the diagonal is stored."""
    if weights is None or weights.ndim == 1:
        return weights
    return weights.diagonal().copy()


def _uneven_nuggets(noise: Noise) -> Array | None:
    if noise.on_rows is None:
        return None
    nuggets = noise.on_rows.layout.nuggets(parameters_of(noise.on_rows.matern))
    return nuggets if np.ptp(nuggets) else None


def _variances(surveys: SurveyDesign, response: Array, folds: Folds) -> dict[str, float]:
    """The error of the best constant by each measure: on its rows, and with its weights."""
    inputs = surveys.inputs
    scorer = replace(surveys.scorer, response=response)
    tested = {"training": [inputs.train], "split": [inputs.test]}
    tested |= {name: [fold.test for fold in scheme] for name, scheme in folds.items()}
    among = float(surveys.loss.theta.diagonal @ scorer.among_trials)
    offset = response - inputs.response

    def on_new_survey(constant: Array) -> float:
        return surveys.loss(response - constant) + among

    def on_repeats(constant: Array) -> float:
        score, _ = surveys.repeat_score(constant - offset)
        return score.mse

    return {
        "gencp": least_error(on_new_survey, response),
        "map": float(response.var() + scorer.among_trials.mean()),
        **{name: scorer.variance(parts) for name, parts in tested.items()},
        "replicate": least_error(on_repeats, response),
    }


def _noise_residuals(inputs: Inputs, noise: Noise, first_residuals: Array) -> Array:
    """The response less its trend, which a flexible model's own residuals understate."""
    if isinstance(noise, RepeatNoise):
        return noise.changes.deviations[: len(inputs)]
    if noise.fit:
        return noise.fit.residuals
    design = inputs.designs[0].matrix
    n_rows, n_columns = design.shape
    if record_of(noise.matern).method == "variogram" or n_rows < _FEWEST_ROWS_A_COLUMN * n_columns:
        return first_residuals
    values = inputs.response / noise.units
    return np.asarray(values - linear_factors(design, design, intercept=True).apply(values))


def _seen(inputs: Inputs, noise: Noise, residuals: Array) -> SeenNoise | None:
    if inputs.sites is None:
        return None
    if noise.on_rows:
        layout = noise.on_rows.layout
    else:
        layout = layout_of(inputs.sites, np.ones(len(inputs)))
    if noise.fit:
        return _seen_by_fit(noise.fit, layout)
    known = np.flatnonzero(~np.isnan(residuals))
    rows = known[rows_to_show(layout.subset(known))]
    return SeenNoise(layout.subset(rows), residuals[rows])


def _seen_by_fit(fit: MaternFit, layout: Layout) -> SeenNoise:
    """With residuals simulated from the fit, and detrended as the real ones were."""
    problem = fit.problem
    rows = rows_to_show(problem.layout)
    simulated = problem.unit * fit.likelihood.simulated_residuals(SIMULATIONS)[rows]
    values = fit.residuals[problem.kept[rows]]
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
