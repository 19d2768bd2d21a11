"""The steps that gencp and compare share, from checked arguments to findings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._api import cautions
from spatialcp._api.assessment import Assessment, Assessor
from spatialcp._api.noise import NoiseBuilder, NoiseModel
from spatialcp._api.settings import NoiseSettings, RunSettings
from spatialcp._covariance.variogram import MOST_ROWS
from spatialcp._estimators.loss import Loss
from spatialcp._estimators.sensitivity import sensitivity_of
from spatialcp._estimators.target import Target
from spatialcp._geometry import informative_subset
from spatialcp._inputs.survey import RowArguments, Survey, read_survey
from spatialcp._models.catalogue import Candidate
from spatialcp._models.coefficients import read_coefficients
from spatialcp._notices import Notices, listed
from spatialcp._progress import stage
from spatialcp._results.findings import Findings, Setting
from spatialcp._typing import Array
from spatialcp.cv._schemes import Fold, Schemes
from spatialcp.cv._scoring import Score, score_folds

_MOST_MAPPED_FOLDS = 10


@dataclass(frozen=True)
class Study:
    target: Target
    assessments: list[Assessment]
    findings: list[Findings]
    notices: Notices


def run_study(
    formulas: list[str],
    models: list[tuple[str, Any, int]],
    data: Any,
    rows: RowArguments,
    cv: Any,
    noise_settings: NoiseSettings,
    settings: RunSettings,
) -> Study:
    """`models` holds each one's name, the model, and the position of its formula."""
    notices = Notices()
    survey = read_survey(formulas, data, rows, notices)
    candidates = [Candidate(*model, survey, settings.seed, settings.refit) for model in models]
    for candidate in candidates:
        candidate.check()
    if settings.is_printed_form:
        if noise_settings.approximation == "vecchia":
            raise ValueError(
                f"method={settings.method!r} needs the dense covariance, but "
                "approximation='vecchia'. Use method='auto'."
            )
        noise_settings = replace(noise_settings, approximation="dense")
    noise_settings.is_dense(len(survey))  # refuses what cannot fit
    schemes = Schemes(cv, survey, settings.seed)
    schemes.warn_of_idle_arguments(notices)

    with stage("Fitting the covariance", " steps", settings.progress):
        model = NoiseBuilder(survey, noise_settings).build(candidates[0])
    if noise_settings.noise_is_stated and model.kind == "replicate":
        notices.warn(
            f"noise={noise_settings.noise!r} is ignored, because replicate= shows which "
            "noise is drawn afresh. Leave out one of them."
        )
    cautions.check_noise(model, survey, notices)
    cautions.check_response(survey, model, notices)
    folds = schemes.folds(model.matern.range if model.matern else None)
    cautions.check_folds(folds, survey, notices)

    loss = Loss.over(survey.test, survey.weights, len(survey))
    target = Target(survey.response, model.noise, loss)
    with stage("Fitting models", " fits", settings.progress):
        assessments = Assessor(survey, candidates, target, settings).run(folds)
        cautions.check_nugget(model, survey, [a.estimate for a in assessments], notices)
        setting = _setting(survey, model, folds, settings, assessments[0].predictions)
        findings = [
            _findings(assessment, survey, model, target, setting, notices.copy())
            for assessment in assessments
        ]
    for found in findings:
        notices.absorb(found.notices)
    return Study(target, assessments, findings, notices)


def _setting(
    survey: Survey,
    model: NoiseModel,
    folds: dict[str, list[Fold]],
    settings: RunSettings,
    predictions: Array,
) -> Setting:
    return Setting(
        n_given=survey.n_given,
        index=survey.index,
        response=survey.response,
        n_train=len(survey.train),
        n_test=len(survey.test),
        weighted=survey.weights is not None,
        sites=survey.sites,
        noise_kind=model.kind,
        matern=model.matern,
        nugget_varies=survey.nugget is not None and bool(np.ptp(survey.nugget)),
        approximate=model.noise.approximate,
        skewed=model.kind != "shared" and model.noise.parameter_covariance is not None,
        variogram_data=_variogram_data(survey, model, predictions),
        fold_counts={name: len(scheme) for name, scheme in folds.items()},
        fold_maps={name: _fold_map(scheme, len(survey)) for name, scheme in folds.items()},
        method=settings.method,
        seed=settings.seed,
    )


