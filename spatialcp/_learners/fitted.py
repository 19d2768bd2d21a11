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

    def predict(self, design: Design) -> Array:
        predictions = _checked(self._ask(design), len(design.matrix))
        lowest, highest = self.bounds
        if self.output == "rate":
            return np.asarray(np.maximum(predictions, lowest) * design.effort / self.unit)
        if self.output == "share":
            return predictions.clip(lowest, highest)
        return predictions

    def _ask(self, design: Design) -> Any:
        if isinstance(self.estimator, UsesSites):
            return self.estimator.predict_at(design)
        features = self.view(design.matrix)
        if self.output == "probability":
            probabilities = np.asarray(self.estimator.predict_proba(features))
            if probabilities.ndim == 1:  # pyGAM gives the event's alone
                return probabilities
            return probabilities[:, self.event]
        if self.output != "offset":
            return self.estimator.predict(features)
        if design.offset is None:
            raise ValueError(
                "The model was given its offset as a vector, which new rows lack. Put it in the "
                "formula instead, as in offset(log(effort))"
            )
        return self.estimator.predict(features, offset=design.offset)


def _checked(answer: Any, n_rows: int) -> Array:
    """As one finite number a row."""
    predictions = np.array(answer, dtype=float)
    if predictions.shape not in [(n_rows,), (n_rows, 1)]:
        raise ValueError(f"it predicted an array of shape {predictions.shape} for {n_rows:,} rows")
    if not np.isfinite(predictions).all():
        count = (~np.isfinite(predictions)).sum()
        raise ValueError(f"it predicted NaN or infinity for {count:,} of {n_rows:,} rows")
    return predictions.ravel()
