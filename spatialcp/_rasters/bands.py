"""What the readers of files and of xarray objects hand over."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from spatialcp._rasters.grid import Grid
from spatialcp._typing import Array

# The input's axes as it stores them: "layer", "row" or "column", and where each of ours is on it.
Order = tuple[tuple[str, Array], ...]
_SAMPLED_CELLS = 250_000
_STRIPS = 8


class Reading(NamedTuple):
    """What a raster is read for: the argument that gave it, and the sites that it must suit."""

    argument: str = "predict_at"
    axis_names: tuple[str, ...] = ()
    is_located: bool = True  # whether the sites are in degrees or have a CRS

    @property
    def third(self) -> str | None:
        return self.axis_names[2] if len(self.axis_names) > 2 else None


class Unread(NamedTuple):
    """A variable that is no band, which matters only if it is asked for."""

    name: str
    why: str


@dataclass(frozen=True)
class Bands:
    """Bands that are read together.

    `read` takes rows of the grid, positions in `names` and a position in `thirds`. It gives an
    array for each band, decoded, with NaN where it has no value.
    """

    label: str
    grid: Grid
    names: list[str]
    read: Callable[[slice, list[int], int], list[Array]]
    doubts: Callable[[int], list[str]]  # about how a band was decoded
    ancillary: frozenset[str] = frozenset()  # such as alpha: no feature, unless it is named
    aliases: dict[str, str] = field(default_factory=dict)  # other names that a formula may use
    thirds: pd.Index | None = None  # the depths or times at which they stand, in rising order
    vary: Callable[[], bool] | None = None  # whether they are known to change with depth or time
    is_rotated: bool = False  # whether the sites' names are those of its axes about a rotated pole
    order: Order = ()  # empty if it is the grid's own
    sources: tuple[str, ...] = ()

    @property
    def is_stack(self) -> bool:
        return self.thirds is not None and len(self.thirds) > 1

    def only(self, band: int, name: str) -> Self:
        """One of them, under a new name."""
        return replace(
            self,
            label=name,
            names=[name],
            read=lambda rows, _, layer: self.read(rows, [band], layer),
            doubts=lambda _: self.doubts(band),
            ancillary=frozenset(),
            aliases={},
        )

    def on(self, grid: Grid) -> Self | None:
        """The same, read in the order of another grid; None if that has other cells."""
        height, width = grid.shape
        edges = np.concatenate([np.arange(width), np.arange(height) * width, [grid.size - 1]])
        found = grid.cells_in(self.grid, edges) if grid.shape == self.grid.shape else None
        if found is None:
            return None
        if np.array_equal(found, edges):
            return self
        columns = found[:width] % width
        own_rows = found[width:-1] // width

        def read(rows: slice, bands: list[int], layer: int) -> list[Array]:
            wanted = own_rows[rows]
            parts = self.read(slice(wanted.min(), wanted.max() + 1), bands, layer)
            return [part[np.ix_(wanted - wanted.min(), columns)] for part in parts]

        stored = dict(self.order or grid_order(self.grid))
        stored["row"] = stored["row"][own_rows]
        stored["column"] = stored["column"][columns]
        return replace(self, grid=grid, read=read, order=tuple(stored.items()))


def grid_order(grid: Grid) -> Order:
    return ("row", np.arange(grid.shape[0])), ("column", np.arange(grid.shape[1]))


def sampled(read: Callable[[slice], Array], shape: tuple[int, int]) -> Array:
    """The values of a small band, or of a few strips across a large one."""
    height, width = shape
    if height * width <= _SAMPLED_CELLS:
        return np.ravel(read(slice(0, height)))
    depth = max(_SAMPLED_CELLS // (_STRIPS * width), 1)
    starts = np.unique(np.linspace(0, height - depth, _STRIPS).astype(int)).tolist()
    return np.concatenate([np.ravel(read(slice(start, start + depth))) for start in starts])
