"""One layer of a map, as the cells of a raster or as points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialcp._maps.places import MapPlaces
from spatialcp._plots import canvas
from spatialcp._plots.canvas import Axes
from spatialcp._plots.site_axes import point_size
from spatialcp._rasters.grid import Grid
from spatialcp._sites.crs import beside, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

_GREYED = 0.6  # the share of an extrapolated point's colour that is grey
_LIGHT_GREY = 0.8


@dataclass(frozen=True)
class Mesh:
    """`x` and `y` are of the cells' corners. `which` is the place shown in each of `cells`."""

    x: Array
    y: Array
    cells: Array
    which: Array

    def draw(self, ax: Axes, values: Array, is_extrapolated: Array, style: dict[str, Any]) -> Any:
        drawn = ax.pcolormesh(self.x, self.y, self._image(values, np.nan), **style)
        if is_extrapolated.any():
            ax.contourf(
                _centres(self.x),
                _centres(self.y),
                self._image(is_extrapolated, 0.0),
                levels=[0.5, 1.5],
                colors="none",
                hatches=["///"],
            )
        return drawn

    def outline(self) -> tuple[Array, Array]:
        """Positions that span what is drawn."""
        return self._opposite_corners(self.x), self._opposite_corners(self.y)

    def _opposite_corners(self, corners: Array) -> Array:
        return np.append(corners[1:, 1:].flat[self.cells], corners[:-1, :-1].flat[self.cells])

    def _image(self, values: Array, elsewhere: float) -> Array:
        height, width = self.x.shape
        image = np.full((height - 1, width - 1), elsewhere)
        image.flat[self.cells] = values
        return image


@dataclass(frozen=True)
class Points:
    """`which` is the place shown at each."""

    x: Array
    y: Array
    which: Array

    def draw(self, ax: Axes, values: Array, is_extrapolated: Array, style: dict[str, Any]) -> Any:
        size = 1.5 * point_size(len(self.x))
        drawn = ax.scatter(self.x, self.y, s=size, c=values, linewidth=0, **style)
        colours = drawn.to_rgba(values[is_extrapolated])[:, :3]
        ax.scatter(
            self.x[is_extrapolated],
            self.y[is_extrapolated],
            s=1.3 * size,
            c=(1 - _GREYED) * colours + _GREYED * _LIGHT_GREY,
            linewidth=0,
            rasterized=True,
        )
        return drawn

    def outline(self) -> tuple[Array, Array]:
        """Positions that span what is drawn."""
        return self.x, self.y


Surface = Mesh | Points


def mesh_of(which: Array, cells: Array, grid: Grid, *, crs: Any, most_cells: int) -> Mesh:
    """For these places in these cells, coarsened to what a screen can show, and drawn in `crs`."""
    step = int(np.ceil(np.sqrt(grid.size / most_cells)))
    height = -(-grid.shape[0] // step)
    width = -(-grid.shape[1] // step)
    rows, columns = np.divmod(cells, grid.shape[1])
    place_of_cell = np.full(height * width, -1)
    place_of_cell[rows // step * width + columns // step] = which
    filled = np.flatnonzero(place_of_cell >= 0)
    rows, columns = np.indices((height + 1, width + 1))
    steps = np.column_stack([columns.ravel(), rows.ravel(), np.ones(rows.size)])
    corners = steps @ (grid.transform * [step, step, 1]).T
    x, y = reprojected(corners, grid.crs, crs).T.reshape(2, *rows.shape)
    return Mesh(x=x, y=y, cells=filled, which=place_of_cell[filled])


def points_of(which: Array, places: MapPlaces, sites: Sites, marks: Array) -> Points:
    """For these places, thinned, with longitudes beside those of the sites' `marks`."""
    which = which[canvas.thinned(len(which))]
    positions = places.sites(sites, which).values
    x = positions[:, 0]
    y = positions[:, 1] if positions.shape[1] > 1 else np.zeros(len(x))
    if sites.lonlat:
        x = beside(x, marks[:, 0])
    return Points(x=x, y=y, which=which)


def _centres(corners: Array) -> Array:
    return np.asarray((corners[1:, 1:] + corners[:-1, :-1]) / 2)
