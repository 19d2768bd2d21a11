"""The steps of each public call, from checked arguments to what was found."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spatialcp._covariance.matern import Matern
from spatialcp._estimators.target import Target
from spatialcp._families.base import Family
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._inputs.gather import read_inputs
from spatialcp._inputs.inputs import Inputs
from spatialcp._maps.error import MapEstimate
from spatialcp._maps.judge import Judge
from spatialcp._maps.map import Map
from spatialcp._maps.mapper import MappedModel, Mapper
from spatialcp._maps.request import MapRequest, read_request
from spatialcp._models.candidate import Candidate, Entry, model_name
from spatialcp._models.catalogue import check_model, learner_of, offset_multiplies
from spatialcp._models.workers import Job, Workload
from spatialcp._noise.noise import Noise
from spatialcp._notices import Notices
from spatialcp._progress import stage
from spatialcp._rasters.at_sites import data_with_bands
from spatialcp._rasters.raster import Raster, as_raster
from spatialcp._results.findings import Findings
from spatialcp._scoring import Score
from spatialcp._study.assessment import Assessment
from spatialcp._study.context import context_of
from spatialcp._study.copied_rows import copies_behind_nugget, warn_of_copied_rows
from spatialcp._study.covariance_cautions import bound_messages, check_matern, check_noise
from spatialcp._study.expected import expected_score, split_as_fold
from spatialcp._study.findings import findings_of
from spatialcp._study.model_cautions import check_folds
from spatialcp._study.new_features import with_new_features
from spatialcp._study.noise_cautions import check_dispersion, check_nugget, check_shared_sites
from spatialcp._study.ranking import check_rank_by, difference_errors
from spatialcp._study.rounds import assess
from spatialcp._study.settings import Settings
from spatialcp._surveys import survey_design_of
from spatialcp._surveys.single import SurveyDesign
from spatialcp._typing import Array
from spatialcp.cv._folds import Fold, Folds
from spatialcp.cv._schemes import Schemes

_NO_MATERN = "cov is a matrix, not a Matérn"
_ROUNDING = 1e-12  # of the largest response; a smaller residual is an interpolation's zero


class _MapPlan(NamedTuple):
    """A map is judged by its model's errors on random folds, whose scheme is named here."""

    request: MapRequest
    scheme: str
    folds: list[Fold]


def assess_models(
    formulas: list[str], entries: list[Entry], data: Any, settings: Settings
) -> list[Findings]:
    notices = Notices()
    surveys, candidates = _prepared(formulas, entries, data, settings, notices)
    inputs = surveys.inputs
    schemes, map_plan = _planned(inputs, candidates, settings, notices)

    noise, fitter = _noise(surveys, candidates[0], settings, notices)
    check_noise(noise, inputs, settings.covariance, notices)
    n_copies = copies_behind_nugget(noise, inputs)
    warn_of_copied_rows(n_copies, noise, notices)

    folds = schemes.folds(noise.matern)
    check_folds(folds, inputs, notices)
    for_map = {map_plan.scheme: map_plan.folds} if map_plan else {}
    assessments = _assessed(candidates, surveys, noise, fitter, folds | for_map, settings)
    _check_assumptions(assessments, surveys, noise, notices)

    maps: Sequence[Map] = ()
    map_estimates: Sequence[MapEstimate] = ()
    if map_plan:
        map_plan.request.warn(notices)
        mapper = _mapper(map_plan, surveys, noise, fitter)
        models = _mapped_models(candidates, assessments, map_plan.scheme)
        mapped = mapper.maps(models, surveys.scorer, settings.progress)
        maps, map_estimates = zip(*mapped, strict=True)

    diff_errors = difference_errors(settings.rank_by, assessments, map_estimates, surveys)
    first_residuals = assessments[0].estimate.residuals
    context = context_of(surveys, noise, folds, settings, first_residuals, n_copies=n_copies)
    return [
        findings_of(
            candidate=candidate,
            assessment=assessments[k],
            surveys=surveys,
            context=context,
            notices=copy.deepcopy(notices),
            diff_errors={measure: errors[k] for measure, errors in diff_errors.items()},
            found_map=maps[k] if maps else None,
        )
        for k, candidate in enumerate(candidates)
    ]


def fit_covariance(formula: str, model: Any, data: Any, settings: Settings) -> Matern:
    entry = Entry(model_name(model), model)
    notices = Notices()
    surveys, [candidate] = _prepared([formula], [entry], data, settings, notices)
    noise, _ = _noise(surveys, candidate, settings, notices)
    matern = noise.matern
    assert matern is not None
    for message in bound_messages(matern):
        notices.warn(f"{message} If you know better, fix smoothness= or nugget=.")
    check_matern(matern, notices)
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
    noise, _ = _noise(surveys, candidate, settings, notices)
    learner = learner_of(candidate, noise)
    folds = {"split": [split_as_fold(inputs)], **schemes.folds(noise.matern)}
    n_fits = sum(len(scheme) for scheme in folds.values())
    with stage("Fitting models", " fits", settings.progress, n_fits):
        return {
            name: expected_score(learner, scheme, inputs, noise) for name, scheme in folds.items()
        }


