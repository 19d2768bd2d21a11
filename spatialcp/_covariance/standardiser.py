"""Standardise columns in a way that extreme values do not upset."""

from typing import Self

import numpy as np

from spatialcp._storage import stored_record
from spatialcp._typing import Array

_LINEAR_REACH = 3.0  # robust standard deviations beyond which a column's scale turns logarithmic
_DECILE_GAP = 2.56  # standard deviations from the first decile of a normal to its last


@stored_record("warp")
class Standardiser:
    """Standardises columns, and keeps a few extreme values from squeezing the rest together."""

    middle: Array
    spread: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, columns: Array) -> Self:
        low, middle, high = np.quantile(columns, [0.1, 0.5, 0.9], axis=0)
        sd = columns.std(axis=0)
        spread = _LINEAR_REACH * np.where(high - low > 1e-9 * sd, (high - low) / _DECILE_GAP, sd)
        drawn_in = np.arcsinh((columns - middle) / spread)
        return cls(
            middle=middle, spread=spread, mean=drawn_in.mean(axis=0), sd=drawn_in.std(axis=0)
        )

    def __call__(self, columns: Array) -> Array:
        drawn_in = np.arcsinh((columns - self.middle) / self.spread)
        return np.asarray((drawn_in - self.mean) / self.sd)
