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
from spatialcp._fitting.sample import survey_sample
from spatialcp._formula.design import joined
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.measurements import Measurements
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.repeats import Repeats, TotalOf
from spatialcp._surveys.lasting import LastingPlusFresh
from spatialcp._surveys.repeated import ALLOWANCE_DF, RepeatedSurveys
from spatialcp._typing import Array

# A smoother field can read a bend at the area's edge as a vast variance that no site shows.
_LASTING_SMOOTHNESS = 0.5


class LongTable(RepeatedSurveys):
    """The fit saw every survey, so the estimate is the training error plus the penalty."""

    draws = DrawPlan(12, 1 / 4)  # many surveys' fields average out, as a nugget does

    def __init__(self, inputs: Inputs, family: Family, measured: Measurements) -> None:
        self.measured = measured
        self.n_surveys = measured.n_surveys
        super().__init__(inputs, family)
        changing = changes_in(measured, joined(inputs.designs).matrix).of_features
        self.features_change = bool(changing.size)
        self._surveys = measured.surveys
        self._theta = self.loss.theta.diagonal
        self._sizes = np.bincount(self._surveys, self._theta)
        self._count = self._sizes.sum() ** 2 / (self._sizes @ self._sizes)
        self.df = ALLOWANCE_DF + max(self._count - 2, 0)

    def _repeats(self) -> Repeats:
        sites = self.inputs.sites
        matching = " Rows are at one site only if their coordinates are equal, or site= says so"
        if sites and sites.has_third:
            matching += "; a third coordinate must be equal too"
        return Repeats(
            measured=self.measured,
            argument="survey",
            total_of=self._total_of,
            surveys=self._surveys,
            takes_matern=True,
            how_sites_match=f"{matching}.",
        )

    def _weights(self) -> Array:
        """One more survey measures each site once, however often the table has it."""
        sites = self.measured.sites
        test = self.inputs.test
        given = super()._weights()
        shares = 1 / np.maximum(np.bincount(sites[test], minlength=sites.max() + 1), 1)[sites]
        # Each trial counts once.
        shares /= np.average(shares[test], weights=self.inputs.trials[test])
        return np.asarray(shares * (1 if given is None else given))

    def check(self, method: str) -> None:
        if method != "auto":
            raise ValueError(
                f"method={method!r} is for one survey. With survey=, use method='auto'."
            )

    def _total_of(self, fitter: MaternFitter) -> TotalOf | None:
        sites = self.measured.sites
        whole = fitter.sample
        first = np.unique(sites, return_index=True)[1]
        if len(first) < FEWEST_ROWS:
            return None
        means = self.measured.site_means(np.column_stack([whole.values, whole.design]))[first]
        layout = replace(fitter.layout.subset(first), nugget_shape=np.ones(len(first)))
        sample = survey_sample(layout, means[:, 0], means[:, 1:], {})
        to_sites = sparse.csr_array((np.ones(len(sites)), (sites, np.arange(len(sites)))))
        fit = partial(fitter.reml, sample, "auto", {"smoothness": _LASTING_SMOOTHNESS})
        return partial(LastingPlusFresh, to_sites, fit, self.n_surveys)

    def _between_surveys(self, expected: float, losses: Array) -> float:
        scored = self._sizes > 0
        scores = np.bincount(self._surveys, self._theta * losses)[scored] / self._sizes[scored]
        totals = scores * self._sizes.sum()
        sizes = self._sizes[scored]
        pooled = self._survey_variance(expected * self._count, totals, sizes, len(scores) - 2)
        return float(pooled / self._count)

    def _finish(self, estimate: Estimate, target: Target) -> tuple[Estimate, float]:
        monte_carlo = estimate.monte_carlo_variance
        of_noise = standard_error(estimate, target) ** 2 - monte_carlo
        expected = max(of_noise, 2 * target.squared_spread)
        expected += (self.family.allowance * target.fresh_variance) ** 2 / self._count
        variance = self._between_surveys(expected, estimate.residuals**2 + self.scorer.among_trials)
        # The variance behind the penalty comes from the same noise as the training error.
        followed = min(abs(estimate.penalty) / (target.fresh_variance or np.inf), 1)
        variance *= (1 + 2 * followed * np.sqrt(self._count / max(self._count - 1, 1))) ** 2
        return estimate, float(np.sqrt(variance + monte_carlo + estimate.of_new_features))

    def difference_error(self, first: Estimate, second: Estimate, target: Target) -> float:
        expected = super().difference_error(first, second, target) ** 2
        variance = self._between_surveys(expected, first.residuals**2 - second.residuals**2)
        allowance = self.family.allowance * 2 * (first.penalty - second.penalty)
        return float(np.sqrt(variance + allowance**2 / self._count))
