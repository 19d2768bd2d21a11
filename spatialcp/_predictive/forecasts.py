"""What a new measurement at each place may be: its mean, an interval, and probabilities.

Each family chooses a subclass. docs/method.rst has the formulas.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from spatialcp._kriging.moments import Expectation
from spatialcp._predictive.outlook import Predictions, centre
from spatialcp._predictive.response_scale import ResponseScale
from spatialcp._progress import advance
from spatialcp._typing import Array, Columns

_PLACES_AT_ONCE = 50_000


class Forecast(ABC):
    def __init__(self, predictions: Predictions, scale: ResponseScale) -> None:
        self.predictions = predictions
        self.outlook = predictions.outlook
        self.scale = scale

    @abstractmethod
    def _quantile(self, kriged: Expectation, centres: Array, probability: float) -> Array: ...

    @abstractmethod
    def _chance_above(self, kriged: Expectation, centres: Array, limit: float) -> Array: ...

    @cached_property
    def inflation(self) -> float:
        """The held-out rows' squared error over its expectation, on the scale of the output."""
        return self.outlook.inflation

    def parts(self, count: int) -> Iterator[Array]:
        """Positions among so many places, few enough at a time to spare memory."""
        for part in np.array_split(np.arange(count), count // _PLACES_AT_ONCE + 1):
            yield part
            advance(len(part), "places")

    def columns(self, alpha: float, above: float | None, which: Array) -> Columns:
        """Those of `map_frame`, for the places at these positions."""
        parts = [self._columns(which[part], alpha, above) for part in self.parts(len(which))]
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def _columns(self, which: Array, alpha: float, above: float | None) -> Columns:
        kriged = self.outlook.kriged(which)
        centres = centre(kriged, self.predictions.predicted[which])
        predicted, rmse = self.moments(which)
        columns = {
            "predicted": predicted,
            "rmse": rmse,
            "lower": self._quantile(kriged, centres, alpha / 2),
            "upper": self._quantile(kriged, centres, 1 - alpha / 2),
            "extrapolated": self.predictions.extrapolated[which],
        }
        if above is not None:
            columns["chance_above"] = self._chance_above(kriged, centres, above)
        return columns

    def moments(self, which: Array) -> tuple[Array, Array]:
        """The prediction and its root mean squared error."""
        return self.predictions.predicted[which], self.predictions.rmse[which]

    def linearised(self, which: Array) -> tuple[Array, Expectation]:
        """The prediction and kriging's view, both on the scale of the output."""
        return self.predictions.predicted[which], self.outlook.kriged(which)
