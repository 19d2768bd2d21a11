"""The one way in which every kind of model is fitted."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spatialcp._formula.design import Design
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.smoothers import smoother_factors
from spatialcp._learners.view import View
from spatialcp._linalg.least_squares import Factors
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array

# A search only warns when a fit or a score fails, and goes on to choose among the rest.
_FAILURE = re.compile(r"\d+ fits failed|Scoring failed|non-finite|invalid value encountered in \w+")


class BagMember(NamedTuple):
    """Its fitted values and, if the bag is refitted on y, its smoother."""

    predictions: Array
    smoother: Factors | None


class OwnLink(NamedTuple):
    """A model's own link, by name, and its predictions of any rows on that scale."""

    name: str
    predict: Callable[[Design], Array]


class Learner:
    """A model, and the design that holds its features and sites. `rows` are positions in it."""

    is_fixed_smoother = False
    is_smoother = False
    is_named = False
    output = "mean"  # see `FittedModel`
    power: float | None = None  # p, if it has a log link and the loss of a variance of mean^p
    own_perturbations: Perturbations | None = None  # a bag's
    order: Array | None = None  # in which the model sees the rows and the draws are dealt

    def __init__(self, name: str, design: Design, view: View) -> None:
        self.name = name
        self.design = design
        self.view = view

    def in_order(self, rows: Array) -> Array:
        if self.order is None:
            return rows
        return self.order[np.isin(self.order, rows, kind="table")]

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        """Fit to `rows`; unless `alone`, other fits are running and it takes one core."""
        rows = self.in_order(rows)
        features = self.view(self.design.matrix[rows])
        estimator = self._fit(features, response[rows], rows, alone=alone)
        return FittedModel(estimator, self.view, output=self.output)

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        raise NotImplementedError

    def failures(self, response: Array, rows: Array) -> set[str]:
        """Of a trial fit, since few models declare what they accept."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                self.fit(response, rows).predict(self.design.subset(rows))
            except Exception:
                return {"an error"}
        messages = [str(warning.message) for warning in caught or ()]
        return {failure for message in messages for failure in _FAILURE.findall(message)}

    def needs_positive(self, response: Array, rows: Array) -> bool:
        """Whether it fails once its lowest values are negative, by more than log1p allows."""
        if self.power:
            return True
        if self.is_named or response.min() < 0:
            return False
        is_low = response <= np.quantile(response[rows], 0.1)
        with_negatives = np.where(is_low, -1 - response.std(), response)
        failures = self.failures(with_negatives, rows)
        if not failures:
            return False
        return bool(failures - self.failures(response, rows))

    def is_least_squares(self, fitted: FittedModel) -> bool:
        return False

    def is_unpenalised(self, fitted: FittedModel) -> bool:
        """Whether its loss is known to depend on the coefficients only through the predictions."""
        return False

    def own_link(self, fitted: FittedModel) -> OwnLink | None:
        """The scale on which the fit may be linear, whatever the call's family; if it is known."""
        return None

    def caveat(self, fitted: FittedModel) -> str | None:
        """How the fit is not what its user would take it for."""
        return None

    def members(self, fitted: FittedModel, rows: Array) -> list[BagMember]:
        return []

    def smoother(self, fitted: FittedModel, rows: Array, at: Design) -> Factors:
        """Predictions `at` some rows as a linear map of the whole response."""
        train = self.view(self.design.matrix[rows])
        new = self.view(at.matrix)
        factors = self._smoother(fitted.estimator, train, new, rows)
        return factors.spread_over(rows, len(self.design.matrix))

    def with_tuning(self, smoother: Factors, response: Array, predictions: Array) -> Factors:
        """The first fit's Jacobian, if its smoother was itself fitted to the response."""
        return smoother

    def _smoother(self, estimator: Any, X_train: Array, X: Array, rows: Array) -> Factors:
        return smoother_factors(estimator, X_train, X)
