"""A raster's cells, and where they lie."""

from typing import Any, Self

import numpy as np

from spatialcp._sites.crs import beside, is_geographic, read_crs, reprojected
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_MOST_CELLS_A_PLACE = 30  # sparser places are better taken as points
OFF_CENTRE = 0.1  # of a cell, which rounded coordinates can be
_SAME = 0.01  # of a cell; grids that differ by less were only rounded differently
_ROUNDING = 1e-9  # of a cell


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

    def steps_to(self, positions: Array) -> Array:
        """Columns and rows from the first corner.

        The arithmetic is rasterio's, so that a place on a border is rounded into the same cell.
        """
        (a, b, c), (d, e, f) = self.transform
        linear = np.array([[e, -b], [-d, a]]) * (1 / (a * e - b * d))
        inverse = np.eye(3)
        inverse[:2, :2] = linear
        inverse[:2, 2] = -c * linear[:, 0] - f * linear[:, 1]
        points = np.ones((3, len(positions)))
        points[:2] = positions.T
        return np.asarray(inverse.dot(points)[:2].T)

    def cells_at(self, positions: Array) -> Array:
        """The cell that holds each position, or -1. The outer border belongs to the grid."""
        steps = self.steps_to(positions)
        last = np.subtract(self.shape[::-1], 1)
        inside: Any = ((steps >= -_ROUNDING) & (steps <= last + 1 + _ROUNDING)).all(axis=1)
        steps = np.where(inside[:, None], steps, 0).astype(int)
        columns, rows = np.minimum(steps, last).T
        return np.where(inside, rows * self.shape[1] + columns, -1)

    def own_positions(self, positions: Array, crs: Any) -> Array:
        """From `crs` to the grid's own CRS, and its own convention for longitude."""
        moved = reprojected(positions[:, :2], crs, self.crs)
        if not is_geographic(self.crs or crs):
            return moved
        ends = self.centres(np.array([0, self.size - 1]))
        return np.column_stack([beside(moved[:, 0], ends[:, 0]), moved[:, 1]])

    def cells_in(self, other: Self, cells: Array) -> Array | None:
        """The numbers of these cells in another grid; None unless it has every one of them.

        It may run the other way, reach further, or have the other convention for longitude.
        """
        centres = other.own_positions(self.centres(cells), self.crs)
        found = other.cells_at(centres)
        sides = np.hypot(*self.transform[:, :2])
        slack = _slack(centres, sides.min())
        is_centred = (found >= 0).all() and (np.abs(other.centres(found) - centres) <= slack).all()
        is_as_fine = np.allclose(np.hypot(*other.transform[:, :2]), sides, rtol=OFF_CENTRE)
        return found if is_centred and is_as_fine else None

    def __str__(self) -> str:
        size = np.hypot(*self.transform[:, 0])
        x, y = self.transform[:, 2]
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
        return cls(transform=np.array(transform, dtype=float), shape=(height, width), crs=crs)

    @classmethod
    def under(cls, positions: Array, crs: str | None = None) -> Self | None:
        """The grid whose cells these places fill much of, if there is one."""
        axes = positions.T
        grid = cls.through(axes[0], axes[1], crs) if len(axes) > 1 else None
        return grid if grid and grid.size <= _MOST_CELLS_A_PLACE * len(positions) else None


def _slack(centres: Array, side: float) -> float:
    """How far apart two records of one centre can be. Files often hold them in single precision."""
    single = 2 * np.finfo(np.float32).eps * np.fmax.reduce(np.abs(centres), axis=None)
    return float(np.clip(single, _SAME * side, OFF_CENTRE * side))


def _even_steps(axis: Array) -> tuple[int, float] | None:
    """How many cells span it, and their size."""
    values = np.unique(axis).astype(float)
    gaps = np.diff(values)
    span = np.ptp(values)
    gaps = gaps[gaps > 1e-6 * span]
    if not len(gaps) or span / gaps.min() > (1 + 2 * OFF_CENTRE) * len(axis):
        return None
    count = round(span / gaps[gaps < 1.5 * gaps.min()].mean())
    if count > len(axis):
        return None
    steps = (values - values[0]) / span * count
    return (count + 1, span / count) if np.abs(steps - steps.round()).max() <= OFF_CENTRE else None
