"""A fitted Matérn, with the likelihood and the trend behind it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, record_of
from spatialcp._covariance.parameters import Parameters
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Options, Problem
from spatialcp._fitting.trend import Trend, TrendTerm
from spatialcp._fitting.validation import LeftOut
from spatialcp._storage import stored_record
from spatialcp._typing import Array


@stored_record("optimum")
class Optimum:
    """Enough to rebuild a fit on the same sample without a search."""

    fingerprint: str
    options: Options
    terms: tuple[TrendTerm, ...]
    parameters: Parameters
    neighbours_like: Parameters | None = None


@dataclass(frozen=True)
class MaternFit:
    """A fitted Matérn with the likelihood behind it, which is in the problem's units.

    `covariance` is that of the parameters called `names`, trend variances included.
    """

    matern: Matern
    problem: Problem
    likelihood: Likelihood
    terms: tuple[TrendTerm, ...]
    names: tuple[str, ...]
    covariance: Array

    def gradients(self, positions: list[int]) -> Array:
        """Of some of `names`, as searched, in the values of the problem's sample."""
        scores = self.likelihood.derivatives(self.names).score_gradients
        return np.asarray(scores @ self.covariance[:, positions] / self.problem.unit)

    @cached_property
    def whole_layout(self) -> Layout:
        return replace(self.problem.whole.layout, drivers=record_of(self.matern).driver_values)

    @cached_property
    def left_out_error(self) -> float:
        """The mean squared error of a row kriged from the others, at a nugget shape of 1."""
        left_out = LeftOut.of(self.likelihood)
        return float(left_out.seen[left_out.is_kriged].mean() * self.problem.unit**2)

    @cached_property
    def trend(self) -> Trend:
        return self.problem.trend(self.likelihood, self.terms)

    @cached_property
    def residuals(self) -> Array:
        """The whole sample less its trend: the field and the nugget."""
        whole = self.problem.whole
        return np.asarray(whole.values - self.trend(whole.design))
