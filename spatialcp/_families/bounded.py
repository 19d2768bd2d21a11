"""Keep a model of counts or shares within their bounds."""

import numpy as np

from spatialcp._families.base import Family
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import Learner
from spatialcp._learners.least_squares import LinearFit
from spatialcp._learners.view import View
from spatialcp._noise.rowwise import LEAST_MEAN
from spatialcp._typing import Array


class Bounded(Learner):
    """Training rows that all lie on a bound have one right fit, which many models refuse.

    A model that is `per_unit` knows no family: it is fitted to rates or shares. If it
    `kriges`, it is cut off a little short of the bounds.
    """

    def __init__(self, inner: Learner, family: Family, per_unit: bool, kriges: bool) -> None:
        super().__init__(inner.name, inner.design, inner.view)
        self._inner = inner
        self._family = family
        self._per_unit = per_unit
        self.order = inner.order
        self._margin = LEAST_MEAN * kriges

    def caveat(self, fitted: FittedModel) -> str | None:
        return self._inner.caveat(fitted)

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        if self._family.is_degenerate(response[rows]):
            slopes = np.zeros(len(self.design.names))
            return FittedModel(LinearFit(slopes, float(response[rows[0]])), View(False))
        if not self._per_unit:
            return self._inner.fit(response, rows, alone)
        of_unit = response / self.design.effort
        fitted = self._inner.fit(of_unit, rows, alone)
        mean = float(of_unit[rows].mean())
        bounds = self._margin * mean, 1 - self._margin * (1 - mean)
        return FittedModel(fitted.estimator, fitted.view, self._family.output, bounds=bounds)
