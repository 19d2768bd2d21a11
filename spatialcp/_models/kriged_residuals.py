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
_SHAPE_PARAMETERS = ("stretch", "smoothness", "broad_range")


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
        distances, _ = KDTree(self.residuals.points).query(points)
        for row in np.flatnonzero(distances == 0):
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
        held_out = self._held_out(response, rows, layout.points, alone=alone)
        residuals = response[rows] - held_out
        ones = np.ones((len(rows), 1))
        points = design.needed_points()
        kriging = self._kriging(survey_sample(layout, residuals, ones, {}))
        nuggets = layout.nuggets(kriging.parameters)
        conditioned = Conditioned(kriging, ones, points, nuggets, residuals)
        estimator = ResidualFit(
            fitted=self._inner.fit(response, rows, alone=alone),
            residuals=conditioned,
            training=np.column_stack([points, design.matrix]),
            held_out=held_out,
        )
        return FittedModel(estimator, self.view)

    def _held_out(self, response: Array, rows: Array, points: Array, alone: bool) -> Array:
        """Each row's prediction by a fit to the other inner folds."""
        design = self.design.subset(rows)
        # The folds must not move with the response, or draws would measure that too.
        order = shuffled_order(points, design.matrix.sum(axis=1))
        folds = np.empty(len(rows), dtype=int)
        folds[order] = np.arange(len(rows)) % _INNER_FOLDS
        held_out = np.empty(len(rows))
        for fold in np.unique(folds):
            is_tested = folds == fold
            fitted = self._inner.fit(response, rows[~is_tested], alone=alone)
            held_out[is_tested] = fitted.predict(design.subset(is_tested))
        return held_out

    def _kriging(self, sample: Sample) -> Kriging:
        parameters = kriging_of(self._whole).parameters
        shape = {
            name: value for name, value in parameters.items() if name.startswith(_SHAPE_PARAMETERS)
        }
        chosen = informative_subset(sample.layout.points, 3 * MOST_REFITTED_ROWS)
        part = sample.subset(chosen)
        part = replace(part, rows=np.arange(len(part)))
        fit = self._matern_fit(part, fixed=shape)
        # Held-out residuals hold all the measurement noise, whatever else they hold.
        least_nugget = self._whole.matern.nugget
        if fit.matern.nugget < least_nugget:
            fit = self._matern_fit(part, fixed=shape | {"nugget": least_nugget})
        return kriging_of(fit)

    def _matern_fit(self, sample: Sample, fixed: dict[str, float]) -> MaternFit:
        return quietly_fitted(
            sample,
            self._whole,
            None,
            fixed=fixed,
            trend="linear",
            direction="never",
            drivers="never",
            precise=False,
        )
