"""Read a Dataset or a DataArray, which is never changed or loaded whole."""

import warnings
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import optional_module
from spatialcp._notices import listed
from spatialcp._rasters.bands import Bands, Reading, Unread, sampled
from spatialcp._rasters.decoding import Decoder
from spatialcp._rasters.sources import files_of_xarray
from spatialcp._rasters.thirds import read_thirds
from spatialcp._rasters.xarray_axes import compass_point, named_axes
from spatialcp._rasters.xarray_bands import BandVariable, parted
from spatialcp._rasters.xarray_grid import Placement, placement_of
from spatialcp._typing import Array

_MOST_COMPARED = 50_000_000  # values; a larger stack is taken to vary, and not searched


def bands_of_xarray(given: Any, reading: Reading) -> list[Bands | Unread]:
    """Variables that are no bands, such as bounds, are set aside."""
    optional_module("rioxarray", f"An xarray object as {reading.argument}")
    arrays = list(given.data_vars.values()) if hasattr(given, "data_vars") else [given]
    arrays = [array for array in arrays if array.ndim > 1]
    if not arrays:
        raise ValueError(
            f"{reading.argument} has no variable with two dimensions. Give it as a table, with "
            "to_dataframe()."
        )
    arrays.sort(key=lambda array: named_axes(array, reading) is None)  # their faults come first
    found: list[Bands | Unread] = []
    placed = []
    placements: dict[Hashable, Placement] = {}
    for array in arrays:
        key = array.dims, str(array.attrs.get("grid_mapping", array.encoding.get("grid_mapping")))
        try:
            if key not in placements:
                # rioxarray multiplies transforms in a way that the affine package is phasing out.
                with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
                    placements[key] = placement_of(array, given, reading)
            placed.append((array, placements[key]))
        except ValueError as error:
            found.append(Unread(name=str(array.name), why=str(error)))
    if not placed:
        return found
    usual = _usual_dims(placed, reading)
    for array, placement in placed:
        if _dims(placement) == usual:
            found += _bands_of_array(array, given, placement, reading)
        else:
            why = (
                f"{array.name} in {reading.argument} lies along {listed(_dims(placement))}, and "
                f"other variables along {listed(usual)}. Select those of one grid."
            )
            found.append(Unread(name=str(array.name), why=why))
    placement = next(placement for _, placement in placed if _dims(placement) == usual)
    for array in _coordinates_by_cell(given, usual):
        found += map(_as_ancillary, _bands_of_array(array, given, placement, reading))
    sources = files_of_xarray(given)
    return [replace(each, sources=sources) if isinstance(each, Bands) else each for each in found]


def _dims(placement: Placement) -> tuple[Hashable, Hashable]:
    return placement.row_dim, placement.column_dim


def _usual_dims(placed: list[tuple[Any, Placement]], reading: Reading) -> tuple[Hashable, Hashable]:
    """Those of most variables; any that are named as east and north come before the rest."""
    named = [placement for array, placement in placed if named_axes(array, reading)]
    counts = Counter(map(_dims, named or [placement for _, placement in placed]))
    return counts.most_common(1)[0][0]


def _coordinates_by_cell(given: Any, dims: tuple[Hashable, Hashable]) -> list[Any]:
    """Such as zones, depths and the areas of cells, but not their positions."""
    arrays = [array for array in given.coords.values() if set(array.dims) == set(dims)]
    return [array for array in arrays if not compass_point(array)]


def _as_ancillary(bands: Bands | Unread) -> Bands | Unread:
    return replace(bands, ancillary=frozenset(bands.names)) if isinstance(bands, Bands) else bands


