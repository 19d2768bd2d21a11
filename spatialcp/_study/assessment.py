"""Fit the models to the data, to folds and to perturbed responses, in rounds."""

from collections.abc import Iterator

import numpy as np

from spatialcp._estimators.estimates import Refits, exact_estimate
from spatialcp._estimators.target import Target
from spatialcp._inputs.gather import Inputs
from spatialcp._models.learner import Learner
from spatialcp._models.workers import Job, Outcome, Workers, Workload
from spatialcp._noise.perturbations import Perturbations
from spatialcp._study.draws import extended, first_count
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._schemes import UNREPORTED, Fold
from spatialcp.cv._scoring import Score, score_folds

PAPER_DRAWS = 100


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
        self.learner, self.fitted, self.predictions = learner, first.fitted, first.predictions
        self.target, self.settings = target, settings
        self.scores: dict[str, Score] = {}
        self.held_out: dict[str, Array] = {}  # each scheme's predictions, fold after fold
        self.refits: Refits | None = None
        self.wanted, self.capped, self.error = 0, False, np.nan
        self._weights: Array | None = None
        if own := learner.own_perturbations:
            self.refits = Refits(target, own, self.predictions, first.members[-1][1], is_bag=True)
            for member in first.members:
                self.refits.add(*member)
            self.estimate = self.refits.estimate(settings.method)
        elif _is_exact(learner, settings) and first.smoother is not None:
            self.estimate = exact_estimate(first.smoother, self.predictions, target, draws)
        else:
            self.refits = Refits(target, draws, self.predictions, first.smoother)
            automatic = (
                PAPER_DRAWS if settings.is_printed_form else first_count(target.noise, draws)
            )
            self.wanted = automatic if settings.n_draws == "auto" else int(settings.n_draws)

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
    learners: list[Learner],
    inputs: Inputs,
    folds: dict[str, list[Fold]],
    target: Target,
    settings: Settings,
) -> list[Assessment]:
    response = inputs.response
    draws = target.noise.perturbations(settings.seed, settings.alpha, settings.method != "auto")
    needs_dealing = any(
        each.order is not None and not _is_exact(each, settings) for each in learners
    )
    dealt = draws.dealt_in(inputs.order) if needs_dealing else draws
    workers = Workers(Workload(learners, response, inputs.train), settings.n_jobs)
    jobs = list(_first_jobs(learners, folds, settings))
    outcomes, assessments = iter(list(workers.run(jobs, len(jobs)))), []
    for learner in learners:
        assessment = Assessment(
            learner, next(outcomes), target, settings, draws if learner.order is None else dealt
        )
        held_out = {k: [(f.test, next(outcomes).predictions) for f in v] for k, v in folds.items()}
        if inputs.is_split:
            held_out["split"] = [(inputs.test, assessment.predictions[inputs.test])]
        for name, pairs in held_out.items():
            assessment.held_out[name] = np.concatenate([pair[1] for pair in pairs])
            if name == UNREPORTED:
                continue
            tests, misses = [p[0] for p in pairs], [inputs.misses(g, test) for test, g in pairs]
            weights = inputs.weights_over(np.concatenate(tests))
            assessment.scores[name] = score_folds(tests, misses, weights)
        assessments.append(assessment)
    while _draw_round(assessments, workers):
        pass
    return assessments


def _first_jobs(
    learners: list[Learner], folds: dict[str, list[Fold]], settings: Settings
) -> Iterator[Job]:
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
    for _, refits, draw in reversed(pending):  # the last first, so that they are made together
        refits.perturbations.take(draw + 1)
    response, label = workers.workload.response, "draw {} (the response with noise added)"
    jobs = (
        Job(
            index,
            label.format(b + 1),
            to.perturbations.perturbed(response, b),
            keep_smoother=to.refits_on_y,
        )
        for index, to, b in pending
    )
    for (index, refits, _), outcome in zip(pending, workers.run(jobs, len(pending)), strict=True):
        refits.add(outcome.predictions, outcome.smoother)
        if len(refits) == (assessment := assessments[index]).wanted:
            assessment.take_stock(refits)
    return True
