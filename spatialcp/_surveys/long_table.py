"""A long table: a row for each site and survey."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from spatialcp._estimators import Estimate, Target, standard_error
from spatialcp._families import Family
from spatialcp._fitting import FEWEST_ROWS, Fit, Fitter, changes_in, survey_sample
from spatialcp._inputs import Inputs, Measurements, joined
from spatialcp._linalg import Factorised, Operator, densified, inner, linear_factors
from spatialcp._noise import DrawPlan
from spatialcp._surveys.repeated import ALLOWANCE_DF, RepeatedSurveys, covariance_of
from spatialcp._typing import Array, Matrix

# A smoother field can read a bend at the area's edge as a vast variance that no site shows.
_LASTING_SMOOTHNESS = 0.5
_FIELD_DF = 4  # with which intervals cover simulated fields of up to a third of the area's width
_SHOWN = 100  # sites, whose expected residuals stand for all


class LongTable(RepeatedSurveys):
    """The fit saw every survey, so the estimate is the training error plus the penalty."""

    _surveys: Array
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
        changing = changes_in(measured, joined(inputs.designs).matrix).of_features
        self.features_change = bool(changing.size)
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

    def _total_of(self, fitter: Fitter) -> Callable[[Operator], Operator] | None:
        sites, whole = self.measured.sites, fitter.sample
        first = np.unique(sites, return_index=True)[1]
        if len(first) < FEWEST_ROWS:
            return None
        means = self.measured.site_means(np.column_stack([whole.values, whole.design]))[first]
        layout = replace(fitter.layout.subset(first), nugget_shape=np.ones(len(first)))
        sample = survey_sample(layout, means[:, 0], means[:, 1:], {})
        to_sites = sparse.csr_array((np.ones(len(sites)), (sites, np.arange(len(sites)))))
        fit = partial(fitter.reml, sample, "auto", {"smoothness": _LASTING_SMOOTHNESS})
        return partial(_LastingPlusFresh, to_sites, fit, self.n_surveys)

    def _between_surveys(self, expected: float, losses: Array) -> float:
        scored = self._sizes > 0
        scores = np.bincount(self._surveys, self._theta * losses)[scored] / self._sizes[scored]
        totals, sizes = scores * self._sizes.sum(), self._sizes[scored]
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


@dataclass(frozen=True)
class _LastingPlusFresh(Operator):
    """What a site's rows share, and what each adds. Weights and draws use the latter alone."""

    to_sites: Matrix
    fit_means: Callable[[], Fit]
    n_surveys: int
    fresh: Operator

    @cached_property
    def _lasting(self) -> tuple[Operator, float, float]:
        """The covariance of the sites' means, the share of it that lasts, and its df.

        That share leaves the residuals that were seen, once the means' fresh noise is added.
        """
        fit, count = self.fit_means(), self.to_sites.shape[0]
        of_means, design = covariance_of(fit), fit.problem.whole.design
        trend = linear_factors(design, design, True)
        shown = np.arange(0, count, count // _SHOWN + 1)
        picks = np.equal.outer(np.arange(count), shown).astype(float)
        picks -= trend.apply(picks)
        of_rows = self.to_sites.T @ (picks / self.to_sites.sum(axis=1)[:, None])
        seen = np.var(fit.residuals - trend.apply(fit.residuals)) - self.fresh.of(of_rows).mean()
        df = count - round(inner(*trend))  # none is left if each site has a term of its own
        share = seen / of_means.of(picks).mean() if seen > 0 and df else 0.0
        return of_means, float(share), max(df, 1)

    def multiply(self, columns: Matrix) -> Array:
        columns, (of_means, share, _) = densified(columns), self._lasting
        lasting = share * of_means.multiply(self.to_sites @ columns)
        return np.asarray(self.to_sites.T @ lasting + self.fresh.multiply(columns))

    def df_of(self, columns: Array) -> Array:
        """Satterthwaite's. What rows have in common is known far less well than their own."""
        by_site, (of_means, share, df) = self.to_sites @ columns, self._lasting
        lasting = share * of_means.of(by_site)
        own = np.minimum(share * of_means.diagonal @ by_site**2, lasting)
        of_field = lasting - own
        of_surveys = np.maximum(self.fresh.of(columns) - self.fresh.diagonal @ columns**2, 0)
        doubt = own**2 / df + of_field**2 / _FIELD_DF + of_surveys**2 / max(self.n_surveys - 2, 1)
        return np.maximum(self.of(columns) ** 2 / (doubt + 1e-300), 1)

    @property
    def factorised(self) -> Factorised:
        return self.fresh.factorised
