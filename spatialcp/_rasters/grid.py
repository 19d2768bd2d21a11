"""A raster's cells, and where they lie."""

from typing import Any, Self

import numpy as np

from spatialcp._sites.crs import is_same_crs, read_crs
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_MOST_CELLS_A_PLACE = 30  # sparser places are better taken as points
_OFF_CENTRE = 0.1  # of a cell, which rounded coordinates can be
_SAME = 0.01  # of a cell; grids that differ by less were only rounded differently


@stored_record("grid")
class Grid:
    """`transform` takes (column, row, 1) to a cell's corner. Cells are numbered row by row."""

    transform: Array
    shape: tuple[int, int]
    crs: str | None = None

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def centres(self, cells: Array) -> Array:
        rows, columns = np.divmod(cells, self.shape[1])
        return np.column_stack(
            [a * (columns + 0.5) + b * (rows + 0.5) + c for a, b, c in self.transform]
        )

    def cells_at(self, positions: Array) -> Array:
        """The cell that holds each position, or -1."""
        steps = np.linalg.solve(self.transform[:, :2], (positions - self.transform[:, 2]).T).T
        inside: Any = ((steps >= 0) & (steps <= self.shape[::-1])).all(axis=1)
        steps = np.where(inside[:, None], steps, 0).astype(int)
        columns, rows = np.minimum(steps, np.subtract(self.shape[::-1], 1)).T
        return np.where(inside, rows * self.shape[1] + columns, -1)

    def matches(self, other: Self) -> bool:
        corners = np.array([0, self.shape[1] - 1, self.size - 1])
        slack = _SAME * np.abs(self.transform[:, :2]).max()
        return (
            self.shape == other.shape
            and np.abs(self.centres(corners) - other.centres(corners)).max() <= slack
            and is_same_crs(self.crs, other.crs)
        )

    def __str__(self) -> str:
        (size, _, x), (_, _, y) = self.transform
        crs = f" in {read_crs(self.crs).name}" if self.crs else ""
        return f"{self.shape[0]} x {self.shape[1]} cells of {size:.6g} from ({x:.9g}, {y:.9g}){crs}"

    @classmethod
    def through(cls, x: Array, y: Array, crs: str | None = None) -> Self | None:
        """With north up, and centres at these coordinates; None if they are not evenly spaced."""
        across = _even_steps(x)
        down = _even_steps(y)
        if across is None or down is None:
            return None
        width, dx = across
        height, dy = down
        transform = [[dx, 0, x.min() - dx / 2], [0, -dy, y.max() + dy / 2]]
        return cls(np.array(transform, dtype=float), (height, width), crs)

    @classmethod
    def under(cls, positions: Array, crs: str | None = None) -> Self | None:
        """The grid whose cells these places fill much of, if there is one."""
        axes = positions.T
        grid = cls.through(axes[0], axes[1], crs) if len(axes) > 1 else None
        return grid if grid and grid.size <= _MOST_CELLS_A_PLACE * len(positions) else None


def _even_steps(axis: Array) -> tuple[int, float] | None:
    """How many cells span it, and their size."""
    values = np.unique(axis).astype(float)
    gaps = np.diff(values)
    span = np.ptp(values)
    gaps = gaps[gaps > 1e-6 * span]
    if not len(gaps) or span / gaps.min() > len(axis):
        return None
    count = round(span / gaps[gaps < 1.5 * gaps.min()].mean())
    steps = (values - values[0]) / span * count
    return (count + 1, span / count) if np.abs(steps - steps.round()).max() <= _OFF_CENTRE else None
