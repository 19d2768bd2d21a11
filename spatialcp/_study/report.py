"""Gather what a study found into the records that results present."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcp._checks import check_choice
from spatialcp._covariance import layout_of, parameters_of, record_of
from spatialcp._estimators import Estimate, Target
from spatialcp._estimators.sensitivity import sensitivity_of
from spatialcp._fitting.checking import SIMULATIONS, Seen, rows_to_show
from spatialcp._inputs import Inputs
from spatialcp._linalg import Diagonal, inner, linear_factors
from spatialcp._maps.mapper import MapEstimate, map_difference_error
from spatialcp._models.candidate import Candidate
from spatialcp._models.coefficients import read_coefficients, read_glm_coefficients
from spatialcp._noise import Noise, RepeatNoise
from spatialcp._notices import Notices, listed
from spatialcp._results.findings import Context, Findings
from spatialcp._scoring import least_error, one_fold
from spatialcp._study import cautions
from spatialcp._study.assessment import Assessment
from spatialcp._study.settings import Settings
from spatialcp._surveys import SurveyDesign
from spatialcp._typing import Array
from spatialcp.cv._schemes import UNREPORTED, Fold, Folds

_MOST_MAPPED_FOLDS = 10  # as many as there are markers


def context_of(
    surveys: SurveyDesign, noise: Noise, folds: Folds, settings: Settings, of_first_model: Array
) -> Context:
    inputs, weights = surveys.inputs, surveys.inputs.weights
    weights = weights if weights is None or weights.ndim == 1 else weights.diagonal().copy()
    response = inputs.with_offset(inputs.response)
    residuals = _noise_residuals(inputs, noise, of_first_model)
    layout, matern = noise.layout, noise.matern
    nuggets = layout.nuggets(parameters_of(matern)) if layout and matern else None
    whitened = trend = None
    if residuals is not None and not isinstance(noise, RepeatNoise):
        trend = inputs.response / noise.units - residuals
    if noise.matern is None and residuals is not None:
        whitened = noise.total.factorised.whiten(residuals[:, None])[:, 0]
    return Context(
        n_given=len(inputs.table),
        index=inputs.index,
        response=response,
        variances=_variances(surveys, response, folds),
        family=surveys.family.name,
        event=inputs.event,
        has_single_trials=surveys.family.classifies and inputs.trials.min() == 1,
        trend=trend,
        scorer=replace(surveys.scorer, response=response, weights=weights),
        n_train=len(inputs.train),
        n_test=len(inputs.test),
        weighted=inputs.weights is not None,
        sites=inputs.sites,
        noise_kind=noise.kind,
        matern=noise.matern,
        nuggets=nuggets if nuggets is not None and np.ptp(nuggets) else None,
        approximate=noise.approximate,
        skewed=noise.is_skewed,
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
    inputs, scorer = surveys.inputs, replace(surveys.scorer, response=response)
    tested = {"training": [inputs.train], "split": [inputs.test]}
    tested |= {name: [fold.test for fold in scheme] for name, scheme in folds.items()}
    among = float(surveys.loss.theta.diagonal @ scorer.among_trials)
    found = {"gencp": least_error(lambda c: surveys.loss(response - c) + among, response)}
    found["map"] = float(response.var() + scorer.among_trials.mean())
    found |= {name: scorer.variance(parts) for name, parts in tested.items()}
    offset, on_repeats = response - inputs.response, surveys.repeat_score
    found["replicate"] = least_error(lambda c: on_repeats(c - offset)[0].mse, response)
    return found


def _noise_residuals(inputs: Inputs, noise: Noise, of_first_model: Array) -> Array | None:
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
    simulated = problem.unit * likelihood.simulated_residuals(SIMULATIONS)[rows]
    values = noise.fit.residuals[problem.kept[rows]]
    shown = problem.sample.subset(rows)
    drivers = layout.subset(shown.rows).drivers
    return Seen(replace(shown.layout, drivers=drivers), values, simulated.astype(np.float32))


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


def _degrees_of_freedom(estimate: Estimate, target: Target, inputs: Inputs) -> tuple[float, float]:
    """The trace of the Jacobian, and the penalty in units of the mean fresh variance.

    They are the same only if every row counts alike, and has like noise of its own.
    """
    jacobian, noise, fresh = estimate.jacobian, target.noise, target.fresh_variance
    in_units = len(inputs.test) * estimate.penalty / fresh if fresh else np.nan
    parts = noise.spread, target.loss.theta
    is_even = all(isinstance(p, Diagonal) and not np.ptp(p.diagonal) for p in parts)
    df = in_units if is_even else np.nan
    if jacobian.draws is None:
        df = inner(jacobian.left, jacobian.right)
    return df, df if isinstance(noise, RepeatNoise) else in_units


def findings_of(
    candidate: Candidate,
    assessment: Assessment,
    surveys: SurveyDesign,
    context: Context,
    notices: Notices,
) -> Findings:
    estimate, refits, target = assessment.estimate, assessment.refits, assessment.target
    inputs, family, scorer = candidate.inputs, candidate.family, surveys.scorer
    held_out = {name: held for name, held in assessment.held_out.items() if name != UNREPORTED}
    scores = {name: scorer.score(held) for name, held in held_out.items()}
    if (offset := inputs.offset) is not None:
        for name, held in held_out.items():
            held_out[name] = held._replace(predictions=held.predictions + offset[held.rows])
    cautions.check_fit(assessment, scores, inputs, notices)
    fit, coefficients = (assessment.learner, assessment.fitted, assessment.predictions), None
    if family.link_name:
        coefficients = read_glm_coefficients(*fit, candidate, target.noise)
        if coefficients and not np.isnan(coefficients.errors).all():
            cautions.check_separation(assessment, family, inputs.train, notices)
    if coefficients is None and candidate.design.offset is None:
        coefficients = read_coefficients(*fit, inputs.train, target.noise)
    if coefficients and np.isnan(coefficients.values).any():
        aliased = np.array(coefficients.names)[np.isnan(coefficients.values)]
        notices.warn(
            "Some columns are collinear with earlier ones and get no coefficient: "
            f"{listed(aliased)}. Predictions are unaffected; drop them from the formula."
        )
    repeat_score = surveys.repeat_score(assessment.predictions)
    df, df_eff = _degrees_of_freedom(estimate, target, inputs)
    return Findings(
        context=replace(context, skewed=True) if assessment.note else context,
        name=candidate.name,
        formula=inputs.formulas[candidate.formula],
        fitted=assessment.fitted,
        predictions=inputs.with_offset(assessment.predictions),
        mse=estimate.value,
        se=assessment.error,
        mc_se=float(np.sqrt(estimate.monte_carlo_variance)),
        train_mse=scorer.score(one_fold(inputs.train, assessment.predictions)).mse,
        df=df,
        df_eff=df_eff,
        n_draws=len(refits) if refits else 0,
        alpha=refits.perturbations.alpha if refits else None,
        refit="y" if refits and refits.refits_on_y else "w",
        scores=scores,
        held_out=held_out,
        repeat_score=repeat_score if repeat_score[1] else None,
        sensitivity=sensitivity_of(estimate, target),
        coefficients=coefficients,
        notices=notices,
        params=candidate.params,
    )


def check_rank_by(rank_by: str, schemes: list[str], why_no_map: str | None) -> None:
    if isinstance(rank_by, str) and rank_by == "map" and why_no_map and rank_by not in schemes:
        raise ValueError(
            f"rank_by='map', but there is no map: {why_no_map}. Give predict_at with the "
            "coordinates and the formula's columns, and a Matérn covariance."
        )
    check_choice("rank_by", rank_by, ["gencp", "map", *schemes])


def difference_errors(
    rank_by: str, assessments: list[Assessment], maps: list[MapEstimate], surveys: SurveyDesign
) -> dict[str, list[float]]:
    """By `rank_by` and, given a map, both for these sites and for that."""
    found = {}
    if rank_by == "gencp" or maps:
        best = min((each.estimate for each in assessments), key=lambda estimate: estimate.value)
        found["gencp"] = [
            0.0 if a.estimate is best else surveys.difference_error(a.estimate, best, a.target)
            for a in assessments
        ]
    if maps:
        best_map = min(maps, key=lambda estimate: estimate.value)
        found["map"] = [map_difference_error(each, best_map) for each in maps]
    if rank_by not in found:
        held_out = [each.held_out[rank_by] for each in assessments]
        leader = min(held_out, key=lambda held: surveys.scorer.score(held).mse)
        found[rank_by] = [surveys.scorer.difference_error(held, leader) for held in held_out]
    return found
