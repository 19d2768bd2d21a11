"""Fit the models to the data, to folds and to perturbed responses, in rounds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np

from spatialcp._estimators import Estimate, Loss, Refits, Target, exact_estimate, standard_error
from spatialcp._families.poisson import PositiveNoise
from spatialcp._inputs import Inputs
from spatialcp._models.learner import Learner
from spatialcp._models.workers import Job, Outcome, Workers, Workload
from spatialcp._noise import DrawPlan, Noise, Perturbations, Relative
from spatialcp._progress import stage
from spatialcp._scoring import HeldOut, one_fold, pooled
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._schemes import Folds, survey_folds

PAPER_DRAWS = 100  # as in the paper
_MOST_DRAWS = 200  # twice the paper's
_MOST_STORED_VALUES = 50_000_000  # rows x draws; several such arrays are held, of 400 MB each
_MOST_ROWS_FOR_FIELD = 20_000  # beyond it, draws cost too much to make many
# A quarter widens the standard error by 3%. Draws of a field have few patterns, and the
# standard error itself rests on them.
_FOR_NUGGET, _FOR_FIELD = DrawPlan(12, 1 / 4), DrawPlan(32, 1 / 7)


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
        self.held_out: dict[str, HeldOut] = {}
        self.refits: Refits | None = None
        self.wanted, self.capped, self.error = 0, False, np.nan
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
        settings, self.target, self._weights = self.settings, target, None
        self.refits = Refits(target, draws, self.predictions, self._smoother)
        automatic = PAPER_DRAWS if settings.is_printed_form else plan_of(target.noise, draws).first
        self.wanted = automatic if settings.n_draws == "auto" else int(settings.n_draws)

    def keep_positive(
        self, rows: Array, relative: Callable[[], tuple[Target, Perturbations]]
    ) -> None:
        """Start again with `relative` draws, if the next hold negatives that it would refuse."""
        refits, response = self.refits, self.target.response
        if refits is None:
            return
        draws, pending = refits.perturbations, range(len(refits), self.wanted)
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
    outcomes, assessments = iter(list(workers.run(jobs, len(jobs)))), []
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
    noise, response = target.noise, target.response
    if noise.kind != "shared" or not noise.fit or "nugget" in noise.fit.problem.options.fixed:
        return target, Relative(draws, response)
    with stage("", "", False):
        noise = PositiveNoise(response, noise, np.ones(len(response)))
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
    response, label = workers.workload.response, "draw {} (the response with noise added)"

    def job(index: int, refits: Refits, draw: int) -> Job:
        perturbed = refits.perturbations.perturbed(response, draw)
        return Job(index, label.format(draw + 1), perturbed, keep_smoother=refits.refits_on_y)

    jobs = (job(*each) for each in pending)
    for (index, refits, _), outcome in zip(pending, workers.run(jobs, len(pending)), strict=True):
        refits.add(outcome.predictions, outcome.smoother)
        if len(refits) == (assessment := assessments[index]).wanted:
            assessment.take_stock(refits)
    return True


def plan_of(noise: Noise, draws: Perturbations) -> DrawPlan:
    covariance = draws.covariance
    is_white = covariance.is_diagonal or len(covariance.diagonal) > _MOST_ROWS_FOR_FIELD
    return noise.draws or (_FOR_NUGGET if is_white else _FOR_FIELD)


def extended(refits: Refits, method: str) -> tuple[Array, bool]:
    """The weight of every draw, those still to be made included, and whether the cap bit.

    A rule that stops when the draws look settled biases their mean, because a high mean
    comes with a high spread. So the first draws are split in two halves, each half decides
    how far the other is extended, and the two count equally whatever their lengths.
    """
    first, share = plan_of(refits.target.noise, refits.perturbations)
    half = first // 2
    most = max(min(_MOST_DRAWS, _MOST_STORED_VALUES // len(refits.target.response)) // 2, half)
    needs = []
    for draws in np.arange(first).reshape(2, half):
        estimate = refits.only(draws).estimate(method)
        monte_carlo = estimate.monte_carlo_variance
        rest = max(standard_error(estimate, refits.target) ** 2 - monte_carlo, 1e-300)
        needs.append(half * monte_carlo / (2 * share**2 * rest))
    lengths = np.array([math.ceil(min(max(need, half), most)) for need in reversed(needs)])
    stream = np.repeat([0, 1, 0, 1], [half, half, *(lengths - half)])
    return 1 / (2 * lengths[stream]), min(needs) > most


def with_new_features(
    assessments: list[Assessment], inputs: Inputs, settings: Settings
) -> list[Estimate]:
    """Allow for features that one more survey would find changed.

    The penalty takes a new survey to have the old features. Held-out surveys show what new
    ones cost: their error, less the estimate for the model that was fitted without them.
    """
    assert inputs.measured is not None
    sites, response, n = inputs.measured.sites, inputs.response, len(inputs)
    learners, noise = [each.learner for each in assessments], assessments[0].target.noise
    # Only a site on both sides of a fold shows the cost of new features and nothing else.
    comparable = []
    for fold in survey_folds(inputs):
        is_both = np.isin(sites, sites[fold.train]) & np.isin(sites, sites[fold.test])
        if is_both.any():
            comparable.append((fold, is_both / inputs.measured.visits))
    if not comparable:
        return [each.estimate for each in assessments]
    weights = 1.0 if inputs.weights is None else inputs.weights
    held_out = np.zeros(n)
    for fold, shares in comparable:
        held_out[fold.test] = shares[fold.test]

    def gap(errors: Array, train: Array, test: Array) -> float:
        """Held-out less training error, site by site."""
        totals, counts = (np.bincount(sites, train * v, sites.max() + 1) for v in (errors, 1.0))
        of_sites = totals / np.maximum(counts, 1)
        return float(held_out[test] @ (errors[test] - of_sites[sites[test]]))

    trains = product(range(len(learners)), (fold.train for fold, _ in comparable))
    jobs = [Job(k, "all but one survey", train=train) for k, train in trains]
    workers = Workers(Workload(learners, response, inputs.train), settings.n_jobs)
    gaps = np.zeros((len(learners), len(comparable)))
    sizes = np.array([held_out[fold.test].sum() for fold, _ in comparable])
    for number, outcome in enumerate(workers.run(jobs, len(jobs))):
        fold = comparable[number % len(comparable)][0]
        errors = weights * (response - outcome.predictions) ** 2
        gaps.flat[number] = gap(errors, fold.train, fold.test)

    fold, shares = comparable[0]
    rows = np.flatnonzero(fold.train & (shares > 0))
    loss = Loss.over(rows, weights * shares / shares[rows].mean(), n)
    fewer = replace(inputs, train=np.flatnonzero(fold.train), test=rows)
    estimates = []
    parts = assess(learners, fewer, {}, Target(response, noise, loss), settings)
    for whole, part, shown in zip(assessments, parts, gaps, strict=True):
        optimism = part.estimate.value - loss(part.estimate.residuals)
        mean, error = pooled(shown, sizes)
        value, variance = whole.estimate.value + mean - optimism, np.nan_to_num(error) ** 2
        estimates.append(replace(whole.estimate, value=value, of_new_features=variance))
    return estimates
