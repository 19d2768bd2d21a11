"""Noise that was seen to change between surveys."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._covariance.parameters import scaled
from spatialcp._fitting.fit import Fit
from spatialcp._geometry import canonical_order
from spatialcp._inputs.repeats import Measurements
from spatialcp._linalg.operators import Factorised, Operator, Reordered, densified
from spatialcp._noise.field import IndependentNoise
from spatialcp._typing import Array, Matrix


@dataclass(frozen=True)
class Changes:
    """What the surveys show: each measurement's deviation, and their variance."""

    measured: Measurements
    deviations: Array
    variance: float
    of_features: bool


class RepeatNoise(IndependentNoise):
    """The Matérn gives the pattern of what changes; its size is the variance that was seen.

    What lasts between surveys, and so Cov(Y), takes another fit: `fit_whole`.
    """

    kind = "replicate"

    def __init__(
        self,
        matern: Matern,
        fit: Fit | None,
        layout: Layout,
        dense: bool,
        changes: Changes,
        fit_whole: Callable[[], Operator] | None,
    ) -> None:
        measured, parameters = changes.measured, parameters_of(matern)
        variances = layout.field_variances(parameters) + layout.nuggets(parameters)
        expected = np.average(variances[measured.rows], weights=1 - 1 / measured.visits)
        # A given Matérn is taken at its word.
        scale = changes.variance / expected if fit and expected else 1.0
        super().__init__(matern, None, layout, dense, scaled(parameters, scale))
        self.fit, self.parameter_covariance, self.kurtosis = fit, None, 0.0
        self.changes, self._fit_whole, self.knows_total = changes, fit_whole, fit_whole is not None

    @cached_property
    def _whole(self) -> Operator:
        """Built in an order of its own, so that draws do not depend on the rows'."""
        if self.approximate:
            return self._operator(self.layout)
        order = canonical_order(
            self.layout.separated, self.changes.measured.values[: len(self.layout)]
        )
        return Reordered(self._operator(self.layout.subset(order)).factorised, order)

    @cached_property
    def total(self) -> Operator:
        return self._fit_whole() if self._fit_whole else self._whole

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        return []

    def parts(self, columns: Matrix) -> None:
        """The surveys have shown what is shared, so that is no assumption to vary."""


class LongTableNoise(RepeatNoise):
    """Each survey has a shift, a field and a nugget of its own. `fit_whole` is by site."""

    kind = "survey"

    @cached_property
    def total(self) -> Operator:
        if self._fit_whole is None:
            return self._whole
        sites = self.changes.measured.sites
        to_sites = sparse.csr_array((np.ones(len(sites)), (sites, np.arange(len(sites)))))
        return _LastingPlusFresh(to_sites, self._fit_whole, self._whole)


@dataclass(frozen=True)
class _LastingPlusFresh(Operator):
    """What a site's rows share, and what each adds. Weights and draws use the latter alone."""

    to_sites: Matrix
    fit_lasting: Callable[[], Operator]
    fresh: Operator

    @cached_property
    def _lasting(self) -> Operator:
        return self.fit_lasting()

    @property
    def diagonal(self) -> Array:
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
