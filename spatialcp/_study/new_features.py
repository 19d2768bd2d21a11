"""The cost of features that change between the surveys of a long table."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.loss import Loss
from spatialcp._estimators.target import Target
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.measurements import Measurements
from spatialcp._learners.learner import Learner
from spatialcp._models.workers import Job, Workers, Workload
from spatialcp._noise.noise import Noise
from spatialcp._scoring import Score, pooled
from spatialcp._study.assessment import Assessment
from spatialcp._study.rounds import assess
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._folds import survey_folds


class _ComparableFold(NamedTuple):
    """A fold of surveys. Only a site on both its sides shows the cost of new features alone."""

    train: Array  # a mask
    test: Array
    sites: Array  # of every row
    shares: Array  # each row's of its site, or 0 if that site is on one side only

    @property
    def size(self) -> float:
        return float(self.shares[self.test].sum())

    def gap(self, errors: Array) -> float:
        """Held-out less training error, summed site by site."""
        n_sites = self.sites.max() + 1
        totals = np.bincount(self.sites, np.where(self.train, errors, 0.0), n_sites)
        counts = np.bincount(self.sites[self.train], minlength=n_sites)
        in_training = totals / np.maximum(counts, 1)
        gaps = errors[self.test] - in_training[self.sites[self.test]]
        return float(self.shares[self.test] @ gaps)


def with_new_features(
    assessments: list[Assessment], inputs: Inputs, settings: Settings
) -> list[Estimate]:
    """Allow for features that one more survey would find changed.

    The penalty takes a new survey to have the old features. Held-out surveys show what new
    ones cost: their error, less the estimate for the model that was fitted without them.
    """
    assert inputs.measured is not None
    estimates = [assessment.estimate for assessment in assessments]
    folds = _comparable_folds(inputs, inputs.measured)
    if not folds:
        return estimates
    learners = [assessment.learner for assessment in assessments]
    gaps = _held_out_gaps(learners, folds, inputs, settings)
    optimisms = _optimisms(learners, folds[0], assessments[0].target.noise, inputs, settings)
    return [
        replace(
            estimate,
            value=estimate.value + gap.mse - optimism,
            of_new_features=np.nan_to_num(gap.se) ** 2,
        )
        for estimate, gap, optimism in zip(estimates, gaps, optimisms, strict=True)
    ]


def _comparable_folds(inputs: Inputs, measured: Measurements) -> list[_ComparableFold]:
    sites = measured.sites
    folds = []
    for train, test in survey_folds(inputs):
        is_on_both_sides = np.isin(sites, sites[train]) & np.isin(sites, sites[test])
        if is_on_both_sides.any():
            shares = np.where(is_on_both_sides, 1 / measured.visits, 0.0)
            folds.append(_ComparableFold(train=train, test=test, sites=sites, shares=shares))
    return folds


def _held_out_gaps(
    learners: list[Learner], folds: list[_ComparableFold], inputs: Inputs, settings: Settings
) -> list[Score]:
    """By how much each model's error on a held-out survey exceeds its training error."""
    pairs = list(product(range(len(learners)), folds))
    jobs = [Job(position, "all but one survey", train=fold.train) for position, fold in pairs]
    workers = Workers(Workload(learners, inputs.response, inputs.train), settings.n_jobs)
    gaps: list[list[float]] = [[] for _ in learners]
    for (position, fold), outcome in zip(pairs, workers.run(jobs, len(jobs)), strict=True):
        errors = _weights(inputs) * (inputs.response - outcome.predictions) ** 2
        gaps[position].append(fold.gap(errors))
    sizes = np.array([fold.size for fold in folds])
    return [pooled(np.array(of_model), sizes) for of_model in gaps]


def _optimisms(
    learners: list[Learner], fold: _ComparableFold, noise: Noise, inputs: Inputs, settings: Settings
) -> list[float]:
    """How much of that gap the penalty foresees, for models fitted without the fold's survey."""
    rows = np.flatnonzero(fold.train & (fold.shares > 0))
    loss = Loss.over(rows, _weights(inputs) * fold.shares / fold.shares[rows].mean(), len(inputs))
    fewer = replace(inputs, train=np.flatnonzero(fold.train), test=rows)
    assessments = assess(learners, fewer, {}, Target(inputs.response, noise, loss), settings)
    return [each.estimate.value - loss(each.estimate.residuals) for each in assessments]


def _weights(inputs: Inputs) -> Array | float:
    return 1.0 if inputs.weights is None else inputs.weights
