"""Finish an estimate of the Brier score, which is linear in the labels.

For one trial, (y - g)² less its expectation is (y - π)(1 - 2g). docs/method.rst has the rest.
"""

from dataclasses import replace

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.surveys import OneSurvey
from spatialcp._estimators.target import Target
from spatialcp._noise.discrete import BinomialNoise

_DOUBT = 0.12  # about the fitted variance of single trials, as a share of it


class Trials(OneSurvey):
    def __init__(self, target: Target, noise: BinomialNoise) -> None:
        super().__init__(target)
        self._noise, theta = noise, target.loss.theta.diagonal
        fitted = (theta * noise.spread.diagonal)[noise.single].sum() / (target.fresh_variance or 1)
        self._doubt = fitted * _DOUBT

    def finish(self, estimate: Estimate) -> tuple[Estimate, float]:
        noise, target, theta = self._noise, self.target, self.target.loss.theta.diagonal
        followed = np.clip(estimate.penalty / (target.fresh_variance or np.inf), 0, 1)
        without_own = noise.shares - estimate.residuals - followed * (noise.shares - noise.chances)
        variance = (theta * (1 - 2 * without_own)) ** 2 @ noise.spread.diagonal
        variance += 4 * max(estimate.jacobian.squared_trace(), 0)
        variance += (2 * estimate.penalty * self._doubt) ** 2 + estimate.monte_carlo_variance
        among_trials = float(theta @ (noise.shares * (1 - noise.shares)))
        return replace(estimate, value=estimate.value + among_trials), float(np.sqrt(variance))

    def difference_error(self, first: Estimate, second: Estimate) -> float:
        of_variance = 2 * (first.penalty - second.penalty) * self._doubt
        return float(np.hypot(super().difference_error(first, second), of_variance))
