"""Gather what a study found into the records that results present."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcp._covariance.layout import layout_of
from spatialcp._covariance.matern import parameters_of, record_of
from spatialcp._estimators.sensitivity import sensitivity_of
from spatialcp._estimators.target import Loss
from spatialcp._fitting.checking import SIMULATIONS, Seen, rows_to_show
from spatialcp._inputs.gather import Inputs
from spatialcp._linalg.least_squares import linear_factors
from spatialcp._models.catalogue import Candidate
from spatialcp._models.coefficients import read_coefficients, read_glm_coefficients
from spatialcp._noise.discrete import DiscreteNoise
from spatialcp._noise.fresh import Noise
from spatialcp._noise.repeats import RepeatNoise
from spatialcp._notices import Notices, listed
from spatialcp._results.findings import Context, Findings
from spatialcp._results.wording import HEAVY_TAILS
from spatialcp._study import cautions
from spatialcp._study.assessment import Assessment
from spatialcp._study.response_cautions import check_separation
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._schemes import Fold
from spatialcp.cv._scoring import Score, score_folds

_MOST_MAPPED_FOLDS = 10


def context_of(
    inputs: Inputs,
    noise: Noise,
    folds: dict[str, list[Fold]],
    settings: Settings,
    of_first_model: Array,
    df: float,
) -> Context:
    residuals = _noise_residuals(inputs, noise, of_first_model)
    nuggets = (
        noise.layout.nuggets(parameters_of(noise.matern)) if noise.layout and noise.matern else None
    )
    whitened = None
    if noise.matern is None and residuals is not None:
        whitened = noise.total.factorised.whiten(residuals[:, None])[:, 0]
    return Context(
        n_given=inputs.n_given,
        index=inputs.index,
        response=inputs.unshifted(inputs.response),
        variance=_variance(inputs),
        family=inputs.family,
        event=inputs.event,
        has_single_trials=inputs.trials is not None and inputs.trials.min() == 1,
        trend=None
        if residuals is None or inputs.measured
        else _per_unit(inputs, noise) - residuals,
        n_train=len(inputs.train),
        n_test=len(inputs.test),
        weighted=inputs.weights is not None,
        sites=inputs.sites,
        noise_kind=noise.kind,
        matern=noise.matern,
        nuggets=nuggets if nuggets is not None and np.ptp(nuggets) else None,
        approximate=noise.approximate,
        skewed=inputs.measured is not None
        or inputs.family != "gaussian"
        or (
            noise.parameter_covariance is not None
            and (noise.kind != "shared" or noise.kurtosis > HEAVY_TAILS)
        ),
        seen=_seen(inputs, noise, residuals),
        noise_residuals=residuals,
        whitened=whitened,
        fold_counts={name: len(scheme) for name, scheme in folds.items()},
        fold_maps={name: _fold_map(scheme, len(inputs)) for name, scheme in folds.items()},
        method=settings.method,
        seed=settings.seed,
        interval_df=df,
        rank_by=settings.rank_by,
        n_surveys=inputs.measured.n_surveys if inputs.measured else 1,
        surveys=inputs.measured.surveys if inputs.measured and inputs.is_long else None,
    )


def _variance(inputs: Inputs) -> float:
    """The error of the best constant, on the rows that are scored."""
    loss = Loss.over(inputs.test, inputs.loss_weights, len(inputs))
    response = inputs.unshifted(inputs.response)
    weights = loss.theta.diagonal
    mean = weights @ response / weights.sum()
    return loss(inputs.misses(mean + inputs.response - response))


def _per_unit(inputs: Inputs, noise: Noise) -> Array:
    return inputs.response / noise.units if isinstance(noise, DiscreteNoise) else inputs.response


def _noise_residuals(inputs: Inputs, noise: Noise, of_first_model: Array) -> Array | None:
    """The response less its trend, which a flexible model's own residuals understate."""
    if isinstance(noise, RepeatNoise):
        return noise.changes.deviations[: len(inputs)]
    if noise.fit:
        return noise.fit.residuals
    design = inputs.designs[0].matrix
    if record_of(noise.matern).method == "variogram" or 3 * design.shape[1] > len(design):
        return of_first_model
    values = _per_unit(inputs, noise)
    return np.asarray(values - linear_factors(design, design, True).apply(values))


