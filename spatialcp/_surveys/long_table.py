"""A long table: a row for each site and survey."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from spatialcp._covariance.layout import Layout
from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import standard_error
from spatialcp._families import Family
from spatialcp._fitting.fitter import FEWEST_ROWS, Fitter
from spatialcp._fitting.samples import survey_sample
from spatialcp._inputs.gather import Inputs
from spatialcp._inputs.repeats import Measurements
from spatialcp._linalg.operators import Factorised, Operator, densified
from spatialcp._noise.fresh import DrawPlan
from spatialcp._surveys.repeated import (
    ALLOWANCE_DF,
    RepeatedSurveys,
    covariance_of,
    survey_variance,
)
from spatialcp._typing import Array, Matrix


class LongTable(RepeatedSurveys):
    """The fit saw every survey, so the estimate is the training error plus the penalty."""

    argument, takes_matern = "survey", True
    draws = DrawPlan(12, 1 / 4)  # many surveys' fields average out, as a nugget does

    def __init__(self, inputs: Inputs, family: Family, measured: Measurements) -> None:
        self.measured, self.n_surveys = measured, measured.n_surveys
        super().__init__(inputs, family)
        self.how_sites_match = (
            " Rows are at one site only if their coordinates are equal, or site= says so"
        )
        has_third = inputs.sites and inputs.sites.has_third
        self.how_sites_match += "; a third coordinate must be equal too." if has_third else "."
        self._surveys, self._theta = measured.surveys, self.loss.theta.diagonal
        self._sizes = np.bincount(self._surveys, self._theta)
        self._count = self._sizes.sum() ** 2 / (self._sizes @ self._sizes)
        self.df = ALLOWANCE_DF + max(self._count - 2, 0)

    def _weights(self) -> Array:
        """One more survey measures each site once, however often the table has it."""
        sites, test, given = self.measured.sites, self.inputs.test, super()._weights()
        shares = 1 / np.maximum(np.bincount(sites[test], minlength=sites.max() + 1), 1)[sites]
        # Each trial counts once.
        shares /= np.average(shares[test], weights=self.inputs.trials[test])
        return np.asarray(shares * (1 if given is None else given))

    def check(self, method: str) -> None:
        if method != "auto":
            raise ValueError(
                f"method={method!r} is for one survey. With survey=, use method='auto'."
            )

    def _grouped(self, layout: Layout) -> Layout:
        return replace(layout, groups=self._surveys)

    def _total_of(self, fitter: Fitter) -> Callable[[Operator], Operator] | None:
        sites, whole = self.measured.sites, fitter.sample
        first = np.unique(sites, return_index=True)[1]
        if len(first) < FEWEST_ROWS:
            return None
        means = self.measured.site_means(np.column_stack([whole.values, whole.design]))[first]
        layout = replace(fitter.layout.subset(first), nugget_shape=np.ones(len(first)))
        sample = survey_sample(layout, means[:, 0], means[:, 1:], {})
        to_sites = sparse.csr_array((np.ones(len(sites)), (sites, np.arange(len(sites)))))
        return partial(
            _LastingPlusFresh, to_sites, lambda: covariance_of(fitter.reml(sample, "auto", {}))
        )

    def _between_surveys(self, expected: float, losses: Array) -> float:
        scored = self._sizes > 0
        scores = np.bincount(self._surveys, self._theta * losses)[scored] / self._sizes[scored]
        pooled = survey_variance(
            expected * self._count, scores * self._sizes.sum(), self._sizes[scored], len(scores) - 2
        )
        return float(pooled / self._count)

    def _finish(self, estimate: Estimate, target: Target) -> tuple[Estimate, float]:
        monte_carlo = estimate.monte_carlo_variance
        expected = max(
            standard_error(estimate, target) ** 2 - monte_carlo, 2 * target.squared_spread
        )
        expected += (self.family.allowance * target.fresh_variance) ** 2 / self._count
        variance = self._between_surveys(expected, estimate.residuals**2 + self.scorer.among_trials)
        # The variance behind the penalty comes from the same noise as the training error.
        followed = min(abs(estimate.penalty) / (target.fresh_variance or np.inf), 1)
        variance *= (1 + 2 * followed * np.sqrt(self._count / max(self._count - 1, 1))) ** 2
        return estimate, float(np.sqrt(variance + monte_carlo + estimate.of_new_features))

    def difference_error(self, first: Estimate, second: Estimate, target: Target) -> float:
        expected = super().difference_error(first, second, target) ** 2
        if first is second:
            return 0.0
        variance = self._between_surveys(expected, first.residuals**2 - second.residuals**2)
        variance += (
            self.family.allowance * 2 * (first.penalty - second.penalty)
        ) ** 2 / self._count
        return float(np.sqrt(variance))


@dataclass(frozen=True)
class _LastingPlusFresh(Operator):
    """What a site's rows share, and what each adds. Weights and draws use the latter alone."""

    to_sites: Matrix
    fit_lasting: Callable[[], Operator]
    fresh: Operator

    @cached_property
    def _lasting(self) -> Operator:
        return self.fit_lasting()

    @cached_property
    def diagonal(self) -> Array:  # type: ignore[override]
        return np.asarray(self.to_sites.T @ self._lasting.diagonal + self.fresh.diagonal)

    def multiply(self, columns: Matrix) -> Array:
        columns = densified(columns)
        # The sites' means hold some fresh noise too, which must not count twice.
        averaging = self.to_sites.T @ sparse.diags_array(1 / self.to_sites.sum(axis=1))
        by_site = self.to_sites @ columns
        lasting = self._lasting.multiply(by_site) - averaging.T @ self.fresh.multiply(
            averaging @ by_site
        )
        return np.asarray(self.to_sites.T @ lasting + self.fresh.multiply(columns))

    @property
    def factorised(self) -> Factorised:
        return self.fresh.factorised
