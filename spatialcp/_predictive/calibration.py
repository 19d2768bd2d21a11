"""Bring kriging's variance to the size of its held-out errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from spatialcp._typing import Array

_EDGE = 0.02  # of the means at either end; an exponential must not follow a few stray ones
_STEEPEST = 10.0  # in the logarithm, over the span of the means: only a lone error asks for more


@dataclass(frozen=True)
class Calibration:
    """Brings kriging's variance to the size of its held-out errors, at every mean.

    A Matérn has one variance everywhere, but skewed data err most where they are high. That
    matters when the map has more high places than the sample, or fewer. The factor's logarithm
    is linear in the mean, between `low` and `high`.
    """

    intercept: float = 0.0
    slope: float = 0.0
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def of(cls, means: Array, seen: Array, expected: Array) -> Self:
        """It matches the sum of the squared errors `seen`, and the mean at which they lie."""
        if not (seen.any() and expected.all()):
            return cls()
        low, high = map(float, np.quantile(means, [_EDGE, 1 - _EDGE]))
        spans = _spans(means, low, high)
        shares = seen / seen.sum()
        slope = minimize_scalar(
            lambda slope: logsumexp(slope * spans, b=expected) - slope * shares @ spans,
            bounds=(-_STEEPEST, _STEEPEST),
            options={"xatol": 1e-8},
        ).x
        fitted = softmax(np.log(expected) + slope * spans)
        centred = spans - fitted @ spans
        # Shrunk by its own sandwich variance, a slope that chance could give comes to nothing.
        variance = np.sum(((shares - fitted) * centred) ** 2)
        size = (slope * fitted @ centred**2) ** 2
        slope *= 1 - variance / size if size > variance else 0.0
        intercept = np.log(seen.sum()) - logsumexp(slope * spans, b=expected)
        return cls(intercept=float(intercept), slope=float(slope), low=low, high=high)

    def __call__(self, means: Array) -> Array:
        return np.exp(self.intercept + self.slope * _spans(means, self.low, self.high))


def _spans(means: Array, low: float, high: float) -> Array:
    return np.asarray((means.clip(low, high) - low) / (high - low or 1.0))