def _variogram_data(
    survey: Survey, model: NoiseModel, predictions: Array
) -> tuple[Array, Array] | None:
    """Sites and values whose variogram the Matérn should match."""
    if survey.sites is None:
        return None
    points, values = survey.sites.points, survey.response - predictions
    if model.fit:
        layout, values = model.fit.sample.layout, model.fit.likelihood.noise_residuals()
        points, values = layout.points, values * model.fit.unit
        if layout.loadings is not None:
            # Only contrasts between the same surveys vary smoothly together.
            _, kinds = np.unique(layout.loadings, axis=0, return_inverse=True)
            commonest = kinds == np.bincount(kinds).argmax()
            points, values = points[commonest], values[commonest]
    rows = informative_subset(points, MOST_ROWS)
    return points[rows], values[rows]


def _fold_map(folds: list[Fold], n: int) -> pd.Categorical:
    """Each row's fold; if the folds are many or overlap, its role in one of them."""
    codes = np.full(n, -1)
    tested = np.concatenate([fold.test for fold in folds])
    if len(folds) <= _MOST_MAPPED_FOLDS and np.bincount(tested).max() == 1:
        for number, fold in enumerate(folds):
            codes[fold.test] = number
        return pd.Categorical.from_codes(
            codes, pd.Index([f"fold {k + 1}" for k in range(len(folds))])
        )
    example = folds[len(folds) // 2]
    codes[example.train], codes[example.test] = 0, 1
    return pd.Categorical.from_codes(codes, pd.Index(["training", "held out"]))


def _findings(
    assessment: Assessment,
    survey: Survey,
    model: NoiseModel,
    target: Target,
    setting: Setting,
    notices: Notices,
) -> Findings:
    estimate, learner, refits = (assessment.estimate, assessment.learner, assessment.refits)
    cautions.check_model(assessment, model, target, survey, notices)
    coefficients = read_coefficients(
        learner, assessment.fitted, assessment.predictions, survey.train, model.noise
    )
    if coefficients and np.isnan(coefficients.values).any():
        aliased = np.array(coefficients.names)[np.isnan(coefficients.values)]
        notices.warn(
            f"Some columns are collinear with earlier ones and get no coefficient: "
            f"{listed(aliased)}. Predictions are unaffected; drop them from the formula."
        )
    fresh = target.fresh_variance
    return Findings(
        setting=setting,
        name=assessment.candidate.name,
        formula=survey.formulas[assessment.candidate.formula],
        fitted=assessment.fitted,
        predictions=assessment.predictions,
        mse=estimate.value,
        se=assessment.error,
        mc_se=float(np.sqrt(estimate.monte_carlo_variance)),
        train_mse=Loss.over(survey.train, survey.weights, len(survey))(estimate.residuals),
        df_eff=len(survey.test) * estimate.penalty / fresh if fresh else np.nan,
        n_draws=assessment.n_draws,
        alpha=refits.alpha if refits else None,
        refit="y" if refits and refits.refits_on_y else "w",
        scores=assessment.scores,
        repeat_score=_repeat_score(survey, assessment.predictions),
        sensitivity=sensitivity_of(estimate, target),
        coefficients=coefficients,
        notices=notices,
    )


def _repeat_score(survey: Survey, predictions: Array) -> tuple[Score, int] | None:
    """The fit's error on the repeats themselves, and how many test rows have one."""
    if survey.repeats is None or (survey.weights is not None and survey.weights.ndim == 2):
        return None
    rows = survey.test[~np.isnan(survey.repeats[survey.test]).all(axis=1)]
    if not len(rows):
        return None
    errors = np.sqrt(np.nanmean((survey.repeats[rows] - predictions[rows, None]) ** 2, axis=1))
    return score_folds([rows], [errors], survey.weights), len(rows)
