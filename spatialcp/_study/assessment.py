"""Fit the models to the data, to folds and to perturbed responses, in rounds."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from spatialcp._estimators.estimates import exact_estimate
from spatialcp._estimators.refits import Refits
from spatialcp._estimators.target import Target
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.learner import Learner
from spatialcp._models.workers import Job, Outcome, Workers, Workload
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.positive import PositiveNoise
from spatialcp._noise.relative import Relative
from spatialcp._progress import stage
from spatialcp._scoring import HeldOut, one_fold
from spatialcp._study.draw_count import (
    PAPER_DRAWS,
    extended,
    plan_of,
)
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._folds import Folds


class Assessment:
    """One model's fits; `estimate` is final once `wanted` draws are in."""

    def __init__(
        self,
        learner: Learner,
        first: Outcome,
        target: Target,
        settings: Settings,
        draws: Perturbations,
    ) -> None:
        assert first.fitted is not None
        self.learner = learner
        self.fitted = first.fitted
        self.predictions = first.predictions
        self.target = target
        self.settings = settings
        self.held_out: dict[str, HeldOut] = {}
        self.refits: Refits | None = None
        self.wanted = 0
        self.capped = False
        self.error = np.nan
        self._weights: Array | None = None
        self.note: str | None = None  # how its draws were kept positive
        self._takes_negatives = False  # as far as is known
        if own := learner.own_perturbations:
            self.refits = Refits(target, own, self.predictions, first.members[-1][1], is_bag=True)
            for member in first.members:
                self.refits.add(*member)
            self.estimate = self.refits.estimate(settings.method)
        elif _is_exact(learner, settings) and first.smoother is not None:
            self.estimate = exact_estimate(first.smoother, self.predictions, target, draws)
        else:
            self._smoother = first.smoother
            self._start(target, draws)

    def _start(self, target: Target, draws: Perturbations) -> None:
        settings = self.settings
        self.target = target
        self._weights = None
        self.refits = Refits(target, draws, self.predictions, self._smoother)
        automatic = PAPER_DRAWS if settings.is_printed_form else plan_of(target.noise, draws).first
        self.wanted = automatic if settings.n_draws == "auto" else int(settings.n_draws)

    def keep_positive(
        self, rows: Array, relative: Callable[[], tuple[Target, Perturbations]]
    ) -> None:
        """Start again with `relative` draws, if the next hold negatives that it would refuse."""
        refits = self.refits
        response = self.target.response
        if refits is None:
            return
        draws = refits.perturbations
        pending = range(len(refits), self.wanted)
        draws.take(self.wanted)  # together, which is quicker than one by one
        if self._takes_negatives or response.min() < 0:
            return
        if all(draws.perturbed(response, draw)[rows].min() >= 0 for draw in pending):
            return
        self._takes_negatives = not self.learner.needs_positive(response, rows)
        if self._takes_negatives:
            return
        if self.settings.is_printed_form:
            raise ValueError(
                f"method={self.settings.method!r} adds Gaussian noise, but model "
                f"{self.learner.name!r} needs a positive response. Use method='auto'."
            )
        self._start(*relative())
        self.note = (
            f"{self.learner.name} needs a positive response, so its draws multiply the values, and "
            f"larger ones count as noisier. The fresh variance is {self.target.fresh_variance:.3g}."
        )

    def take_stock(self, refits: Refits) -> None:
        """Once the draws that were wanted are in, ask for more or settle."""
        settings = self.settings
        if settings.n_draws == "auto" and not settings.is_printed_form and self._weights is None:
            self._weights, self.capped = extended(refits, settings.method)
            self.wanted = len(self._weights)
        if len(refits) == self.wanted:
            self.estimate = refits.estimate(settings.method, self._weights)


def _is_exact(learner: Learner, settings: Settings) -> bool:
    return learner.is_fixed_smoother and settings.method == "auto"


def assess(
    learners: list[Learner], inputs: Inputs, folds: Folds, target: Target, settings: Settings
) -> list[Assessment]:
    response = inputs.response
    draws = target.noise.perturbations(settings.seed, settings.alpha, settings.method != "auto")
    needs_dealing = any(m.order is not None and not _is_exact(m, settings) for m in learners)
    dealt = draws.dealt_in(inputs.order) if needs_dealing else draws
    workers = Workers(Workload(learners, response, inputs.train), settings.n_jobs)
    jobs = list(_first_jobs(learners, folds, settings))
    outcomes = iter(list(workers.run(jobs, len(jobs))))
    assessments = []
    tests = {name: [fold.test for fold in scheme] for name, scheme in folds.items()}
    tested = {k: (np.concatenate(v), np.array([*map(len, v)])) for k, v in tests.items()}
    for learner in learners:
        own_draws = draws if learner.order is None else dealt
        assessment = Assessment(learner, next(outcomes), target, settings, own_draws)
        for name, scheme in folds.items():
            predictions = np.concatenate([next(outcomes).predictions for _ in scheme])
            assessment.held_out[name] = HeldOut(*tested[name], predictions)
        if inputs.is_split:
            assessment.held_out["split"] = one_fold(inputs.test, assessment.predictions)
        assessments.append(assessment)
    relative = cache(partial(_relative_draws, target, draws, settings))
    while True:
        for assessment in assessments:
            assessment.keep_positive(inputs.train, relative)
        if not _draw_round(assessments, workers):
            return assessments


def _relative_draws(
    target: Target, draws: Perturbations, settings: Settings
) -> tuple[Target, Perturbations]:
    """A nugget that was fitted to one survey is fitted again; any other noise keeps its size."""
    noise = target.noise
    response = target.response
    if noise.kind != "shared" or not noise.fit or "nugget" in noise.fit.problem.options.fixed:
        return target, Relative(draws, response)
    assert noise.on_rows is not None
    with stage("", "", False):
        noise = PositiveNoise.of(response, np.ones(len(response)), noise.on_rows)
    return Target(response, noise, target.loss), noise.perturbations(settings.seed, settings.alpha)


def _first_jobs(learners: list[Learner], folds: Folds, settings: Settings) -> Iterator[Job]:
    for index, learner in enumerate(learners):
        refits_on_y = settings.refit == "y" and learner.own_perturbations is None
        smoother = refits_on_y or _is_exact(learner, settings)
        yield Job(index, "the data", keep_fit=True, keep_smoother=smoother)
        for name, scheme in folds.items():
            for number, fold in enumerate(scheme, 1):
                yield Job(index, f"fold {number} of cv={name!r}", train=fold.train, test=fold.test)


def _draw_round(assessments: list[Assessment], workers: Workers) -> bool:
    """Make the draws that are wanted; say whether there were any."""
    pending = [
        (index, each.refits, draw)
        for index, each in enumerate(assessments)
        if each.refits is not None
        for draw in range(len(each.refits), each.wanted)
    ]
    if not pending:
        return False
    response = workers.workload.response
    label = "draw {} (the response with noise added)"

    def job(index: int, refits: Refits, draw: int) -> Job:
        perturbed = refits.perturbations.perturbed(response, draw)
        return Job(index, label.format(draw + 1), perturbed, keep_smoother=refits.refits_on_y)

    jobs = (job(*each) for each in pending)
    for (index, refits, _), outcome in zip(pending, workers.run(jobs, len(pending)), strict=True):
        refits.add(outcome.predictions, outcome.smoother)
        if len(refits) == (assessment := assessments[index]).wanted:
            assessment.take_stock(refits)
    return True
