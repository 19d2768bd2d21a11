"""The covariance of a long table's rows: what lasts at a site, and what each survey adds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialcp._fitting.fit import MaternFit
from spatialcp._linalg.least_squares import Factors, linear_factors
from spatialcp._linalg.operators import Factorised, Operator, densified, inner
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._typing import Array, Matrix

_FIELD_DF = 4  # with which intervals cover simulated fields of up to a third of the area's width
_SHOWN = 100  # sites, whose expected residuals stand for all


class _Lasting(NamedTuple):
    """The covariance of the sites' means, the share of it that lasts, and that share's df."""

    of_means: Operator
    share: float
    df: int


@dataclass(frozen=True)
class LastingPlusFresh(Operator):
    """What a site's rows share, and what each adds. Weights and draws use the latter alone."""

    to_sites: Matrix
    fit_means: Callable[[], MaternFit]
    n_surveys: int
    fresh: Operator

    @cached_property
    def _lasting(self) -> _Lasting:
        """The share leaves the residuals that were seen, once the means' fresh noise is added."""
        fit = self.fit_means()
        of_means = MaternOnRows.of_fit(fit).whole
        design = fit.problem.whole.design
        trend = linear_factors(design, design, intercept=True)
        on_sites = _residual_weights(trend)
        visits = self.to_sites.sum(axis=1)
        on_rows = self.to_sites.T @ (on_sites / visits[:, None])
        seen = np.var(fit.residuals - trend.apply(fit.residuals))
        unexplained = seen - self.fresh.variances_of(on_rows).mean()
        # None is left if each site has a term of its own.
        df = len(design) - round(inner(trend.left, trend.right))
        share = 0.0
        if unexplained > 0 and df:
            share = float(unexplained / of_means.variances_of(on_sites).mean())
        return _Lasting(of_means=of_means, share=share, df=max(df, 1))

    def multiply(self, columns: Matrix) -> Array:
        columns = densified(columns)
        lasting = self._lasting
        at_sites = lasting.share * lasting.of_means.multiply(self.to_sites @ columns)
        return np.asarray(self.to_sites.T @ at_sites + self.fresh.multiply(columns))

    def df_of(self, columns: Array) -> Array:
        """Satterthwaite's. What rows have in common is known far less well than their own."""
        lasting = self._lasting
        by_site = self.to_sites @ columns
        of_lasting = lasting.share * lasting.of_means.variances_of(by_site)
        if_independent = lasting.share * lasting.of_means.diagonal @ by_site**2
        of_sites = np.minimum(if_independent, of_lasting)
        of_field = of_lasting - of_sites
        of_fresh = self.fresh.variances_of(columns)
        of_surveys = np.maximum(of_fresh - self.fresh.diagonal @ columns**2, 0)
        survey_df = max(self.n_surveys - 2, 1)
        doubt = of_sites**2 / lasting.df + of_field**2 / _FIELD_DF + of_surveys**2 / survey_df
        return np.maximum(self.variances_of(columns) ** 2 / (doubt + 1e-300), 1)

    @property
    def factorised(self) -> Factorised:
        return self.fresh.factorised


def _residual_weights(trend: Factors) -> Array:
    """For each site that is shown, a column of every site's weight in its residual."""
    n_sites = len(trend.left)
    shown = np.arange(0, n_sites, n_sites // _SHOWN + 1)
    weights = np.equal.outer(np.arange(n_sites), shown).astype(float)
    weights -= trend.apply(weights)
    return weights
