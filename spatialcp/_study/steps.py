"""The steps of each public call, from checked arguments to what was found."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from spatialcp._covariance.matern import Matern
from spatialcp._estimators.brier import Trials
from spatialcp._estimators.surveys import LongTable, OneSurvey, Revisits
from spatialcp._estimators.target import Loss, Target
from spatialcp._inputs.gather import Inputs, RowArguments, read_inputs
from spatialcp._models.catalogue import Candidate, Entry, model_name
from spatialcp._noise.discrete import BinomialNoise
from spatialcp._noise.repeats import LongTableNoise
from spatialcp._notices import Notices
from spatialcp._progress import advance, expect, stage
from spatialcp._results.findings import Findings
from spatialcp._study import cautions
from spatialcp._study.assessment import assess
from spatialcp._study.choice import choose_noise
from spatialcp._study.mapping import Mapper, MapRequest
from spatialcp._study.new_features import with_new_features
from spatialcp._study.ranking import check_rank_by, difference_errors
from spatialcp._study.report import context_of, findings_of
from spatialcp._study.response_cautions import check_dispersion, check_response
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._schemes import Schemes
from spatialcp.cv._scoring import Score, noise_error, pooled


def assess_models(
    formulas: list[str], entries: list[Entry], data: Any, rows: RowArguments, settings: Settings
) -> list[Findings]:
    notices = Notices()
    inputs = read_inputs(formulas, data, rows, notices)
    settings.check_size(len(inputs))
    candidates = [Candidate(*entry, inputs, settings.seed, settings.refit) for entry in entries]
    for candidate in candidates:
        candidate.check(settings.has_matern)
    if inputs.is_long and settings.method != "auto":
        raise ValueError(
            f"method={settings.method!r} is for one survey. With survey=, use method='auto'."
        )
    schemes = Schemes(settings.cv, inputs, settings.seed)
    request = MapRequest.read(inputs) if settings.has_matern else "cov is a matrix, not a Matérn"
    why_no_map = request if isinstance(request, str) else None
    check_rank_by(settings.rank_by, schemes.names + ["split"] * inputs.is_split, why_no_map)
    schemes.warn_of_idle_arguments(why_no_map, notices)

    noise = choose_noise(inputs, settings, candidates[0], notices)
    cautions.check_noise(noise, inputs, settings, notices)
    check_response(inputs, noise, notices)
    folds = schemes.folds(noise.matern)
    cautions.check_folds(folds, inputs, notices)

    target = Target(
        inputs.response, noise, Loss.over(inputs.test, inputs.loss_weights, len(inputs))
    )
    evidence, for_map = _evidence(inputs, target), {} if why_no_map else dict([schemes.random()])
    with stage("Fitting models", " fits", settings.progress):
        learners = [candidate.learner(noise) for candidate in candidates]
        assessments = assess(learners, inputs, folds | for_map, target, settings)
        estimates = [assessment.estimate for assessment in assessments]
        if isinstance(noise, LongTableNoise) and noise.changes.of_features:
            estimates = with_new_features(assessments, inputs, settings)
    for assessment, estimate in zip(assessments, estimates, strict=True):
        assessment.estimate, assessment.error = evidence.finish(estimate)
    cautions.check_nugget(noise, inputs, estimates, notices)
    check_dispersion(noise, assessments, notices)
    cautions.check_shared_sites(noise, inputs, estimates, notices)

    maps = []
    if isinstance(request, MapRequest) and noise.fit_under:
        [(scheme, random_folds)] = for_map.items()
        mapper = Mapper(request, inputs, noise, random_folds, settings.progress)
        mapper.warn(notices)
        maps = [
            mapper.estimate(a, c.formula, scheme)
            for a, c in zip(assessments, candidates, strict=True)
        ]
    errors = difference_errors(
        settings.rank_by, assessments, evidence, [m[1] for m in maps], inputs, folds
    )
    context = context_of(inputs, noise, folds, settings, estimates[0].residuals, evidence.df)
    return [
        replace(
            findings_of(c, each, context, copy.deepcopy(notices)),
            diff_se=errors[k],
            map=maps[k][0] if maps else None,
        )
        for k, (c, each) in enumerate(zip(candidates, assessments, strict=True))
    ]


def _evidence(inputs: Inputs, target: Target) -> OneSurvey:
    if isinstance(target.noise, BinomialNoise):
        return Trials(target, target.noise)
    if inputs.repeats is not None:
        return Revisits(target, inputs.repeats, inputs.weights is None or inputs.weights.ndim == 1)
    return LongTable(target, inputs.measured) if inputs.measured else OneSurvey(target)


def _only_model(formula: str, model: Any, data: Any, rows: RowArguments, seed: int) -> Candidate:
    return Candidate(
        model_name(model), model, 0, None, read_inputs([formula], data, rows, Notices()), seed
    )


def fit_covariance(
    formula: str, model: Any, data: Any, rows: RowArguments, settings: Settings
) -> Matern:
    candidate, notices = _only_model(formula, model, data, rows, settings.seed), Notices()
    matern = choose_noise(candidate.inputs, settings, candidate, notices).matern
    assert matern is not None
    for message in cautions.bound_messages(matern):
        notices.warn(f"{message} If you know better, fix smoothness= or nugget=.")
    cautions.check_convergence(matern, notices)
    return matern


def expected_errors(
    formula: str, model: Any, data: Any, rows: RowArguments, settings: Settings
) -> dict[str, Score]:
    """Of a linear smoother without bias, on the train/test split and under each CV scheme."""
    candidate = _only_model(formula, model, data, rows, settings.seed)
    inputs = candidate.inputs
    if candidate.kriges or not candidate.learner().is_fixed_smoother:
        raise ValueError(
            f"model {candidate.name!r} is not a fixed linear smoother, so its expected "
            "error has no formula. Use 'ols', Ridge, KNeighborsRegressor or KernelRidge."
        )
    schemes = Schemes(settings.cv, inputs, settings.seed)
    noise = choose_noise(inputs, settings, candidate, Notices())
    learner = candidate.learner(noise)
    splits: dict[str, Any] = {"split": [(inputs.train, inputs.test)], **schemes.folds(noise.matern)}

    def expected(train: Array, test: Array) -> tuple[float, int]:
        train = np.arange(len(inputs))[train]
        fitted = learner.fit(inputs.response, train)
        smoother = learner.smoother(fitted, train, learner.design.subset(test))
        advance()
        return noise_error(smoother, test, noise.total), len(test)

    with stage("Fitting models", " fits", settings.progress):
        expect(sum(map(len, splits.values())))
        return {k: pooled(*np.transpose([expected(*f) for f in v])) for k, v in splits.items()}
