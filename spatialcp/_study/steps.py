"""The steps of each public call, from checked arguments to what was found."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from spatialcp._covariance.matern import Matern
from spatialcp._estimators.target import Target
from spatialcp._families.base import Family
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._inputs.gather import read_inputs
from spatialcp._maps.judge import Judge
from spatialcp._maps.mapper import MappedModel, Mapper
from spatialcp._maps.request import MapRequest, read_request
from spatialcp._models.candidate import Candidate, Entry, model_name
from spatialcp._models.catalogue import check_model, learner_of, offset_multiplies
from spatialcp._models.workers import Job, Workload
from spatialcp._noise.noise import Noise
from spatialcp._notices import Notices
from spatialcp._progress import advance, stage
from spatialcp._rasters.at_sites import data_with_bands
from spatialcp._rasters.raster import Raster, as_raster
from spatialcp._results.findings import Findings
from spatialcp._scoring import Score, noise_error, pooled
from spatialcp._study import cautions
from spatialcp._study.assessment import assess
from spatialcp._study.context import context_of
from spatialcp._study.findings import findings_of
from spatialcp._study.new_features import with_new_features
from spatialcp._study.ranking import check_rank_by, difference_errors
from spatialcp._study.settings import Settings
from spatialcp._surveys import survey_design_of
from spatialcp._surveys.single import SurveyDesign
from spatialcp._typing import Array
from spatialcp.cv._schemes import Schemes

_NO_MATERN = "cov is a matrix, not a Matérn"


def assess_models(
    formulas: list[str], entries: list[Entry], data: Any, settings: Settings
) -> list[Findings]:
    notices = Notices()
    surveys, candidates = _prepared(formulas, entries, data, settings, notices)
    inputs = surveys.inputs
    family = surveys.family
    has_matern = settings.covariance.has_matern
    for candidate in candidates:
        check_model(candidate, has_matern)
    schemes = Schemes(settings.cv, inputs, settings.seed)
    request = read_request(inputs, notices, settings.progress) if has_matern else _NO_MATERN
    why_no_map = request if isinstance(request, str) else None
    check_rank_by(settings.rank_by, schemes.names + ["split"] * inputs.is_split, why_no_map)
    schemes.check_arguments(why_no_map, notices)

    noise, fitter = _noise(surveys, candidates[0], settings, notices)
    cautions.check_noise(noise, inputs, settings.covariance, notices)
    folds = schemes.folds(noise.matern)
    cautions.check_folds(folds, inputs, notices)

    target = Target(inputs.response, noise, surveys.loss)
    for_map = {} if why_no_map else dict([schemes.random()])
    with stage("Fitting models", " fits", settings.progress):
        learners = [learner_of(candidate, noise, fitter) for candidate in candidates]
        assessments = assess(learners, inputs, folds | for_map, target, settings)
        estimates = [assessment.estimate for assessment in assessments]
        if surveys.features_change:
            estimates = with_new_features(assessments, inputs, settings)
    for assessment, estimate in zip(assessments, estimates, strict=True):
        assessment.estimate, assessment.error = surveys.finish(estimate, assessment.target)
    residuals = noise.fit.residuals if noise.fit and surveys.n_surveys == 1 else None
    family.check_response(inputs, residuals, notices, all(each.note for each in assessments))
    cautions.check_nugget(noise, inputs, estimates, notices)
    if surveys.n_surveys == 1:
        cautions.check_dispersion(family, assessments, notices)
    cautions.check_shared_sites(noise, inputs, estimates, notices)

    maps = []
    if isinstance(request, MapRequest):
        [(scheme, random_folds)] = for_map.items()
        request.warn(notices)
        models = [
            MappedModel(c.name, c.formula, each.fitted, each.held_out[scheme])
            for c, each in zip(candidates, assessments, strict=True)
        ]
        mapper = Mapper(
            request=request,
            inputs=inputs,
            family=family,
            judge=Judge.of(fitter, family, noise, random_folds),
        )
        maps = mapper.maps(models, surveys.scorer, settings.progress)
    errors = difference_errors(settings.rank_by, assessments, [m[1] for m in maps], surveys)
    context = context_of(surveys, noise, folds, settings, estimates[0].residuals)
    return [
        findings_of(
            c,
            each,
            surveys,
            context,
            copy.deepcopy(notices),
            diff_errors={measure: of_models[k] for measure, of_models in errors.items()},
            found_map=maps[k][0] if maps else None,
        )
        for k, (c, each) in enumerate(zip(candidates, assessments, strict=True))
    ]


def _prepared(
    formulas: list[str], entries: list[Entry], data: Any, settings: Settings, notices: Notices
) -> tuple[SurveyDesign, list[Candidate]]:
    rows = replace(settings.rows, predict_at=as_raster(settings.rows.predict_at))
    if isinstance(rows.predict_at, Raster):
        data = data_with_bands(data, rows.predict_at, formulas, rows.coords, rows.lonlat, notices)

    def under(family: Family) -> list[Candidate]:
        family.refuse_arguments(settings.gaussian_arguments)
        inputs = read_inputs(formulas, data, rows, family, notices)
        settings.check_size(len(inputs))
        return [Candidate(*each, inputs, family, settings.seed, settings.refit) for each in entries]

    candidates = under(settings.family)
    if offset_multiplies(candidates):
        candidates = under(settings.family.with_multiplying_offset())
    surveys = survey_design_of(candidates[0].inputs, candidates[0].family)
    surveys.check(settings.method)
    return surveys, candidates


def _noise(
    surveys: SurveyDesign, first: Candidate, settings: Settings, notices: Notices
) -> tuple[Noise, MaternFitter]:
    inputs = surveys.inputs
    family = surveys.family

    def residuals() -> tuple[Array, str]:
        """Of the first model, for the paper's recipe."""
        workload = Workload([learner_of(first)], inputs.response, np.arange(len(inputs)))
        misses = inputs.response - workload.run(Job(0, "the data")).predictions
        return misses * (np.abs(misses) >= 1e-12 * np.abs(inputs.response).max()), first.name

    design = next((d for d in inputs.designs if d.offset is not None), first.design)
    fitter = family.fitter(inputs, settings.covariance, design, residuals, notices)
    with stage("Fitting the covariance", " steps", settings.progress):
        return surveys.noise(fitter), fitter


