"""The cells that a map's places stand for, and the share of each that a polygon covers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spatialcp._checks import optional_module
from spatialcp._maps.gridding import saved_grid
from spatialcp._maps.members import Members
from spatialcp._maps.outlines import Outline
from spatialcp._maps.places import MapPlaces
from spatialcp._rasters.grid import Grid
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

# Of the cells of a table's grid. Stations whose coordinates were rounded seldom have a neighbour.
_LEAST_WITH_NEIGHBOUR = 0.5
_ROUNDING = 1e-6  # of a cell: exactextract works in single precision


class Covered(NamedTuple):
    """The places under a polygon, and the share of the polygon that their cells hold."""

    members: Members
    on_map: float


@dataclass(frozen=True)
class PlaceCells:
    """`numbers` has each place's cell. In a stack they repeat."""

    grid: Grid
    numbers: Array

    @classmethod
    def of(cls, places: MapPlaces, sites: Sites) -> Self | None:
        """Of a raster, or of a table whose places fill a grid; otherwise None."""
        grid, numbers = saved_grid(places, sites)
        if grid is None:
            return None
        if not places.grid and np.isin(numbers + 1, numbers).mean() < _LEAST_WITH_NEIGHBOUR:
            return None
        return cls(grid, numbers)

    @cached_property
    def _order(self) -> Array:
        return self.numbers.argsort(kind="stable")

    @cached_property
    def _sorted(self) -> Array:
        return self.numbers[self._order]

    @property
    def corners(self) -> Array:
        height, width = self.grid.shape
        steps = np.array([[0, 0, 1], [width, 0, 1], [0, height, 1], [width, height, 1]])
        return np.asarray(steps @ self.grid.transform.T)

    def covered_by(self, outlines: list[Outline]) -> list[Covered]:
        """They are in the grid's CRS."""
        cell_area = abs(np.linalg.det(self.grid.transform[:, :2]))
        found = []
        for outline, (cells, shares) in zip(outlines, self._coverage(outlines), strict=True):
            starts = self._sorted.searchsorted(cells)
            counts = self._sorted.searchsorted(cells, "right") - starts
            within_cell = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
            positions = self._order[starts.repeat(counts) + within_cell]
            order = positions.argsort()
            of_places = shares.repeat(counts)[order]
            members = Members(positions=positions[order], shares=of_places, places=of_places.sum())
            on_map = shares[counts > 0].sum() * cell_area / (outline.area or np.inf)
            found.append(Covered(members, float(on_map)))
        return found

    def _coverage(self, outlines: list[Outline]) -> Iterator[tuple[Array, Array]]:
        """The cells that each one touches, and the share of each."""
        import shapely

        exactextract = optional_module("exactextract", "Laying polygons over a grid")
        # In columns and rows, any grid is upright and has square cells. Rows run down from zero.
        height, width = self.grid.shape
        cells = np.broadcast_to(np.uint8(0), self.grid.shape)
        raster = exactextract.raster.NumPyRasterSource(cells, 0, -height, width, 0)
        shapes = np.array([outline.shape for outline in outlines], dtype=object)
        shapes = shapely.transform(shapes, lambda corners: self.grid.steps_to(corners) * [1, -1])
        features = [
            {"type": "Feature", "geometry": shape.__geo_interface__}
            for shape in shapes[~shapely.is_empty(shapes)]
        ]
        extracted = iter(
            exactextract.exact_extract(raster, features, ["cell_id", "coverage"])
            if features
            else ()
        )
        for shape in shapes:
            if shape.is_empty:
                yield np.empty(0, dtype=int), np.empty(0)
                continue
            found = next(extracted)["properties"]
            shares = np.where(found["coverage"] > 1 - _ROUNDING, 1.0, found["coverage"])
            is_real = shares > _ROUNDING * shares.max(initial=0)
            yield found["cell_id"][is_real].astype(int), shares[is_real]
