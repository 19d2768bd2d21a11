"""Fit the models to the data, to folds and to perturbed responses, in rounds."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from spatialcp._estimators.refits import Refits
from spatialcp._estimators.target import Target
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.learner import Learner
from spatialcp._models.workers import Job, Workers, Workload
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.positive import PositiveNoise
from spatialcp._noise.relative import Relative
from spatialcp._progress import stage
from spatialcp._scoring import HeldOut, one_fold
from spatialcp._study.assessment import Assessment, is_exact
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._folds import Folds


def assess(
    learners: list[Learner], inputs: Inputs, folds: Folds, target: Target, settings: Settings
) -> list[Assessment]:
    all_noise = settings.method != "auto"
    draws = target.noise.perturbations(settings.seed, settings.alpha, all_noise=all_noise)
    workers = Workers(Workload(learners, inputs.response, inputs.train), settings.n_jobs)
    assessments = _first_round(workers, inputs, folds, target, settings, draws)
    relative = cache(partial(_relative_draws, target, draws, settings))
    while True:
        for assessment in assessments:
            assessment.keep_positive(inputs.train, relative)
        pending = _pending_draws(assessments)
        if not pending:
            return assessments
        _draw_round(pending, assessments, workers)


def _first_round(
    workers: Workers,
    inputs: Inputs,
    folds: Folds,
    target: Target,
    settings: Settings,
    draws: Perturbations,
) -> list[Assessment]:
    """Fit every model to the data and to each fold."""
    learners = workers.workload.learners
    draws_by_learner = _dealt(draws, learners, inputs, settings)
    jobs = list(_first_jobs(learners, folds, settings))
    outcomes = iter(list(workers.run(jobs, len(jobs))))
    # All models share these arrays, so a result stores them once.
    rows = {name: np.concatenate([fold.test for fold in scheme]) for name, scheme in folds.items()}
    sizes = {name: np.array([len(fold.test) for fold in scheme]) for name, scheme in folds.items()}
    assessments = []
    for learner, own_draws in zip(learners, draws_by_learner, strict=True):
        assessment = Assessment(learner, next(outcomes), target, settings, own_draws)
        for name, scheme in folds.items():
            predictions = np.concatenate([next(outcomes).predictions for _ in scheme])
            assessment.held_out[name] = HeldOut(rows[name], sizes[name], predictions)
        if inputs.is_split:
            assessment.held_out["split"] = one_fold(inputs.test, assessment.predictions)
        assessments.append(assessment)
    return assessments


def _dealt(
    draws: Perturbations, learners: list[Learner], inputs: Inputs, settings: Settings
) -> list[Perturbations]:
    """Each learner's draws. One that ignores the table's order gets draws that ignore it too."""
    needs_dealing = any(
        learner.order is not None and not is_exact(learner, settings) for learner in learners
    )
    dealt = draws.dealt_in(inputs.order) if needs_dealing else draws
    return [draws if learner.order is None else dealt for learner in learners]


def _first_jobs(learners: list[Learner], folds: Folds, settings: Settings) -> Iterator[Job]:
    for position, learner in enumerate(learners):
        refits_on_y = settings.refit == "y" and learner.own_perturbations is None
        needs_smoother = refits_on_y or is_exact(learner, settings)
        yield Job(position, "the data", keep_fit=True, keep_smoother=needs_smoother)
        for name, scheme in folds.items():
            for number, fold in enumerate(scheme, 1):
                label = f"fold {number} of cv={name!r}"
                yield Job(position, label, train=fold.train, test=fold.test)


def _relative_draws(
    target: Target, draws: Perturbations, settings: Settings
) -> tuple[Target, Perturbations]:
    """A nugget that was fitted to one survey is fitted again; any other noise keeps its size."""
    noise = target.noise
    response = target.response
    if noise.kind != "shared" or not noise.fit or "nugget" in noise.fit.problem.options.fixed:
        return target, Relative(draws, response)
    assert noise.on_rows is not None
    with stage("", "", progress=False):
        positive = PositiveNoise.of(response, np.ones(len(response)), noise.on_rows)
    relative = positive.perturbations(settings.seed, settings.alpha)
    return Target(response, positive, target.loss), relative


class _PendingDraw(NamedTuple):
    learner: int  # its position
    refits: Refits
    number: int  # from 0

    def job(self, response: Array) -> Job:
        return Job(
            learner=self.learner,
            label=f"draw {self.number + 1} (the response with noise added)",
            response=self.refits.perturbations.perturbed(response, self.number),
            keep_smoother=self.refits.refits_on_y,
        )


def _pending_draws(assessments: list[Assessment]) -> list[_PendingDraw]:
    return [
        _PendingDraw(learner=position, refits=assessment.refits, number=number)
        for position, assessment in enumerate(assessments)
        if assessment.refits is not None
        for number in range(len(assessment.refits), assessment.wanted)
    ]


def _draw_round(
    pending: list[_PendingDraw], assessments: list[Assessment], workers: Workers
) -> None:
    jobs = (draw.job(workers.workload.response) for draw in pending)
    for draw, outcome in zip(pending, workers.run(jobs, len(pending)), strict=True):
        draw.refits.add(outcome.predictions, outcome.smoother)
        assessment = assessments[draw.learner]
        if len(draw.refits) == assessment.wanted:
            assessment.take_stock(draw.refits)
