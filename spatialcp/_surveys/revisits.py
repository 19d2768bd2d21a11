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
from spatialcp._linalg.operators import Operator
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.repeats import Repeats, TotalOf
from spatialcp._scoring import Score, pooled, weighted
from spatialcp._surveys.repeated import ALLOWANCE_DF, RepeatedSurveys, survey_variance
from spatialcp._surveys.revisited import Revisited
from spatialcp._surveys.single import Finished
from spatialcp._typing import Array


class Revisits(RepeatedSurveys):
    """The fit saw the first survey alone, so its errors on the repeats can be measured.

    The revisited rows' share of the estimate is what they show. The rest is the penalty at
    the variance that they show, which knows every row's residual.
    """

    # The differences between surveys add far more to the standard error than draws do.
    draws = DrawPlan(first=12, share=1 / 2)

    def __init__(self, inputs: Inputs, family: Family, repeats: Array) -> None:
        super().__init__(inputs, family)
        points = inputs.needed_sites("fitting the covariance").points
        order = canonical_order(points, inputs.response)
        self.measured = wide_measurements(inputs.response, repeats, order)
        self.n_surveys = self.measured.n_surveys
        self._again = repeats
        self._revisited = Revisited.of(inputs.response, repeats, family, self.loss)
        self.df = ALLOWANCE_DF + 1 / self._revisited.averaging_factor - 1

    def _repeats(self) -> Repeats:
        return Repeats(measured=self.measured, argument="replicate", total_of=self._total_of)

    def _total_of(self, fitter: MaternFitter) -> TotalOf:
        def total_of(fresh: Operator) -> Operator:
            """The first survey's own covariance holds the fresh noise already."""
            fit = fitter.under(joined(self.inputs.designs))
            return MaternOnRows.of_fit(fit).whole

        return total_of

    def _finish(self, estimate: Estimate, target: Target) -> Finished:
        optimisms = self._revisited.optimisms(estimate.residuals)
        blended = self._blended(estimate, optimisms, target)
        variance = self._variance(
            optimisms,
            of_gaussian=_gaussian_score_variance(estimate, target),
            penalty=estimate.penalty,
            allowance=self.family.allowance * target.fresh_variance,
            target=target,
        )
        return Finished(blended, float(np.sqrt(variance + blended.monte_carlo_variance)))

    def _blended(self, estimate: Estimate, optimisms: Array, target: Target) -> Estimate:
        revisited = self._revisited
        share = revisited.share
        optimism = float(revisited.weights @ revisited.row_means(optimisms))
        shown = target.loss(estimate.residuals) + optimism
        return replace(
            estimate,
            value=share * shown + (1 - share) * estimate.value,
            deviations=(1 - share) * estimate.deviations,
        )

    def difference_error(self, first: Estimate, second: Estimate, target: Target) -> float:
        revisited = self._revisited
        penalty = first.penalty - second.penalty
        variance = self._variance(
            revisited.optimisms(first.residuals) - revisited.optimisms(second.residuals),
            of_gaussian=4 * residual_variance(first.residuals - second.residuals, target),
            penalty=penalty,
            allowance=self.family.allowance * 2 * penalty,
            target=target,
        )
        return float(np.sqrt(variance + first.monte_carlo_variance + second.monte_carlo_variance))

    def _variance(
        self,
        optimisms: Array,
        *,
        of_gaussian: float,
        penalty: float,
        allowance: float,
        target: Target,
    ) -> float:
        """`of_gaussian` is what Gaussian noise would give one whole survey's score."""
        revisited = self._revisited
        unvisited = 1 - revisited.share
        of_size = unvisited * (2 * penalty) ** 2 * target.noise.uncertainty.of_log_size
        if not revisited.share:
            return of_gaussian + allowance**2 + of_size
        # Skewed noise shows in the rows' own spread.
        of_rows = self._variance_among_rows(optimisms)
        expected = max(of_gaussian, of_rows / revisited.averaging_factor) + allowance**2
        scores = revisited.survey_scores(optimisms)
        of_one_survey = survey_variance(
            expected, scores=scores, sizes=revisited.survey_sizes, df=len(scores) - 1
        )
        of_surveys = of_one_survey * revisited.averaging_factor
        return of_surveys + max(unvisited, 0) * of_rows + max(of_size, 0)

    def _variance_among_rows(self, optimisms: Array) -> float:
        """Of the revisited rows' part of the estimate, if they are independent."""
        revisited = self._revisited
        by_row = revisited.row_means(optimisms)
        mean = np.average(by_row, weights=revisited.weights)
        deviations = revisited.weights * (by_row - mean)
        return revisited.share**2 * float(deviations @ deviations)

    def repeat_score(self, predictions: Array) -> tuple[Score, int]:
        test = self.inputs.test
        has_repeat = ~np.isnan(self._again[test]).all(axis=1)
        rows = test[has_repeat]
        if not (len(rows) and self.loss.theta.is_diagonal):
            return super().repeat_score(predictions)
        repeats = self._again[rows]
        errors = (repeats - predictions[rows, None]) ** 2 + self.family.among_trials(repeats)
        losses = weighted(np.nanmean(errors, axis=1), self.scorer.weights_over(rows), rows)
        return pooled(losses, np.ones(len(rows))), len(rows)


def _gaussian_score_variance(estimate: Estimate, target: Target) -> float:
    """Of one new survey's score: the noise's own, and that of its product with the fit's error."""
    of_noise = target.squared_spread
    of_error = residual_variance(estimate.residuals, target) + 2 * overlap(estimate, target)
    return 2 * of_noise + 4 * max(of_error - of_noise, 0)
