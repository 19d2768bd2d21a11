"""Repeats as columns: some or all of the rows were measured again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import overlap, residual_variance
from spatialcp._families import Family
from spatialcp._fitting.fitter import Fitter
from spatialcp._geometry import canonical_order
from spatialcp._inputs.formula import joined
from spatialcp._inputs.gather import Inputs
from spatialcp._inputs.repeats import wide_measurements
from spatialcp._linalg.operators import Operator
from spatialcp._noise.fresh import DrawPlan
from spatialcp._scoring import Score, pooled
from spatialcp._surveys.repeated import (
    ALLOWANCE,
    ALLOWANCE_DF,
    RepeatedSurveys,
    covariance_of,
    survey_variance,
)
from spatialcp._typing import Array

_LEAST_TRUST = 0.25  # of what revisits show, the share that is carried to the other rows
_FEWEST_REVISITS = 5  # fewer have no spread to give their own error


class Revisits(RepeatedSurveys):
    """The fit saw the first survey alone, so its errors on the repeats can be measured.

    With every row revisited the estimate is that score. Otherwise the optimism that the
    revisits show is averaged with the penalty, which knows every row.
    """

    argument = "replicate"
    draws = DrawPlan(12, 1 / 2)  # the differences between surveys add far more than draws do

    def __init__(self, inputs: Inputs, family: Family, repeats: Array) -> None:
        super().__init__(inputs, family)
        order = canonical_order(
            inputs.needed_sites("fitting the covariance").points, inputs.response
        )
        self.measured = wide_measurements(inputs.response, repeats, order)
        self.n_surveys, self._repeats = self.measured.n_surveys, repeats
        seen, theta = ~np.isnan(repeats), self.loss.theta.diagonal
        self._rows = np.flatnonzero(seen.any(axis=1) & (theta > 0))
        if not self.loss.theta.is_diagonal or len(self._rows) < _FEWEST_REVISITS:
            self._rows = self._rows[:0]
        cells = self._rows[:, None], np.flatnonzero(seen[self._rows].any(axis=0))
        self._seen = seen[cells]
        self._changes = np.nan_to_num(repeats - inputs.response[:, None])[cells]
        self._share = float(theta[self._rows].sum() / theta.sum())
        self._shares = theta[self._rows] / (self._share or 1)
        self._sizes = self._shares @ (self._seen / self._seen.sum(axis=1, keepdims=True))
        self._over_surveys = (
            float(self._sizes @ self._sizes / self._sizes.sum() ** 2) if self._share else 1.0
        )
        self.df = ALLOWANCE_DF + 1 / self._over_surveys - 1

    def _total_of(self, fitter: Fitter) -> Callable[[Operator], Operator]:
        return lambda fresh: covariance_of(fitter.under(joined(self.inputs.designs)))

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
        deviations = self._shares * (by_row - np.average(by_row, weights=self._shares))
        return max(1 - self._share, 0) * float(deviations @ deviations)

    def finish(self, estimate: Estimate, target: Target) -> tuple[Estimate, float]:
        optimisms = self._optimisms(estimate)
        followed = overlap(estimate, target)
        train, spread = target.loss(estimate.residuals), target.squared_spread
        shown = float(self._shares @ (optimisms.sum(axis=1) / self._seen.sum(axis=1)))
        # The first survey's own errors say less, the more of its noise the model follows.
        away = np.clip(followed / spread, np.sqrt(_LEAST_TRUST), 1) ** 2 if self._share else 0.0
        trust = float(self._share + (1 - self._share) * away)
        value = trust * (train + shown) + (1 - trust) * estimate.value
        estimate = replace(estimate, value=value, deviations=(1 - trust) * estimate.deviations)
        bias = residual_variance(estimate.residuals, target) + 2 * followed - spread
        expected = 2 * spread + 4 * max(bias, 0) + (ALLOWANCE * target.fresh_variance) ** 2
        if self._share:
            scores = self._shares @ optimisms / (self._shares @ self._seen) * self._shares.sum()
            expected = survey_variance(expected, scores, self._sizes, len(scores) - 1)
        variance = expected * self._over_surveys + self._sampling_variance(optimisms)
        return estimate, float(np.sqrt(variance + estimate.monte_carlo_variance))

    def difference_error(self, first: Estimate, second: Estimate, target: Target) -> float:
        if first is second or not self._share:
            return super().difference_error(first, second, target)
        gaps = self._optimisms(first) - self._optimisms(second)
        expected = 4 * residual_variance(first.residuals - second.residuals, target)
        scores = self._shares @ gaps / (self._shares @ self._seen) * self._shares.sum()
        variance = (
            survey_variance(expected, scores, self._sizes, len(scores) - 1) * self._over_surveys
        )
        monte_carlo = first.monte_carlo_variance + second.monte_carlo_variance
        return float(np.sqrt(variance + self._sampling_variance(gaps) + monte_carlo))

    def repeat_score(self, predictions: Array) -> tuple[Score, int] | None:
        test = self.inputs.test
        rows = test[~np.isnan(self._repeats[test]).all(axis=1)]
        if not (len(rows) and self.loss.theta.is_diagonal):
            return None
        errors = np.nanmean((self._repeats[rows] - predictions[rows, None]) ** 2, axis=1)
        weights = 1 if self.inputs.weights is None else self.inputs.weights[rows]
        return pooled(weights * errors, np.ones(len(rows))), len(rows)
