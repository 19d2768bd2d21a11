"""Fit the models to the data, to folds and to perturbed responses, in rounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from spatialcp._api.settings import RunSettings
from spatialcp._covariance.perturbations import Perturbations
from spatialcp._estimators.estimates import Estimate, Refits, exact_estimate
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import standard_error
from spatialcp._inputs.survey import Survey
from spatialcp._models.catalogue import Candidate
from spatialcp._models.learners import Fitted, Learner
from spatialcp._models.workers import Job, Outcome, Workers, Workload
from spatialcp._typing import Array
from spatialcp.cv._schemes import Fold
from spatialcp.cv._scoring import Score, score_folds

FEWEST_DRAWS = 12
MOST_DRAWS = 200
PAPER_DRAWS = 100
MONTE_CARLO_SHARE = 0.25
_MOST_STORED_VALUES = 50_000_000  # rows x draws


@dataclass
class Assessment:
    """One model's progress; `estimate` and `error` are final once `wanted` draws are in."""

    candidate: Candidate
    learner: Learner
    fitted: Fitted
    predictions: Array
    refits: Refits | None = None
    wanted: int = 0
    error: float = math.nan
    capped: bool = False
    scores: dict[str, Score] = field(default_factory=dict)
    estimate: Estimate = field(init=False)

    @property
    def n_draws(self) -> int:
        return len(self.refits) if self.refits else 0


class Assessor:
    def __init__(
        self, survey: Survey, candidates: list[Candidate], target: Target, settings: RunSettings
    ) -> None:
        self.survey, self.candidates = survey, candidates
        self.target, self.settings = target, settings
        noise = target.noise
        self.learners = [candidate.learner(noise) for candidate in candidates]
        added = noise.light_perturbation if settings.method == "auto" else noise.total
        self.perturbations = Perturbations(noise, added, settings.seed)
        self.workers = Workers(
            Workload(self.learners, survey.response, survey.train), settings.n_jobs
        )

    def run(self, folds: dict[str, list[Fold]]) -> list[Assessment]:
        count = len(self.learners) * (1 + sum(map(len, folds.values())))
        outcomes = iter(list(self.workers.run(self._first_jobs(folds), count)))
        assessments = []
        for candidate, learner in zip(self.candidates, self.learners, strict=True):
            assessment = self._begin(candidate, learner, next(outcomes))
            response, weights = self.survey.response, self.survey.weights
            for name, scheme in folds.items():
                residuals = [response[fold.test] - next(outcomes).predictions for fold in scheme]
                assessment.scores[name] = score_folds([f.test for f in scheme], residuals, weights)
            if self.survey.is_split:
                test = self.survey.test
                residuals = [(response - assessment.predictions)[test]]
                assessment.scores["split"] = score_folds([test], residuals, weights)
            assessments.append(assessment)
        while self._draw_round(assessments):
            pass
        return assessments

    def _is_exact(self, learner: Learner) -> bool:
        return learner.is_fixed_smoother and self.settings.method == "auto"

    def _refits_on_y(self, learner: Learner) -> bool:
        return self.settings.refit == "y" and learner.own_perturbations is None

    def _first_jobs(self, folds: dict[str, list[Fold]]) -> Iterator[Job]:
        for index, learner in enumerate(self.learners):
            smoother = self._is_exact(learner) or self._refits_on_y(learner)
            yield Job(index, "the data", keep_fit=True, keep_smoother=smoother)
            for name, scheme in folds.items():
                for number, fold in enumerate(scheme, 1):
                    label = f"fold {number} of cv={name!r}"
                    yield Job(index, label, train=fold.train, test=fold.test)

    def _begin(self, candidate: Candidate, learner: Learner, outcome: Outcome) -> Assessment:
        assert outcome.fitted is not None
        target, settings, predictions = self.target, self.settings, outcome.predictions
        assessment = Assessment(candidate, learner, outcome.fitted, predictions)
        if learner.own_perturbations:
            last = outcome.members[-1][1]
            assessment.refits = Refits(
                target, learner.own_perturbations, 1.0, predictions, last, True
            )
            for member in outcome.members:
                assessment.refits.add(*member)
            self._settle(assessment, assessment.refits.estimate(settings.method))
        elif self._is_exact(learner) and outcome.smoother is not None:
            exact = exact_estimate(outcome.smoother, predictions, target, self.perturbations)
            self._settle(assessment, exact)
        else:
            assessment.refits = Refits(
                target, self.perturbations, settings.alpha, predictions, outcome.smoother
            )
            automatic = PAPER_DRAWS if settings.is_printed_form else FEWEST_DRAWS
            assessment.wanted = automatic if settings.n_draws == "auto" else int(settings.n_draws)
            self.perturbations.take(assessment.wanted)
        return assessment

    def _settle(self, assessment: Assessment, estimate: Estimate) -> None:
        assessment.estimate = estimate
        assessment.error = standard_error(estimate, self.target)

    def _draw_round(self, assessments: list[Assessment]) -> bool:
        """Make the draws that are wanted; say whether there were any."""
        active = {
            index: assessment.refits
            for index, assessment in enumerate(assessments)
            if assessment.refits is not None and len(assessment.refits) < assessment.wanted
        }
        pending = [
            (index, draw)
            for index, refits in active.items()
            for draw in range(len(refits), assessments[index].wanted)
        ]
        if not pending:
            return False
        self.perturbations.take(max(draw for _, draw in pending) + 1)
        jobs = (
            Job(
                index,
                f"draw {draw + 1} (the response with noise added)",
                active[index].perturbed(draw),
                keep_smoother=active[index].refits_on_y,
            )
            for index, draw in pending
        )
        for (index, _), outcome in zip(pending, self.workers.run(jobs, len(pending)), strict=True):
            active[index].add(outcome.predictions, outcome.smoother)
        for index, refits in active.items():
            self._settle(assessments[index], refits.estimate(self.settings.method))
            if self.settings.n_draws == "auto" and not self.settings.is_printed_form:
                self._ask_for_more(assessments[index])
        return True

    def _ask_for_more(self, assessment: Assessment) -> None:
        monte_carlo = assessment.estimate.monte_carlo_variance
        allowed = (MONTE_CARLO_SHARE * assessment.error) ** 2
        if monte_carlo <= allowed:
            return
        have = assessment.wanted
        most = max(min(MOST_DRAWS, _MOST_STORED_VALUES // len(self.survey)), FEWEST_DRAWS)
        # The need is itself estimated, so never more than double on one look.
        needed = min(have * monte_carlo / allowed, 2 * have)
        assessment.wanted = min(4 * math.ceil(needed / 4 + 1e-9), most)
        assessment.capped = assessment.wanted == have
