"""Finish an estimate with what repeat surveys show, and say how sure it then is.

Surveys differ in how noisy they are. Few of them cannot show by how much, so what they
do show is pooled with an allowance; docs/method.rst has the formulas.
"""

from dataclasses import replace

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import (
    difference_error,
    overlap,
    residual_variance,
    standard_error,
)
from spatialcp._inputs.repeats import Measurements
from spatialcp._typing import Array

ALLOWANCE = 0.4  # the standard deviation of a survey's noise variance, as a share of its mean
_ALLOWANCE_DF = 4  # how many surveys the allowance counts for
_LEAST_TRUST = 0.25  # of what revisits show, the share that is carried to the other rows
_FEWEST_REVISITS = 5


class OneSurvey:
    df = np.inf  # of the standard error

    def __init__(self, target: Target) -> None:
        self.target = target

    def finish(self, estimate: Estimate) -> tuple[Estimate, float]:
        return estimate, standard_error(estimate, self.target)

    def difference_error(self, first: Estimate, second: Estimate) -> float:
        return difference_error(first, second, self.target)


def _pooled(expected: float, scores: Array, sizes: Array, df: int) -> float:
    """The variance of one survey's score: as expected, or more if the scores say so."""
    if df < 1:
        return expected
    deviations = scores - np.average(scores, weights=sizes)
    seen = float(np.average(deviations**2, weights=sizes)) * len(scores) / df
    return max((_ALLOWANCE_DF * expected + df * seen) / (_ALLOWANCE_DF + df), seen)


class Revisits(OneSurvey):
    """The fit saw the first survey alone, so its errors on the repeats can be measured.

    With every row revisited the estimate is that score. Otherwise the optimism that the
    revisits show is averaged with the penalty, which knows every row.
    """

    def __init__(self, target: Target, repeats: Array, is_weighted_by_row: bool) -> None:
        super().__init__(target)
        seen, theta = ~np.isnan(repeats), target.loss.theta.diagonal
        self._rows = np.flatnonzero(seen.any(axis=1) & (theta > 0))
        if not is_weighted_by_row or len(self._rows) < _FEWEST_REVISITS:
            self._rows = self._rows[:0]
        self._seen = seen[self._rows][:, seen[self._rows].any(axis=0)]
        self._changes = np.nan_to_num(repeats - target.response[:, None])[self._rows][
            :, seen[self._rows].any(axis=0)
        ]
        self._share = float(theta[self._rows].sum() / theta.sum())
        self._weights = theta[self._rows] / (self._share or 1)
        self._sizes = self._weights @ (self._seen / self._seen.sum(axis=1, keepdims=True))
        self._over_surveys = (
            float(self._sizes @ self._sizes / self._sizes.sum() ** 2) if self._share else 1.0
        )
        self.df = _ALLOWANCE_DF + 1 / self._over_surveys - 1

    def _optimisms(self, estimate: Estimate) -> Array:
        """(Y' - g)² - (Y - g)², by revisited row and survey."""
        return np.asarray(
            self._changes * (self._changes + 2 * estimate.residuals[self._rows, None])
        )

    def _sampling_variance(self, optimisms: Array) -> float:
        """From which rows happened to be revisited."""
        if not self._share:
            return 0.0
        by_row = optimisms.sum(axis=1) / self._seen.sum(axis=1)
        deviations = self._weights * (by_row - np.average(by_row, weights=self._weights))
        return max(1 - self._share, 0) * float(deviations @ deviations)

    def finish(self, estimate: Estimate) -> tuple[Estimate, float]:
        target = self.target
        optimisms = self._optimisms(estimate)
        followed = overlap(estimate, self.target)
        train, spread = target.loss(estimate.residuals), target.squared_spread
        shown = float(self._weights @ (optimisms.sum(axis=1) / self._seen.sum(axis=1)))
        # The first survey's own errors say less, the more of its noise the model follows.
        away = np.clip(followed / spread, np.sqrt(_LEAST_TRUST), 1) ** 2 if self._share else 0.0
        trust = float(self._share + (1 - self._share) * away)
        value = trust * (train + shown) + (1 - trust) * estimate.value
        estimate = replace(estimate, value=value, deviations=(1 - trust) * estimate.deviations)
        bias = residual_variance(estimate.residuals, target) + 2 * followed - spread
        expected = 2 * spread + 4 * max(bias, 0) + (ALLOWANCE * target.fresh_variance) ** 2
        if self._share:
            scores = self._weights @ optimisms / (self._weights @ self._seen) * self._weights.sum()
            expected = _pooled(expected, scores, self._sizes, len(scores) - 1)
        variance = expected * self._over_surveys + self._sampling_variance(optimisms)
        return estimate, float(np.sqrt(variance + estimate.monte_carlo_variance))

    def difference_error(self, first: Estimate, second: Estimate) -> float:
        if first is second or not self._share:
            return super().difference_error(first, second)
        gaps = self._optimisms(first) - self._optimisms(second)
        expected = 4 * residual_variance(first.residuals - second.residuals, self.target)
        scores = self._weights @ gaps / (self._weights @ self._seen) * self._weights.sum()
        variance = _pooled(expected, scores, self._sizes, len(scores) - 1) * self._over_surveys
        monte_carlo = first.monte_carlo_variance + second.monte_carlo_variance
        return float(np.sqrt(variance + self._sampling_variance(gaps) + monte_carlo))


class LongTable(OneSurvey):
    """The fit saw every survey, so the estimate is the training error plus the penalty."""

    def __init__(self, target: Target, measured: Measurements) -> None:
        super().__init__(target)
        self._surveys, self._theta = measured.surveys, target.loss.theta.diagonal
        self._sizes = np.bincount(self._surveys, self._theta)
        self._count = self._sizes.sum() ** 2 / (self._sizes @ self._sizes)
        self.df = _ALLOWANCE_DF + max(self._count - 2, 0)

    def _between_surveys(self, expected: float, losses: Array) -> float:
        scored = self._sizes > 0
        scores = np.bincount(self._surveys, self._theta * losses)[scored] / self._sizes[scored]
        pooled = _pooled(
            expected * self._count, scores * self._sizes.sum(), self._sizes[scored], len(scores) - 2
        )
        return float(pooled / self._count)

    def _inflation(self, penalty: float) -> float:
        """The variance behind the penalty comes from the same noise as the training error."""
        followed = min(abs(penalty) / (self.target.fresh_variance or np.inf), 1)
        return float(1 + 2 * followed * np.sqrt(self._count / max(self._count - 1, 1)))

    def finish(self, estimate: Estimate) -> tuple[Estimate, float]:
        target, monte_carlo = self.target, estimate.monte_carlo_variance
        expected = max(
            standard_error(estimate, target) ** 2 - monte_carlo, 2 * target.squared_spread
        )
        expected += (ALLOWANCE * target.fresh_variance) ** 2 / self._count
        variance = self._between_surveys(expected, estimate.residuals**2)
        return estimate, float(
            np.sqrt(
                variance * self._inflation(estimate.penalty) ** 2
                + monte_carlo
                + estimate.of_new_features
            )
        )

    def difference_error(self, first: Estimate, second: Estimate) -> float:
        expected = super().difference_error(first, second) ** 2
        if first is second:
            return 0.0
        variance = self._between_surveys(expected, first.residuals**2 - second.residuals**2)
        return float(
            np.sqrt(
                variance + (ALLOWANCE * 2 * (first.penalty - second.penalty)) ** 2 / self._count
            )
        )
