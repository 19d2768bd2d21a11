"""Read the `weights` argument of `map_areas`: how much each place counts."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialcp._checks import check_number
from spatialcp._maps.cells import PlaceCells
from spatialcp._maps.members import Members, by_place
from spatialcp._maps.places import MapPlaces
from spatialcp._rasters.cell_areas import cell_areas
from spatialcp._sites.crs import is_geographic
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import read_column
from spatialcp._tables.missing_codes import missing_codes, shown_codes
from spatialcp._typing import Array

SizesAt = Callable[[Array], Array]  # from positions among the places
_LEAST_CODE = 9_999  # sizes are skewed, so a smaller code may well be the largest of them


def _ones(positions: Array) -> Array:
    return np.broadcast_to(1.0, len(positions))


@dataclass(frozen=True)
class Sizes:
    in_mean: SizesAt = _ones
    in_total: SizesAt = _ones

    def of(self, members: Members) -> tuple[Array, Array]:
        """What each member counts for in the mean, and in the total."""
        in_mean = members.shares * self.in_mean(members.positions)
        if self.in_total is self.in_mean:
            return in_mean, in_mean
        return in_mean, members.shares * self.in_total(members.positions)


def read_sizes(weights: Any, places: MapPlaces, sites: Sites) -> Sizes:
    if weights is None:
        return _by_default(places, sites)
    if isinstance(weights, str) and weights == "area" and not places.has_column("area"):
        sizes = _areas_of(_needed_cells(places, sites))
    else:
        sizes = _given(weights, places).__getitem__
    return Sizes(in_mean=sizes, in_total=sizes)


def _by_default(places: MapPlaces, sites: Sites) -> Sizes:
    """Cells in degrees shrink towards the poles."""
    own_crs = places.grid.crs if places.grid else getattr(places.geometry, "crs", None)
    if not (is_geographic(own_crs) if own_crs else sites.lonlat):
        return Sizes()
    cells = PlaceCells.of(places, sites)
    return Sizes(in_mean=_areas_of(cells)) if cells else Sizes()


def _areas_of(cells: PlaceCells) -> SizesAt:
    areas_at = cell_areas(cells.grid)
    return lambda positions: areas_at(cells.numbers[positions])


def _needed_cells(places: MapPlaces, sites: Sites) -> PlaceCells:
    cells = PlaceCells.of(places, sites)
    if cells is None:
        raise ValueError(
            "weights='area' is for the cells of a raster, but the places of predict_at are not a "
            "grid. Give the size of each place, as a column of predict_at or as an array."
        )
    return cells


def _given(weights: Any, places: MapPlaces) -> Array:
    if isinstance(weights, numbers.Number):
        return np.broadcast_to(check_number("weights", weights), len(places.rows))
    column = places.zones(weights, "weights")
    if column is None and isinstance(weights, str):
        column = places.column(weights, "weights")
    elif column is None:
        column = by_place(weights, places, "weights")
    named = f"weights={weights!r}" if isinstance(weights, str) else "weights"
    sizes = read_column(column.rename(column.name or "weights")).as_numbers("weights")
    _refuse_codes(sizes, named)
    if np.isnan(sizes).any():
        raise ValueError(
            f"{named} is missing at {np.isnan(sizes).sum():,} of the map's {len(sizes):,} places. "
            "Fill them in, with 0 where a place is not to count."
        )
    if (sizes < 0).any():
        raise ValueError(
            f"{named} has negative values, such as {sizes.min():g}. Give sizes of 0 or more."
        )
    return sizes


def _refuse_codes(sizes: Array, named: str) -> None:
    codes = missing_codes(sizes)
    codes = codes[np.abs(codes) >= _LEAST_CODE]
    if len(codes):
        raise ValueError(
            f"{named} is {shown_codes(codes)} at {np.isin(sizes, codes).sum():,} of the map's "
            f"{len(sizes):,} places, which looks like a code for missing data. Fill them in, with "
            "0 where a place is not to count. If the size is real, give all sizes in another unit."
        )
