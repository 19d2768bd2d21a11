"""A call's complete rows, as aligned arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._formula.design import Design, joined
from spatialcp._formula.formula import Formula
from spatialcp._geometry import canonical_order
from spatialcp._inputs.measurements import Measurements
from spatialcp._sites.sites import Sites
from spatialcp._tables.table import Table
from spatialcp._typing import Array


@dataclass(frozen=True)
class Inputs:
    """The complete rows. `kept` gives their positions in `table`."""

    formulas: list[Formula]
    designs: list[Design]
    response: Array
    index: pd.Index
    kept: Array
    table: Table
    sites: Sites | None
    train: Array
    test: Array
    repeats: Array | None  # a column for each replicate
    measured: Measurements | None  # of a long table
    nugget: Array | None
    weights: Array | None
    groups: Array | None
    predict_at: Any
    variance: Design | None  # the terms that the nugget is said to depend on
    trials: Array  # of which the response is the share; otherwise ones
    event: str | None
    labels: tuple[str, ...]
    offset: Array | None  # the formula's, if there is no link; it has been taken from `response`
    has_outliers: bool  # in the response, and gross ones

    def __len__(self) -> int:
        return len(self.response)

    def with_offset(self, values: Array) -> Array:
        """On the scale of the formula's response."""
        return values if self.offset is None else values + self.offset

    @cached_property
    def order(self) -> Array:
        """The rows in an order that does not depend on the table's."""
        points = self.sites.points if self.sites else self.response[:, None]
        order = canonical_order(points, self.response)
        rows = np.column_stack([points, self.response])[order]
        has_ties = not np.diff(rows, axis=0).any(axis=1).all()
        if not has_ties:
            return order
        by_features = np.lexsort(joined(self.designs).matrix.T)
        return by_features[canonical_order(points[by_features], self.response[by_features])]

    @property
    def is_split(self) -> bool:
        """Whether the test rows are all held out."""
        return not np.isin(self.test, self.train).any()

    def needed_sites(self, purpose: str) -> Sites:
        if self.sites is None:
            raise ValueError(
                f"coords=None, but {purpose} needs the sites. Give the coordinate "
                "columns, as in coords=['x', 'y']."
            )
        return self.sites
