"""What a box would add to a restricted likelihood, and what it must add to count as a step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatialcp._fitting.box_scan import FEWEST_ROWS, coarse
from spatialcp._fitting.boxes import Box, indicators
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._typing import Array

_LEAST_GAIN = 7.0  # odds of a thousand to one, once the rival boxes are allowed for
_SIDES_A_FEATURE = 30  # that count as rivals; closer thresholds give nearly the same box
_TINY = 1e-8  # of a sum of squares; less than this is rounding


class Scored(NamedTuple):
    """A box, with its gain in log-likelihood."""

    box: Box
    gain: float
    hurdle: float

    @property
    def margin(self) -> float:
        return self.gain - self.hurdle


def hurdle(box: Box, n_features: int) -> float:
    """It grows with the logarithm of the number of boxes that have as many sides."""
    return _LEAST_GAIN + len(box) * float(np.log(_SIDES_A_FEATURE * n_features))


class BoxJudge:
    """Scores boxes beside a likelihood's field and trend, and the `given` boxes.

    `residuals` are the likelihood's slopes in a shift of each row, so a box's is their sum.
    """

    def __init__(self, likelihood: Likelihood, columns: Array, given: Sequence[Box]) -> None:
        self._likelihood = likelihood
        self._columns = columns
        self._residual = likelihood.whitened_residual
        self._quadratic = likelihood.quadratic
        self._df = max(likelihood.residual_df - len(given) - 1, 1)
        self._given = np.empty((len(columns), 0))
        if given:
            self._absorb(indicators(given, columns))
        self.residuals = likelihood.covariance.whiten_transposed(self._residual)[:, 0]

    def _absorb(self, columns: Array) -> None:
        """As fixed effects, since a step that clears its hurdle is hardly shrunk."""
        whitened = self._likelihood.covariance.whiten(columns)
        rest = self._likelihood.projection(whitened)
        values, vectors = np.linalg.eigh(whitened.T @ rest)
        kept = values > _TINY * (whitened**2).sum()
        root = vectors[:, kept] / np.sqrt(values[kept])
        scores = root.T @ (whitened.T @ self._residual)
        self._given = rest @ root
        self._residual = self._residual - self._given @ scores
        self._quadratic -= float((scores**2).sum())

    def best_of(self, boxes: Sequence[Box]) -> Scored:
        gains = self._gains(indicators(boxes, self._columns))
        hurdles = np.array([hurdle(box, self._columns.shape[1]) for box in boxes])
        k = int(coarse(gains - hurdles).argmax())
        return Scored(box=boxes[k], gain=float(gains[k]), hurdle=float(hurdles[k]))

    def _gains(self, columns: Array) -> Array:
        """With the size of the noise refitted, or taken from the box's own rows if that is more."""
        whitened = self._likelihood.covariance.whiten(columns)
        rest = self._likelihood.projection(whitened) - self._given @ (self._given.T @ whitened)
        information = (whitened * (rest + _TINY * whitened)).sum(axis=0) + 1e-300
        heights = self._residual[:, 0] @ whitened / information
        explained = heights**2 * information
        left = np.maximum(self._quadratic - explained, _TINY * self._likelihood.quadratic)
        variances = np.maximum(left / self._df, self._own_variances(rest, heights, information))
        gains = self._df / 2 * np.log1p(explained / variances / self._df)
        return np.where(_deciding_rows(columns, rest) >= FEWEST_ROWS, gains, 0.0)

    def _own_variances(self, rest: Array, heights: Array, information: Array) -> Array:
        """Of the rows that decide each height, each left out in turn: the jackknife's sandwich.

        Without it a box would be drawn round outliers, or where the noise is largest.
        """
        weights = rest**2
        errors = (self._residual - rest * heights) / np.maximum(1 - weights / information, _TINY)
        return np.asarray((weights * errors**2).sum(axis=0) / (weights.sum(axis=0) + 1e-300))


def _deciding_rows(columns: Array, rest: Array) -> Array:
    """The least of those in a box, those out of it, and those that tell it from other terms."""
    counts = columns.sum(axis=0)
    weights = rest**2
    telling = weights.sum(axis=0) ** 2 / ((weights**2).sum(axis=0) + 1e-300)
    return np.asarray(np.min([counts, len(columns) - counts, telling], axis=0))
