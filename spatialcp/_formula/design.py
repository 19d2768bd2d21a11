"""What evaluating a formula gives: its left-hand side, and its model matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatialcp._typing import Array, Columns


@dataclass(frozen=True)
class Design:
    """The model matrix, and its rows' points. If there is an intercept, it is the first column."""

    matrix: Array
    names: list[str]
    has_intercept: bool
    points: Array | None = None
    offset: Array | None = None
    r_order: Array | None = None  # the columns as R's model.matrix has them, if that differs

    def subset(self, rows: Array) -> "Design":
        points = None if self.points is None else self.points[rows]
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, matrix=self.matrix[rows], points=points, offset=offset)

    @property
    def columns(self) -> Columns:
        return dict(zip(self.names, self.matrix.T, strict=True))

    @property
    def effort(self) -> Array:
        return np.ones(len(self.matrix)) if self.offset is None else np.exp(self.offset)

    def needed_points(self) -> Array:
        if self.points is None:
            raise ValueError("coords=None, but kriging needs the sites. Give coords.")
        return self.points


def joined(designs: Sequence[Design]) -> Design:
    """With the columns of them all, and the first offset."""
    if len(designs) == 1:
        return designs[0]
    columns: Columns = {}
    for design in designs:
        columns.update(design.columns)
    offsets = [design.offset for design in designs if design.offset is not None]
    return replace(
        designs[0],
        matrix=np.column_stack(list(columns.values())),
        names=list(columns),
        offset=offsets[0] if offsets else None,
        r_order=None,
    )


class LeftSide(NamedTuple):
    """Columns of numbers; or, if there are `levels`, one column of positions in them."""

    name: str
    values: Array
    levels: list[str] | None = None
