"""A raster in any form, as bands on one grid that go by name and are read a few rows at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import check_memory
from spatialcp._notices import listed
from spatialcp._rasters.bands import Bands, Order, Reading, Unread, sampled
from spatialcp._rasters.forms import bands_of, is_raster
from spatialcp._rasters.gdal import CACHE
from spatialcp._rasters.grid import Grid
from spatialcp._rasters.thirds import as_coordinates, layers_at
from spatialcp._sites.crs import crs_of, is_geographic, reprojected
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

__all__ = ["CACHE", "Raster", "as_raster"]

_CELLS_AT_ONCE = 250_000
_VALUES_AT_ONCE = 4_000_000
_FLOATS_A_CELL = 12  # that a map keeps, and needs beside them to be saved
_POLE = 90 + 1e-4  # which the centres of a global grid reach, and rounding passes


def as_raster(given: Any) -> Any:
    """A `Raster` if it is one in any form; otherwise as it came."""
    return Raster(given, Reading()) if is_raster(given) else given


class Raster:
    """Nothing is read until it is needed, since the sites' names say which axis makes a stack."""

    def __init__(self, given: Any, reading: Reading) -> None:
        self._given = given
        self._reading = reading
        self._argument = reading.argument
        self._read_for: dict[Reading, Raster] = {}

    def for_sites(self, sites: Sites) -> "Raster":
        reading = Reading(self._argument, tuple(sites.names), is_located=bool(crs_of(sites)))
        if reading not in self._read_for:
            self._read_for[reading] = Raster(self._given, reading)
        return self._read_for[reading]

    @cached_property
    def _found(self) -> list[Bands | Unread]:
        return bands_of(self._given, self._reading)

    @cached_property
    def _groups(self) -> list[Bands]:
        """All in the order of the first one's grid."""
        groups = [each for each in self._found if isinstance(each, Bands)]
        faults = [each.why for each in self._found if isinstance(each, Unread)]
        has_features = any(set(each.names) - each.ancillary for each in groups)
        if faults and not has_features:
            raise ValueError(faults[0])
        first = groups[0]
        crs = next((each.grid.crs for each in groups if each.grid.crs), None)
        grid = replace(first.grid, crs=crs)
        aligned = [replace(first, grid=grid)]
        for group in groups[1:]:
            same = group if group.grid is first.grid else group.on(grid)
            if same is None:
                raise ValueError(
                    f"The layers of {self._argument} are on different grids: {first.label!r} has "
                    f"{first.grid}, but {group.label!r} has {group.grid}. Resample them to one "
                    "grid, with gdalwarp or rioxarray's reproject_match."
                )
            aligned.append(same)
        return aligned

    @property
    def grid(self) -> Grid:
        return self._groups[0].grid

    @cached_property
    def _addresses(self) -> dict[str, tuple[Bands, int]]:
        """By each name that stands for one band. Ancillary bands and aliases give way."""
        every = [(group, k) for group in self._groups for k in range(len(group.names))]
        found = {group.names[k]: (group, k) for group, k in every}
        for group, k in every:
            if group.names[k] not in group.ancillary:
                found[group.names[k]] = group, k
        counts = Counter(alias for group in self._groups for alias in group.aliases)
        for group in self._groups:
            for alias, name in group.aliases.items():
                if counts[alias] == 1:
                    found.setdefault(alias, (group, group.names.index(name)))
        return {name: address for name, address in found.items() if name not in self._repeated}

    @cached_property
    def _repeated(self) -> set[str]:
        names = [name for each in self._groups for name in each.names if name not in each.ancillary]
        return {name for name, count in Counter(names).items() if count > 1}

    @cached_property
    def unread(self) -> dict[str, str]:
        """Why each of these names gives no band."""
        reasons = {each.name: each.why for each in self._found if isinstance(each, Unread)}
        reasons = {name: why for name, why in reasons.items() if name not in self._addresses}
        for name in sorted(self._repeated):
            reasons[name] = f"{self._argument} has several bands named {name!r}. Rename them."
        return reasons

    @cached_property
    def names(self) -> list[str]:
        """Of the bands."""
        names = [name for name, (group, k) in self._addresses.items() if group.names[k] == name]
        if not names:
            raise ValueError(next(iter(self.unread.values())))
        return names

    @property
    def features(self) -> list[str]:
        """The bands that a dot in a formula stands for."""
        names = [name for name in self.names if name not in self.bands_with(name).ancillary]
        return names or self.names

    @property
    def known_names(self) -> list[str]:
        """All that a formula might mean as a band, even those that would be refused."""
        return [*self._addresses, *self.unread]

    def bands_with(self, name: str) -> Bands:
        if name in self.unread:
            raise ValueError(self.unread[name])
        return self._addresses[name][0]

    def doubts(self, name: str) -> list[str]:
        return self.bands_with(name).doubts(self._addresses[name][1])

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(path for group in self._groups for path in group.sources))

    @property
    def order(self) -> Order:
        """In which the first stack, or else the first band, is stored."""
        stacks = [group for group in self._groups if "layer" in dict(group.order)]
        return (stacks or self._groups)[0].order

    @cached_property
    def thirds(self) -> pd.Index | None:
        """The depth or time of each layer. None if it has none, or if a band holds them."""
        stacks = [group for group in self._groups if group.is_stack]
        if not stacks and self._reading.third in self._addresses:
            return None
        placed = stacks or [group for group in self._groups if group.thirds is not None]
        if not placed:
            return None
        first: Any = placed[0].thirds
        for group in placed[1:]:
            own: Any = group.thirds
            if len(own) != len(first) or (layers_at(first, as_coordinates(own)) < 0).any():
                raise ValueError(
                    f"The bands of {self._argument} differ in {self._reading.third}: "
                    f"{placed[0].label!r} has {listed(first.astype(str))}, but {group.label!r} has "
                    f"{listed(own.astype(str))}. Give them the same, with sel() or assign_coords()."
                )
        return first

    @property
    def layer_count(self) -> int:
        return 1 if self.thirds is None else len(self.thirds)

    def check_size(self) -> None:
        size = self.grid.size * self.layer_count
        check_memory(
            _FLOATS_A_CELL * size,
            f"{self._argument}, a raster of {size:,} cells,",
            "Crop it or coarsen it first (gdalwarp -te or -tr), or map it in tiles.",
        )

    def windows(self) -> Iterator[slice]:
        height, width = self.grid.shape
        step = max(min(_CELLS_AT_ONCE, _VALUES_AT_ONCE // len(self.names)) // width, 1)
        return (slice(start, min(start + step, height)) for start in range(0, height, step))

    def read(self, rows: slice, names: Sequence[str], layer: int = 0) -> pd.DataFrame:
        """Those bands, on an index of cell numbers. Numbers come as floats."""
        columns = {name: _as_feature(each) for name, each in self._read(rows, names, layer).items()}
        width = self.grid.shape[1]
        return pd.DataFrame(columns, pd.RangeIndex(rows.start * width, rows.stop * width))

    def _read(self, rows: slice, names: Sequence[str], layer: int) -> dict[str, Array]:
        columns: dict[str, Array] = {}
        groups = {name: self.bands_with(name) for name in names}
        for group in self._groups:
            wanted = {name: self._addresses[name][1] for name in names if groups[name] is group}
            if wanted:
                positions = sorted(set(wanted.values()))  # a band may be wanted under two names
                parts = group.read(rows, positions, layer if group.is_stack else 0)
                columns |= {name: parts[positions.index(k)].ravel() for name, k in wanted.items()}
        return columns

    def sample(self, name: str) -> Array:
        """Enough of a band's values to show their range."""
        return sampled(lambda rows: self.read(rows, [name])[name].to_numpy(), self.grid.shape)

    def values_at(self, cells: Array, layers: Array, names: Sequence[str]) -> pd.DataFrame:
        """In their own types where they can be, and NaN where the cell or the layer is -1."""
        size = self.grid.size
        width = self.grid.shape[1]
        keys = np.where((cells < 0) | (layers < 0), -1, layers * size + cells)
        order = keys.argsort(kind="stable")
        keys = keys[order]
        found = []
        for layer in range(self.layer_count):
            for rows in self.windows():
                first = layer * size + rows.start * width
                part = slice(*keys.searchsorted([first, layer * size + rows.stop * width]))
                if part.stop > part.start:
                    bands = self._read(rows, names, layer)
                    columns = {name: bands[name][keys[part] - first] for name in names}
                    found.append(pd.DataFrame(columns, order[part]))
        frame = pd.concat(found) if found else pd.DataFrame(columns=names, dtype=float)
        return frame.reindex(pd.RangeIndex(len(cells)))

    def crs_for(self, sites: Sites) -> Any:
        """The sites' CRS; if they have none, they are taken to be in the raster's."""
        names = ", ".join(sites.names[:2])
        if self._groups[0].is_rotated and not sites.crs:
            return self.grid.crs
        if is_geographic(self.grid.crs) and not crs_of(sites):
            raise ValueError(
                f"{self._argument} is in degrees, but the sites ({names}) are planar and have no "
                "CRS. Pass lonlat=True, or give data as a GeoDataFrame."
            )
        northings = self.grid.centres(np.array([0, self.grid.size - 1]))[:, 1]
        if sites.lonlat and not self.grid.crs and np.abs(northings).max() > _POLE:
            raise ValueError(
                f"The sites ({names}) are in degrees, but {self._argument} is not, and has no CRS: "
                f"it has {self.grid}. Give it one, with gdal_edit -a_srs or rio.write_crs()."
            )
        return crs_of(sites) or self.grid.crs

    def positions(self, cells: Array, sites: Sites) -> Array:
        """Of the centres, in the sites' CRS and convention for longitude."""
        positions = reprojected(self.grid.centres(cells), self.grid.crs, self.crs_for(sites))
        if not sites.lonlat:
            return positions
        longitudes, latitudes = positions.T
        latitudes = np.where(np.abs(latitudes) <= _POLE, latitudes.clip(-90, 90), np.nan)
        longitudes = np.where(np.abs(longitudes) > 360, longitudes % 360, longitudes)
        return np.column_stack([longitudes, latitudes])

    def cells_of(self, sites: Sites) -> Array:
        """The cell that holds each site, or -1."""
        return self.grid.cells_at(self.grid.own_positions(sites.values, self.crs_for(sites)))

    def scattered(self, sites: Sites, count: int) -> pd.DataFrame:
        """About `count` of the cells that have a value, as the sites' coordinates."""
        self.check_size()
        frames = (self.read(rows, self.features).dropna(how="all") for rows in self.windows())
        cells = np.concatenate([frame.index for frame in frames])
        cells = np.random.default_rng(0).choice(cells, min(count, len(cells)), replace=False)
        return pd.DataFrame(self.positions(cells, sites), columns=sites.names[:2])


def _as_feature(values: Array) -> Array:
    if values.dtype.kind not in "iufb":
        return values
    numbers = values.astype(float)
    numbers[np.isinf(numbers)] = np.nan
    return numbers
