"""Keep a model of counts or shares within their bounds."""

from collections.abc import Callable

import numpy as np

from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import Learner, OwnLink
from spatialcp._learners.least_squares import LinearFit
from spatialcp._learners.view import View
from spatialcp._typing import Array


class Bounded(Learner):
    """Training rows that all lie on a bound have one right fit, which many models refuse.

    Given `of_unit`, the model is fitted to that output, a "rate" or a "share", and is cut off
    short of the bounds by a `margin` of the way to the mean.
    """

    def __init__(
        self,
        inner: Learner,
        is_degenerate: Callable[[Array], bool],
        of_unit: str | None,
        margin: float,
    ) -> None:
        super().__init__(inner.name, inner.design, inner.view)
        self.order = inner.order
        self._inner = inner
        self._is_degenerate = is_degenerate
        self._of_unit = of_unit
        self._margin = margin

    def caveat(self, fitted: FittedModel) -> str | None:
        return self._inner.caveat(fitted)

    def is_unpenalised(self, fitted: FittedModel) -> bool:
        return self._inner.is_unpenalised(fitted)

    def own_link(self, fitted: FittedModel) -> OwnLink | None:
        return self._inner.own_link(fitted)

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        if self._is_degenerate(response[rows]):
            constant = LinearFit(
                coef_=np.zeros(len(self.design.names)), intercept_=float(response[rows[0]])
            )
            return FittedModel(constant, View(drops_intercept=False))
        if self._of_unit is None:
            return self._inner.fit(response, rows, alone=alone)
        values = response / self.design.effort
        fitted = self._inner.fit(values, rows, alone=alone)
        mean = float(values[rows].mean())
        bounds = self._margin * mean, 1 - self._margin * (1 - mean)
        return FittedModel(fitted.estimator, fitted.view, output=self._of_unit, bounds=bounds)
