"""The grid on which a map is drawn and saved."""

from dataclasses import replace

import numpy as np

from spatialcp._maps.places import MapPlaces
from spatialcp._rasters.grid import Grid
from spatialcp._sites.crs import crs_of, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


def cells_of(places: MapPlaces, like: Sites) -> tuple[Grid | None, Array]:
    """The raster's grid, or the one that the places form, and the cell of each."""
    if places.grid:
        crs = places.grid.crs or crs_of(like)
        return replace(places.grid, crs=crs and str(crs)), places.cell_numbers
    positions = np.asarray(places.positions)[:, :2]
    crs = crs_of(like) or places.crs
    if places.geometry is not None:
        positions = reprojected(positions, crs, own := places.geometry.crs or crs)
        crs = own
    grid = Grid.under(positions[~np.isnan(positions).any(axis=1)], crs and str(crs))
    return grid, grid.cells_at(positions[places.rows]) if grid else places.rows
