"""Bring kriging's variance to the size of its held-out errors."""

from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from spatialcp._storage import stored_record
from spatialcp._typing import Array

_EDGE = 0.02  # of the levels at either end; an exponential must not follow a few stray ones
_STEEPEST = 10.0  # in the logarithm, over the span of the levels: only a lone error asks for more


@stored_record("calibration")
class Calibration:
    """Brings kriging's variance to the size of its held-out errors, at every level.

    A Matérn has one variance everywhere, but skewed data err most where they are high. That
    matters when the map has more high places than the sample, or fewer. The factor's logarithm
    is linear in the level, between `low` and `high`.
    """

    intercept: float = 0.0
    slope: float = 0.0
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def of(cls, levels: Array, seen: Array, expected: Array) -> Self:
        """It matches the sum of the squared errors `seen`, and their mean level."""
        if not (seen.any() and expected.all()):
            return cls()
        low, high = map(float, np.quantile(levels, [_EDGE, 1 - _EDGE]))
        spans = _spans(levels, low, high)
        shares = seen / seen.sum()
        slope = minimize_scalar(
            lambda slope: logsumexp(slope * spans, b=expected) - slope * shares @ spans,
            bounds=(-_STEEPEST, _STEEPEST),
            options={"xatol": 1e-8},
        ).x
        fitted = softmax(np.log(expected) + slope * spans)
        centred = spans - fitted @ spans
        # Shrunk by its own sandwich variance, a slope that chance could give comes to nothing.
        chance = np.sum(((shares - fitted) * centred) ** 2)
        size = (slope * fitted @ centred**2) ** 2
        slope *= 1 - chance / size if size > chance else 0.0
        intercept = np.log(seen.sum()) - logsumexp(slope * spans, b=expected)
        return cls(float(intercept), float(slope), low, high)

    def __call__(self, levels: Array) -> Array:
        return np.exp(self.intercept + self.slope * _spans(levels, self.low, self.high))


def _spans(levels: Array, low: float, high: float) -> Array:
    return np.asarray((levels.clip(low, high) - low) / (high - low or 1.0))