def _prepared(
    formulas: list[str], entries: list[Entry], data: Any, settings: Settings, notices: Notices
) -> tuple[SurveyDesign, list[Candidate]]:
    """Read the rows, and set each model beside them."""
    rows = replace(settings.rows, predict_at=as_raster(settings.rows.predict_at))
    if isinstance(rows.predict_at, Raster):
        data = data_with_bands(data, rows.predict_at, formulas, rows.coords, rows.lonlat, notices)

    def under(family: Family) -> list[Candidate]:
        family.refuse_arguments(settings.gaussian_arguments)
        inputs = read_inputs(formulas, data, rows, family, notices)
        settings.check_size(len(inputs))
        return [
            Candidate(
                name=entry.name,
                model=entry.model,
                formula=entry.formula,
                params=entry.params,
                inputs=inputs,
                family=family,
                seed=settings.seed,
                refit=settings.refit,
            )
            for entry in entries
        ]

    candidates = under(settings.family)
    if offset_multiplies(candidates):
        candidates = under(settings.family.with_multiplying_offset())
    surveys = survey_design_of(candidates[0].inputs, candidates[0].family)
    surveys.check(settings.method)
    return surveys, candidates


def _planned(
    inputs: Inputs, candidates: list[Candidate], settings: Settings, notices: Notices
) -> tuple[Schemes, _MapPlan | None]:
    """Check the models, the CV schemes and the map's places, before any slow work."""
    has_matern = settings.covariance.has_matern
    for candidate in candidates:
        check_model(candidate, has_matern=has_matern)
    schemes = Schemes(settings.cv, inputs, settings.seed)
    request = read_request(inputs, notices, settings.progress) if has_matern else _NO_MATERN
    why_no_map = request if isinstance(request, str) else None
    scored = [*schemes.names, "split"] if inputs.is_split else schemes.names
    check_rank_by(settings.rank_by, scored, why_no_map)
    schemes.check_arguments(why_no_map, notices)
    if isinstance(request, str):
        return schemes, None
    scheme, folds = schemes.random()
    return schemes, _MapPlan(request=request, scheme=scheme, folds=folds)


def _noise(
    surveys: SurveyDesign, first: Candidate, settings: Settings, notices: Notices
) -> tuple[Noise, MaternFitter]:
    inputs = surveys.inputs
    with_offsets = (design for design in inputs.designs if design.offset is not None)
    design = next(with_offsets, first.design)
    residuals = partial(_residuals_of, first)
    fitter = surveys.family.fitter(inputs, settings.covariance, design, residuals, notices)
    with stage("Fitting the covariance", " steps", settings.progress):
        return surveys.noise(fitter), fitter


def _residuals_of(candidate: Candidate) -> tuple[Array, str]:
    """With the model's name. The paper's recipe fits its variogram to them."""
    response = candidate.inputs.response
    workload = Workload([learner_of(candidate)], response, np.arange(len(response)))
    residuals = response - workload.run(Job(0, "the data")).predictions
    residuals[np.abs(residuals) < _ROUNDING * np.abs(response).max()] = 0.0
    return residuals, candidate.name


def _assessed(
    candidates: list[Candidate],
    surveys: SurveyDesign,
    noise: Noise,
    fitter: MaternFitter,
    folds: Folds,
    settings: Settings,
) -> list[Assessment]:
    """Fit the models, and finish each estimate with all that the surveys show."""
    inputs = surveys.inputs
    target = Target(inputs.response, noise, surveys.loss)
    with stage("Fitting models", " fits", settings.progress):
        learners = [learner_of(candidate, noise, fitter) for candidate in candidates]
        assessments = assess(learners, inputs, folds, target, settings)
        if surveys.features_change:
            estimates = with_new_features(assessments, inputs, settings)
        else:
            estimates = [assessment.estimate for assessment in assessments]
    for assessment, estimate in zip(assessments, estimates, strict=True):
        assessment.estimate, assessment.error = surveys.finish(estimate, assessment.target)
    return assessments


def _check_assumptions(
    assessments: list[Assessment], surveys: SurveyDesign, noise: Noise, notices: Notices
) -> None:
    inputs = surveys.inputs
    is_one_survey = surveys.n_surveys == 1
    residuals = noise.fit.residuals if noise.fit and is_one_survey else None
    may_be_skewed = all(assessment.has_relative_draws for assessment in assessments)
    surveys.family.check_response(inputs, residuals, notices, may_be_skewed=may_be_skewed)
    estimates = [assessment.estimate for assessment in assessments]
    check_nugget(noise, inputs, estimates, notices)
    if is_one_survey:
        check_dispersion(surveys.family, assessments, notices)
    check_shared_sites(noise, inputs, estimates, notices)


def _mapper(plan: _MapPlan, surveys: SurveyDesign, noise: Noise, fitter: MaternFitter) -> Mapper:
    judge = Judge.of(fitter, surveys.family, noise, plan.folds)
    return Mapper(request=plan.request, inputs=surveys.inputs, family=surveys.family, judge=judge)


def _mapped_models(
    candidates: list[Candidate], assessments: list[Assessment], scheme: str
) -> list[MappedModel]:
    return [
        MappedModel(
            name=candidate.name,
            formula=candidate.formula,
            fitted=assessment.fitted,
            held_out=assessment.held_out[scheme],
        )
        for candidate, assessment in zip(candidates, assessments, strict=True)
    ]