def fit_covariance(formula: str, model: Any, data: Any, settings: Settings) -> Matern:
    entry = Entry(model_name(model), model)
    notices = Notices()
    surveys, [candidate] = _prepared([formula], [entry], data, settings, notices)
    matern = _noise(surveys, candidate, settings, notices)[0].matern
    assert matern is not None
    for message in cautions.bound_messages(matern):
        notices.warn(f"{message} If you know better, fix smoothness= or nugget=.")
    cautions.check_matern(matern, notices)
    return matern


def expected_errors(formula: str, model: Any, data: Any, settings: Settings) -> dict[str, Score]:
    """Of a linear smoother without bias, on the train/test split and under each CV scheme."""
    entry = Entry(model_name(model), model)
    notices = Notices()
    surveys, [candidate] = _prepared([formula], [entry], data, settings, notices)
    inputs = surveys.inputs
    if candidate.kriges or not learner_of(candidate).is_fixed_smoother:
        raise ValueError(
            f"model {candidate.name!r} is not a fixed linear smoother, so its expected "
            "error has no formula. Use 'ols', Ridge, KNeighborsRegressor or KernelRidge."
        )
    schemes = Schemes(settings.cv, inputs, settings.seed)
    noise = _noise(surveys, candidate, settings, notices)[0]
    learner = learner_of(candidate, noise)
    splits: dict[str, Any] = {"split": [(inputs.train, inputs.test)], **schemes.folds(noise.matern)}

    def expected(train: Array, test: Array) -> tuple[float, int]:
        train = np.arange(len(inputs))[train]
        fitted = learner.fit(inputs.response, train)
        smoother = learner.smoother(fitted, train, learner.design.subset(test))
        advance()
        return noise_error(smoother, test, noise.total), len(test)

    with stage("Fitting models", " fits", settings.progress, sum(map(len, splits.values()))):
        return {k: pooled(*np.transpose([expected(*f) for f in v])) for k, v in splits.items()}
