"""A long table: a row for each site and survey."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import standard_error
from spatialcp._families.base import Family
from spatialcp._fitting.contrasts import changes_in
from spatialcp._fitting.fitter import FEWEST_ROWS, MaternFitter
from spatialcp._fitting.sample import Sample, survey_sample
from spatialcp._formula.design import joined
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.measurements import Measurements
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.repeats import Repeats, TotalOf
from spatialcp._scoring import weighted
from spatialcp._surveys.lasting import LastingPlusFresh
from spatialcp._surveys.repeated import ALLOWANCE_DF, RepeatedSurveys, survey_variance
from spatialcp._surveys.single import Finished
from spatialcp._typing import Array

# A smoother field can read a bend at the area's edge as a vast variance that no site shows.
_LASTING_SMOOTHNESS = 0.5


class LongTable(RepeatedSurveys):
    """The fit saw every survey, so the estimate is the training error plus the penalty."""

    draws = DrawPlan(first=12, share=1 / 4)  # many surveys' fields average out, as a nugget does

    def __init__(self, inputs: Inputs, family: Family, measured: Measurements) -> None:
        self.measured = measured
        self.n_surveys = measured.n_surveys
        super().__init__(inputs, family)
        changing = changes_in(measured, joined(inputs.designs).matrix).of_features
        self.features_change = bool(changing.size)
        # Each survey's weight in the loss, and how many equal surveys they amount to.
        self._sizes = np.bincount(measured.surveys, weights=self.loss.theta.diagonal)
        self._n_effective = self._sizes.sum() ** 2 / (self._sizes @ self._sizes)
        self.df = ALLOWANCE_DF + max(self._n_effective - 2, 0)

    def _repeats(self) -> Repeats:
        sites = self.inputs.sites
        matching = " Rows are at one site only if their coordinates are equal, or site= says so"
        if sites and sites.has_third:
            matching += "; a third coordinate must be equal too"
        return Repeats(
            measured=self.measured,
            argument="survey",
            total_of=self._total_of,
            surveys=self.measured.surveys,
            takes_matern=True,
            how_sites_match=f"{matching}.",
        )

    def _weights(self) -> Array:
        """One more survey measures each site once, however often the table has it."""
        sites = self.measured.sites
        test = self.inputs.test
        scored_visits = np.bincount(sites[test], minlength=sites.max() + 1)
        shares = 1 / np.maximum(scored_visits[sites], 1)
        # Each trial counts once.
        shares /= np.average(shares[test], weights=self.inputs.trials[test])
        return weighted(shares, super()._weights())

    def check(self, method: str) -> None:
        if method != "auto":
            raise ValueError(
                f"method={method!r} is for one survey. With survey=, use method='auto'."
            )

    def _total_of(self, fitter: MaternFitter) -> TotalOf | None:
        sites = self.measured.sites
        _, first_rows = np.unique(sites, return_index=True)
        if len(first_rows) < FEWEST_ROWS:
            return None
        fit_means = partial(
            fitter.reml,
            self._sample_of_means(fitter, first_rows),
            trend="auto",
            fixed={"smoothness": _LASTING_SMOOTHNESS},
        )
        rows = np.arange(len(sites))
        to_sites = sparse.csr_array((np.ones(len(rows)), (sites, rows)))
        return lambda fresh: LastingPlusFresh(
            to_sites=to_sites, fit_means=fit_means, n_surveys=self.n_surveys, fresh=fresh
        )

    def _sample_of_means(self, fitter: MaternFitter, first_rows: Array) -> Sample:
        """Each site's mean response and features, given the first row of each."""
        whole = fitter.sample
        columns = np.column_stack([whole.values, whole.design])
        means = self.measured.site_means(columns)[first_rows]
        layout = replace(fitter.layout.subset(first_rows), nugget_shape=np.ones(len(first_rows)))
        return survey_sample(layout, values=means[:, 0], design=means[:, 1:], candidates={})

    def _between_surveys(self, expected: float, losses: Array) -> float:
        """The variance of the table's score: as `expected`, or more if its surveys differ more."""
        totals = np.bincount(self.measured.surveys, weights=self.loss.theta.diagonal * losses)
        is_scored = self._sizes > 0
        sizes = self._sizes[is_scored]
        scores = totals[is_scored] / sizes * self._sizes.sum()
        of_one_survey = survey_variance(
            expected * self._n_effective, scores=scores, sizes=sizes, df=len(scores) - 2
        )
        return float(of_one_survey / self._n_effective)

    def _finish(self, estimate: Estimate, target: Target) -> Finished:
        monte_carlo = estimate.monte_carlo_variance
        of_noise = standard_error(estimate, target) ** 2 - monte_carlo
        allowance = self.family.allowance * target.fresh_variance
        expected = max(of_noise, 2 * target.squared_spread) + allowance**2 / self._n_effective
        losses = estimate.residuals**2 + self.scorer.among_trials
        variance = self._between_surveys(expected, losses) * self._widening(estimate, target) ** 2
        return Finished(estimate, float(np.sqrt(variance + monte_carlo + estimate.of_new_features)))

    def _widening(self, estimate: Estimate, target: Target) -> float:
        """The variance behind the penalty comes from the same noise as the training error."""
        followed = min(abs(estimate.penalty) / (target.fresh_variance or np.inf), 1)
        for_few_surveys = np.sqrt(self._n_effective / max(self._n_effective - 1, 1))
        return float(1 + 2 * followed * for_few_surveys)

    def difference_error(self, first: Estimate, second: Estimate, target: Target) -> float:
        expected = super().difference_error(first, second, target) ** 2
        variance = self._between_surveys(expected, first.residuals**2 - second.residuals**2)
        allowance = self.family.allowance * 2 * (first.penalty - second.penalty)
        return float(np.sqrt(variance + allowance**2 / self._n_effective))
