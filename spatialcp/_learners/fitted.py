"""A fitted model of any kind, and how to ask it for predictions."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from spatialcp._formula.design import Design
from spatialcp._learners.view import View
from spatialcp._storage import stored_record
from spatialcp._typing import Array


class UsesSites(ABC):
    """A fit whose predictions depend on where the rows are."""

    @abstractmethod
    def predict_at(self, design: Design) -> Array: ...


@stored_record("fitted model")
class FittedModel:
    """`output` says how to ask the estimator, and what it answers.

    That is a "mean"; a mean given the "offset"; a class's "probability"; a "share", which
    may stray from 0 to 1; or a "rate" for each `unit` of effort.
    """

    estimator: Any
    view: View
    output: str = "mean"
    unit: float = 1.0
    bounds: tuple[float, float] = (0.0, 1.0)  # of a share; the first is a rate's too
    event: int = 1  # its place among a classifier's classes

    def _ask(self, design: Design) -> Any:
        if isinstance(self.estimator, UsesSites):
            return self.estimator.predict_at(design)
        features = self.view(design.matrix)
        if self.output == "probability":
            chances = np.asarray(self.estimator.predict_proba(features))
            return chances if chances.ndim == 1 else chances[:, self.event]  # pyGAM gives one
        if self.output != "offset":
            return self.estimator.predict(features)
        if design.offset is None:
            raise ValueError(
                "The model was given its offset as a vector, which new rows lack. Put it in the "
                "formula instead, as in offset(log(effort))"
            )
        return self.estimator.predict(features, offset=design.offset)

    def predict(self, design: Design) -> Array:
        matrix = design.matrix
        predictions = np.array(self._ask(design), dtype=float)
        if predictions.shape not in [(len(matrix),), (len(matrix), 1)]:
            raise ValueError(
                f"it predicted an array of shape {predictions.shape} for {len(matrix):,} rows"
            )
        if not np.isfinite(predictions).all():
            count = (~np.isfinite(predictions)).sum()
            raise ValueError(f"it predicted NaN or infinity for {count:,} of {len(matrix):,} rows")
        predictions = predictions.ravel()
        if self.output == "rate":
            return np.asarray(np.maximum(predictions, self.bounds[0]) * design.effort / self.unit)
        return predictions.clip(*self.bounds) if self.output == "share" else predictions