def _bands_of_array(
    array: Any, whole: Any, placement: Placement, reading: Reading
) -> list[Bands | Unread]:
    third = _third_coordinate(array, whole, placement, reading)
    known = {*_dims(placement), *(() if third is None else third.dims)}
    others = [dim for dim in array.dims if dim not in known]
    found: list[Bands | Unread] = []
    for band in parted(array, whole, others, reading.argument):
        varying = [dim for dim in others if band.array.sizes.get(dim, 1) != 1]
        if varying:
            why = (
                f"{band.name} in {reading.argument} also varies along {listed(varying)}. Choose "
                "one value with sel(), give that dimension the name of a third coordinate in "
                "coords, or name its coordinates after the formula's terms."
            )
            found.append(Unread(name=band.name, why=why))
            continue
        single = band.array.isel({dim: 0 for dim in others if dim in band.array.dims})
        found.append(_band(band._replace(array=single), placement, third, reading))
    return found


def _third_coordinate(array: Any, whole: Any, placement: Placement, reading: Reading) -> Any:
    """One value, or one for each layer of the variable or its Dataset; otherwise None."""
    if reading.third in array.coords:
        third = array.coords[reading.third]
    elif reading.third in getattr(whole, "variables", ()):
        third = whole[reading.third]
    else:
        return None
    return third if third.ndim < 2 and set(third.dims).isdisjoint(_dims(placement)) else None


def _band(band: BandVariable, placement: Placement, third: Any, reading: Reading) -> Bands:
    variable = band.array.variable
    label = f"{band.name} in {reading.argument}"
    positions = {"row": placement.rows, "column": placement.columns}
    roles = {placement.row_dim: "row", placement.column_dim: "column"}
    thirds = None
    if third is not None:
        thirds = read_thirds(third.values, f"{reading.third} in {reading.argument}")
        positions["layer"] = thirds.argsort()
        roles |= dict.fromkeys(third.dims, "layer")
        thirds = thirds.sort_values()

    def held(rows: slice, layer: int = 0) -> Array:
        """Files are read by slices, which is far faster than by lists of rows."""
        wanted = placement.rows[rows]
        where = {dim: positions["layer"][layer] for dim in variable.dims if roles[dim] == "layer"}
        part = variable.isel(where | {placement.row_dim: slice(wanted.min(), wanted.max() + 1)})
        values = part.values if part.dims[0] == placement.row_dim else part.values.T
        values = values[np.ix_(wanted - wanted.min(), placement.columns)]
        return np.asarray(values if values.dtype.isnative else values.astype(values.dtype.name))

    shape = placement.grid.shape
    decode = Decoder(label, variable.dtype, band.attrs, band.encoding, lambda: sampled(held, shape))
    is_feature = variable.dtype.kind in "iufbm"

    def read(rows: slice, bands: list[int], layer: int) -> list[Array]:
        values = decode(held(rows, layer))
        is_duration = values.dtype.kind == "m" and band.name != reading.third
        return [values / pd.Timedelta(days=1).to_timedelta64() if is_duration else values]

    return Bands(
        label=band.name,
        grid=placement.grid,
        names=[band.name],
        read=read,
        doubts=lambda _: band.doubts + decode.doubts(),
        ancillary=frozenset() if is_feature else frozenset([band.name]),
        aliases=dict.fromkeys(band.aliases, band.name),
        thirds=thirds,
        vary=None if third is None else cache(partial(_varies, band, third)),
        is_rotated=placement.is_rotated,
        order=tuple((roles[dim], positions[roles[dim]]) for dim in variable.dims),
    )


def _is_only_repeated(variable: Any, dim: Hashable) -> bool:
    """concat(), open_mfdataset() and expand_dims() repeat a variable that does not vary."""
    if variable.size > _MOST_COMPARED:
        return False
    first = variable.isel({dim: 0}).compute()
    return all(first.equals(variable.isel({dim: k})) for k in range(1, variable.sizes[dim]))


def _varies(band: BandVariable, third: Any) -> bool:
    if third.size > 1:
        [dim] = third.dims
        return dim in band.array.dims and not _is_only_repeated(band.array.variable, dim)
    # sel() leaves the same scalar on variables that varied and that did not; only files tell.
    length = max(third.encoding.get("original_shape", ()), default=1)
    others = Counter(band.encoding.get("original_shape", ())) - Counter(band.array.shape)
    return bool(length > 1 and length in others)
