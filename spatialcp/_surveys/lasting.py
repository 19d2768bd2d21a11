"""The covariance of a long table's rows: what lasts at a site, and what each survey adds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialcp._fitting.fit import MaternFit
from spatialcp._linalg.least_squares import linear_factors
from spatialcp._linalg.operators import Factorised, Operator, densified, inner
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._typing import Array, Matrix

_FIELD_DF = 4  # with which intervals cover simulated fields of up to a third of the area's width
_SHOWN = 100  # sites, whose expected residuals stand for all


@dataclass(frozen=True)
class LastingPlusFresh(Operator):
    """What a site's rows share, and what each adds. Weights and draws use the latter alone."""

    to_sites: Matrix
    fit_means: Callable[[], MaternFit]
    n_surveys: int
    fresh: Operator

    @cached_property
    def _lasting(self) -> tuple[Operator, float, float]:
        """The covariance of the sites' means, the share of it that lasts, and its df.

        That share leaves the residuals that were seen, once the means' fresh noise is added.
        """
        fit = self.fit_means()
        count = self.to_sites.shape[0]
        of_means = MaternOnRows.of_fit(fit).whole
        design = fit.problem.whole.design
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
        columns = densified(columns)
        of_means, share, _ = self._lasting
        lasting = share * of_means.multiply(self.to_sites @ columns)
        return np.asarray(self.to_sites.T @ lasting + self.fresh.multiply(columns))

    def df_of(self, columns: Array) -> Array:
        """Satterthwaite's. What rows have in common is known far less well than their own."""
        by_site = self.to_sites @ columns
        of_means, share, df = self._lasting
        lasting = share * of_means.of(by_site)
        own = np.minimum(share * of_means.diagonal @ by_site**2, lasting)
        of_field = lasting - own
        of_surveys = np.maximum(self.fresh.of(columns) - self.fresh.diagonal @ columns**2, 0)
        doubt = own**2 / df + of_field**2 / _FIELD_DF + of_surveys**2 / max(self.n_surveys - 2, 1)
        return np.maximum(self.of(columns) ** 2 / (doubt + 1e-300), 1)

    @property
    def factorised(self) -> Factorised:
        return self.fresh.factorised
