"""The learner behind `Kriged`: any model, plus its residuals kriged."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.sample import Sample, survey_sample
from spatialcp._formula.design import Design
from spatialcp._geometry import informative_subset, shuffled_order
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._kriging.kriging import Kriging, kriging_of
from spatialcp._kriging.refitting import MOST_REFITTED_ROWS, quietly_fitted
from spatialcp._learners.fitted import FittedModel, UsesSites
from spatialcp._learners.learner import Learner
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_INNER_FOLDS = 5  # as in the default CV


@stored_record("kriged fit")
class ResidualFit(UsesSites):
    """A model, and its held-out residuals kriged.

    At a row that it was fitted to, the model has already taken in part of the residual,
    so there its held-out prediction stands in for it.
    """

    fitted: FittedModel
    residuals: Conditioned
    training: Array
    held_out: Array

    @property
    def estimator(self) -> Any:
        return self.fitted.estimator

    @cached_property
    def _position(self) -> dict[bytes, int]:
        return {row.tobytes(): position for position, row in enumerate(self.training)}

    def predict_at(self, design: Design) -> Array:
        points = design.needed_points()
        predictions = self.fitted.predict(design)
        for row in np.flatnonzero(KDTree(self.residuals.points).query(points)[0] == 0):
            key = np.concatenate([points[row], design.matrix[row]]).tobytes()
            if key in self._position:
                predictions[row] = self.held_out[self._position[key]]
        return predictions + self.residuals.mean(np.ones((len(points), 1)), points)


class ResidualLearner(Learner):
    """A flexible model leaves no residuals in its own rows, so they come from inner folds.

    Their Matérn is their own, with the shape of `fit`'s, unless that was given outright.
    """

    def __init__(self, name: str, inner: Learner, fit: MaternFit) -> None:
        super().__init__(name, inner.design, inner.view)
        self._inner = inner
        self._whole = fit

    def fit(self, response: Array, rows: Array, alone: bool = True) -> FittedModel:
        design = self.design.subset(rows)
        layout = self._whole.problem.whole.layout.subset(rows)
        folds = np.empty(len(rows), dtype=int)
        held_out = np.empty(len(rows))
        # The folds must not move with the response, or draws would measure that too.
        order = shuffled_order(layout.points, design.matrix.sum(axis=1))
        folds[order] = np.arange(len(rows)) % _INNER_FOLDS
        for fold in np.unique(folds):
            fitted = self._inner.fit(response, rows[folds != fold], alone)
            held_out[folds == fold] = fitted.predict(design.subset(folds == fold))
        residuals = response[rows] - held_out
        ones = np.ones((len(rows), 1))
        points = design.needed_points()
        kriging = self._kriging(survey_sample(layout, residuals, ones, {}))
        nuggets = layout.nuggets(kriging.parameters)
        conditioned = Conditioned(kriging, ones, points, nuggets, residuals)
        training = np.column_stack([points, design.matrix])
        fit = ResidualFit(self._inner.fit(response, rows, alone), conditioned, training, held_out)
        return FittedModel(fit, self.view)

    def _kriging(self, sample: Sample) -> Kriging:
        whole = self._whole
        found = kriging_of(whole).parameters
        shape = {k: v for k, v in found.items() if k.startswith(("stretch", "smoothness"))}
        part = sample.subset(informative_subset(sample.layout.points, 3 * MOST_REFITTED_ROWS))
        part = replace(part, rows=np.arange(len(part)))
        options = {"trend": "linear", "direction": "never", "drivers": "never", "precise": False}
        fit = quietly_fitted(part, whole, None, fixed=shape, **options)
        # Held-out residuals hold all the measurement noise, whatever else they hold.
        if fit.matern.nugget < whole.matern.nugget:
            shape["nugget"] = whole.matern.nugget
            fit = quietly_fitted(part, whole, None, fixed=shape, **options)
        return kriging_of(fit)
