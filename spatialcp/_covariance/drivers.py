"""The columns that a nugget varies with, and the scale on which they enter."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialcp._storage import stored
from spatialcp._typing import Array

LEVEL = "the response's level"
_WARP = 3.0  # robust standard deviations beyond which a column's scale turns logarithmic
_WIDEST = 4.0  # standard deviations; an exponential must not extrapolate further


@stored("warp")
@dataclass(frozen=True)
class Warp:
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


@stored("driver")
@dataclass(frozen=True)
class Driver:
    """A column of the design, or the LEVEL, in which the nugget's logarithm is linear."""

    column: str
    warp: Warp

    @property
    def name(self) -> str:
        """Of its slope."""
        return f"slope in {self.column}"

    def __call__(self, values: Array) -> Array:
        return np.clip(self.warp(values), -_WIDEST, _WIDEST)
