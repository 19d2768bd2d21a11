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
    standardising: Array | None = None  # a row of centres, and one of scales
    order: Array | None = None  # of the matrix's columns; an intercept stays first

    @classmethod
    def of(cls, design: Design) -> "View":
        """For a model that fits its own intercept."""
        return cls(design.has_intercept and len(design.names) > 1)

    def as_in_r(self, design: Design) -> "View":
        """For a user's model, whose settings may go by position in the formula."""
        return replace(self, order=design.r_order)

    def named(self, design: Design) -> "View":
        names = design.names if self.order is None else [design.names[k] for k in self.order]
        return replace(self, names=names[self.drops_intercept :])

    def fit_for_trees(self, matrix: Array) -> "View":
        """Trees work in single precision, and take values within 1e-7 to be equal."""
        features = matrix[:, int(self.drops_intercept) :]
        centres = features.mean(axis=0)
        scales = features.std(axis=0)
        is_small = scales < np.maximum(1e-2, 1e-3 * np.abs(centres))
        is_lost = (scales > 1e-12 * np.abs(centres)) & (is_small | (scales > 1e30))
        if not is_lost.any():
            return self
        return replace(self, standardising=np.where(is_lost, [centres, scales], [[0], [1]]))

    def __call__(self, matrix: Array) -> Any:
        matrix = matrix if self.order is None else matrix[:, self.order]
        features = matrix[:, int(self.drops_intercept) :].copy()
        if self.standardising is not None:
            features = (features - self.standardising[0]) / self.standardising[1]
        return pd.DataFrame(features, columns=self.names) if self.names else features
