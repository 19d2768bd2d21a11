"""The error that a linear smoother without bias is expected to make on held-out rows."""

import numpy as np

from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.learner import Learner
from spatialcp._noise.noise import Noise
from spatialcp._progress import advance
from spatialcp._scoring import Score, noise_error, pooled
from spatialcp.cv._folds import Fold


def split_as_fold(inputs: Inputs) -> Fold:
    is_trained_on = np.zeros(len(inputs), dtype=bool)
    is_trained_on[inputs.train] = True
    return Fold(train=is_trained_on, test=inputs.test)


def expected_score(learner: Learner, folds: list[Fold], inputs: Inputs, noise: Noise) -> Score:
    totals = []
    for fold in folds:
        train = np.flatnonzero(fold.train)
        fitted = learner.fit(inputs.response, train)
        smoother = learner.smoother(fitted, train, learner.design.subset(fold.test))
        advance()
        totals.append(noise_error(smoother, fold.test, noise.total))
    return pooled(np.array(totals), np.array([len(fold.test) for fold in folds]))
