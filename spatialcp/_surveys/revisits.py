"""Repeats as columns: some or all of the rows were measured again."""

from dataclasses import replace

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import overlap, residual_variance
from spatialcp._families.base import Family
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import joined
from spatialcp._geometry import canonical_order
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.measurements import wide_measurements
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.repeats import Repeats, TotalOf
from spatialcp._scoring import Score, pooled
from spatialcp._surveys.repeated import ALLOWANCE_DF, RepeatedSurveys
from spatialcp._typing import Array

_FEWEST_REVISITS = 5  # fewer have no spread to give their own error


class Revisits(RepeatedSurveys):
    """The fit saw the first survey alone, so its errors on the repeats can be measured.

    The revisited rows' share of the estimate is what they show. The rest is the penalty at
    the variance that they show, which knows every row's residual.
    """

    draws = DrawPlan(12, 1 / 2)  # the differences between surveys add far more than draws do

    def __init__(self, inputs: Inputs, family: Family, repeats: Array) -> None:
        super().__init__(inputs, family)
        points = inputs.needed_sites("fitting the covariance").points
        order = canonical_order(points, inputs.response)
        self.measured = wide_measurements(inputs.response, repeats, order)
        self.n_surveys = self.measured.n_surveys
        self._again = repeats
        seen = ~np.isnan(repeats)
        theta = self.loss.theta.diagonal
        self._rows = np.flatnonzero(seen.any(axis=1) & (theta > 0))
        if not self.loss.theta.is_diagonal or len(self._rows) < _FEWEST_REVISITS:
            self._rows = self._rows[:0]
        cells = self._rows[:, None], np.flatnonzero(seen[self._rows].any(axis=0))
        self._seen = seen[cells]
        self._changes = np.nan_to_num(repeats - inputs.response[:, None])[cells]
        among = family.among_trials(repeats) - self.scorer.among_trials[:, None]
        self._among = np.where(seen, among, 0)[cells]
        self._share = float(theta[self._rows].sum() / theta.sum())
        self._shares = theta[self._rows] / (self._share or 1)
        self._sizes = self._shares @ (self._seen / self._seen.sum(axis=1, keepdims=True))
        sizes = self._sizes if self._share else np.ones(1)
        self._over_surveys = float(sizes @ sizes / sizes.sum() ** 2)
        self.df = ALLOWANCE_DF + 1 / self._over_surveys - 1

    def _repeats(self) -> Repeats:
        return Repeats(measured=self.measured, argument="replicate", total_of=self._total_of)

    def _total_of(self, fitter: MaternFitter) -> TotalOf:
        return lambda fresh: MaternOnRows.of_fit(fitter.under(joined(self.inputs.designs))).whole

    def _optimisms(self, estimate: Estimate) -> Array:
        """(Y' - g)² - (Y - g)², by revisited row and survey."""
        residuals = estimate.residuals[self._rows, None]
        return np.asarray(self._changes * (self._changes + 2 * residuals) + self._among)

    def _variance(
        self, optimisms: Array, of_survey: float, penalty: float, allowance: float, target: Target
    ) -> float:
        """`of_survey` is what Gaussian noise would give one whole survey's score."""
        of_size = (1 - self._share) * (2 * penalty) ** 2 * target.noise.uncertainty.of_log_size
        if not self._share:
            return (of_survey + allowance**2) * self._over_surveys + of_size
        by_row = optimisms.sum(axis=1) / self._seen.sum(axis=1)
        deviations = self._shares * (by_row - np.average(by_row, weights=self._shares))
        # Skewed noise shows in the rows' own spread.
        seen = self._share**2 * float(deviations @ deviations)
        expected = max(of_survey, seen / self._over_surveys) + allowance**2
        scores = self._shares @ optimisms / (self._shares @ self._seen) * self._shares.sum()
        expected = self._survey_variance(expected, scores, self._sizes, len(scores) - 1)
        return expected * self._over_surveys + max(1 - self._share, 0) * seen + max(of_size, 0)

    def _finish(self, estimate: Estimate, target: Target) -> tuple[Estimate, float]:
        optimisms = self._optimisms(estimate)
        share = self._share
        spread = target.squared_spread
        shown = float(self._shares @ (optimisms.sum(axis=1) / self._seen.sum(axis=1)))
        value = share * (target.loss(estimate.residuals) + shown) + (1 - share) * estimate.value
        estimate = replace(estimate, value=value, deviations=(1 - share) * estimate.deviations)
        bias = residual_variance(estimate.residuals, target) + 2 * overlap(estimate, target)
        of_survey = 2 * spread + 4 * max(bias - spread, 0)
        allowance = self.family.allowance * target.fresh_variance
        variance = self._variance(optimisms, of_survey, estimate.penalty, allowance, target)
        return estimate, float(np.sqrt(variance + estimate.monte_carlo_variance))

    def difference_error(self, first: Estimate, second: Estimate, target: Target) -> float:
        gaps = self._optimisms(first) - self._optimisms(second)
        penalty = first.penalty - second.penalty
        of_survey = 4 * residual_variance(first.residuals - second.residuals, target)
        variance = self._variance(
            gaps, of_survey, penalty, self.family.allowance * 2 * penalty, target
        )
        return float(np.sqrt(variance + first.monte_carlo_variance + second.monte_carlo_variance))

    def repeat_score(self, predictions: Array) -> tuple[Score, int]:
        test = self.inputs.test
        rows = test[~np.isnan(self._again[test]).all(axis=1)]
        if not (len(rows) and self.loss.theta.is_diagonal):
            return super().repeat_score(predictions)
        repeats = self._again[rows]
        weights = self.scorer.weights_over(rows)
        errors = (repeats - predictions[rows, None]) ** 2 + self.family.among_trials(repeats)
        losses = np.nanmean(errors, axis=1) * (1 if weights is None else weights[rows])
        return pooled(losses, np.ones(len(rows))), len(rows)
