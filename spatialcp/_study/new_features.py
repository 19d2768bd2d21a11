"""The cost of features that change between the surveys of a long table."""

from dataclasses import replace
from itertools import product

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.loss import Loss
from spatialcp._estimators.target import Target
from spatialcp._inputs.inputs import Inputs
from spatialcp._models.workers import Job, Workers, Workload
from spatialcp._scoring import pooled
from spatialcp._study.assessment import Assessment, assess
from spatialcp._study.settings import Settings
from spatialcp._typing import Array
from spatialcp.cv._folds import survey_folds


def with_new_features(
    assessments: list[Assessment], inputs: Inputs, settings: Settings
) -> list[Estimate]:
    """Allow for features that one more survey would find changed.

    The penalty takes a new survey to have the old features. Held-out surveys show what new
    ones cost: their error, less the estimate for the model that was fitted without them.
    """
    assert inputs.measured is not None
    sites = inputs.measured.sites
    response = inputs.response
    n = len(inputs)
    learners = [each.learner for each in assessments]
    noise = assessments[0].target.noise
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
        value = whole.estimate.value + mean - optimism
        variance = np.nan_to_num(error) ** 2
        estimates.append(replace(whole.estimate, value=value, of_new_features=variance))
    return estimates