def _seen(inputs: Inputs, noise: Noise, residuals: Array | None) -> Seen | None:
    if inputs.sites is None:
        return None
    layout = noise.layout or layout_of(inputs.sites, np.ones(len(inputs)))
    if noise.fit is None:
        assert residuals is not None
        rows = np.flatnonzero(~np.isnan(residuals))
        rows = rows[rows_to_show(layout.subset(rows))]
        return Seen(layout.subset(rows), residuals[rows])
    problem, likelihood = noise.fit.problem, noise.fit.likelihood
    rows = rows_to_show(problem.layout)
    simulated = (problem.unit * likelihood.simulated_residuals(SIMULATIONS)[rows]).astype(
        np.float32
    )
    values = noise.fit.residuals[problem.kept[rows]]
    shown = problem.sample.subset(rows)
    drivers = layout.subset(shown.rows).drivers
    return Seen(replace(shown.layout, drivers=drivers), values, simulated)


def _fold_map(folds: list[Fold], n: int) -> pd.Categorical:
    """Each row's fold; if the folds are many or overlap, its role in one of them."""
    codes = np.full(n, -1)
    tested = np.concatenate([fold.test for fold in folds])
    if len(folds) <= _MOST_MAPPED_FOLDS and np.bincount(tested).max() == 1:
        for number, fold in enumerate(folds):
            codes[fold.test] = number
        return pd.Categorical.from_codes(codes, [f"fold {k + 1}" for k in range(len(folds))])
    example = folds[len(folds) // 2]
    codes[example.train], codes[example.test] = 0, 1
    return pd.Categorical.from_codes(codes, pd.Index(["training", "held out"]))


def findings_of(
    candidate: Candidate, assessment: Assessment, context: Context, notices: Notices
) -> Findings:
    estimate, refits, target = assessment.estimate, assessment.refits, assessment.target
    inputs = candidate.inputs
    cautions.check_model(assessment, inputs, notices)
    fit = assessment.learner, assessment.fitted, assessment.predictions
    coefficients = None
    if isinstance(target.noise, DiscreteNoise):
        coefficients = read_glm_coefficients(*fit, inputs, target.noise)
        check_separation(assessment, inputs, coefficients, notices)
    if coefficients is None and candidate.design.offset is None:
        coefficients = read_coefficients(*fit, inputs.train, target.noise)
    if coefficients and np.isnan(coefficients.values).any():
        aliased = np.array(coefficients.names)[np.isnan(coefficients.values)]
        notices.warn(
            "Some columns are collinear with earlier ones and get no coefficient: "
            f"{listed(aliased)}. Predictions are unaffected; drop them from the formula."
        )
    fresh = target.fresh_variance
    return Findings(
        context=context,
        name=candidate.name,
        formula=inputs.formulas[candidate.formula],
        fitted=assessment.fitted,
        predictions=inputs.unshifted(assessment.predictions),
        mse=estimate.value,
        se=assessment.error,
        mc_se=float(np.sqrt(estimate.monte_carlo_variance)),
        train_mse=Loss.over(inputs.train, inputs.weights_over(inputs.train), len(inputs))(
            inputs.misses(assessment.predictions)
        ),
        df_eff=len(inputs.test) * estimate.penalty / fresh if fresh else np.nan,
        n_draws=len(refits) if refits else 0,
        alpha=refits.perturbations.alpha if refits else None,
        refit="y" if refits and refits.refits_on_y else "w",
        scores=assessment.scores,
        repeat_score=_repeat_score(inputs, assessment.predictions),
        sensitivity=sensitivity_of(estimate, target),
        coefficients=coefficients,
        notices=notices,
        params=candidate.params,
    )


def _repeat_score(inputs: Inputs, predictions: Array) -> tuple[Score, int] | None:
    """The fit's error on the repeats themselves, and how many test rows have one."""
    if inputs.repeats is None or (inputs.weights is not None and inputs.weights.ndim == 2):
        return None
    rows = inputs.test[~np.isnan(inputs.repeats[inputs.test]).all(axis=1)]
    if not len(rows):
        return None
    errors = np.sqrt(np.nanmean((inputs.repeats[rows] - predictions[rows, None]) ** 2, axis=1))
    return score_folds([rows], [errors], inputs.weights), len(rows)
