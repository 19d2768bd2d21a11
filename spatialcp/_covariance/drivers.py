"""The columns that a nugget may vary with."""

import numpy as np

from spatialcp._covariance.standardiser import Standardiser
from spatialcp._storage import stored_record
from spatialcp._typing import Array

LOCAL_MEAN = "the response's level"
_WIDEST = 4.0  # standard deviations; an exponential must not extrapolate further


@stored_record("driver")
class Driver:
    """A column of the design, or the LOCAL_MEAN, in which the nugget's logarithm is linear."""

    column: str
    standardiser: Standardiser

    @property
    def name(self) -> str:
        """Of its slope."""
        return f"slope in {self.column}"

    def __call__(self, values: Array) -> Array:
        return np.clip(self.standardiser(values), -_WIDEST, _WIDEST)
