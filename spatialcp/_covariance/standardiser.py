"""Put columns on a common scale."""

from typing import Self

import numpy as np

from spatialcp._storage import stored_record
from spatialcp._typing import Array

_WARP = 3.0  # robust standard deviations beyond which a column's scale turns logarithmic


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
        spread = _WARP * np.where(high - low > 1e-9 * sd, (high - low) / 2.56, sd)
        warped = np.arcsinh((columns - middle) / spread)
        return cls(middle, spread, warped.mean(axis=0), warped.std(axis=0))

    def __call__(self, columns: Array) -> Array:
        return np.asarray((np.arcsinh((columns - self.middle) / self.spread) - self.mean) / self.sd)
