"""The part of a design that an estimator sees."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._formula.design import Design
from spatialcp._storage import stored_record
from spatialcp._typing import Array


@stored_record("view")
class View:
    """The part of the model matrix that an estimator sees; with `names`, as a frame."""

    drops_intercept: bool
    names: list[str] | None = None
    standardising: Array | None = None  # a row of centres, and one of standard deviations
    order: Array | None = None  # of the matrix's columns; an intercept stays first

    @classmethod
    def of(cls, design: Design) -> "View":
        """For a model that fits its own intercept."""
        return cls(drops_intercept=design.has_intercept and len(design.names) > 1)

    def as_in_r(self, design: Design) -> "View":
        """For a user's model, whose settings may go by position in the formula."""
        return replace(self, order=design.r_order)

    def named(self, design: Design) -> "View":
        names = design.names
        if self.order is not None:
            names = [names[k] for k in self.order]
        return replace(self, names=names[self._first_column :])

    def standardised_for_trees(self, matrix: Array) -> "View":
        """Trees work in single precision, and take values within 1e-7 to be equal."""
        features = matrix[:, self._first_column :]
        centres = features.mean(axis=0)
        sds = features.std(axis=0)
        varies = sds > 1e-12 * np.abs(centres)
        is_small = sds < np.maximum(1e-2, 1e-3 * np.abs(centres))
        is_large = sds > 1e30
        is_lost = varies & (is_small | is_large)
        if not is_lost.any():
            return self
        standardising = np.array([np.where(is_lost, centres, 0), np.where(is_lost, sds, 1)])
        return replace(self, standardising=standardising)

    @property
    def _first_column(self) -> int:
        return 1 if self.drops_intercept else 0

    def __call__(self, matrix: Array) -> Any:
        ordered = matrix if self.order is None else matrix[:, self.order]
        features = ordered[:, self._first_column :].copy()
        if self.standardising is not None:
            centres, sds = self.standardising
            features = (features - centres) / sds
        return pd.DataFrame(features, columns=self.names) if self.names else features
