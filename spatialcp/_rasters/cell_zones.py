"""Match a raster of zones or weights to the cells of a map."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._notices import listed
from spatialcp._rasters.bands import Order, Reading, grid_order
from spatialcp._rasters.forms import is_one_raster, is_xarray
from spatialcp._rasters.grid import OFF_CENTRE, Grid
from spatialcp._rasters.raster import Raster
from spatialcp._rasters.thirds import nearest, read_thirds
from spatialcp._rasters.xarray_axes import compass_point, horizontal_axes
from spatialcp._rasters.zone_values import as_data_array, band_at, decoded, layers_for, tidied
from spatialcp._sites.crs import beside, is_geographic
from spatialcp._typing import Array


class Cells(NamedTuple):
    """The places of a raster's map. `thirds` are their depths or times, as the sites have them."""

    grid: Grid
    numbers: Array
    layers: Array
    thirds: Array | None
    order: Order


def zones_of_cells(given: Any, cells: Cells, reading: Reading) -> pd.Series | None:
    if isinstance(given, pd.Series):
        array = as_data_array(given, reading)
        if array is None or not horizontal_axes(array, reading):
            return None
        return _along_axes(array, cells, reading, may_have_gaps=True)
    if is_xarray(given) and hasattr(given, "dtype"):
        if _lacks_an_axis(given, reading):
            return _along_axes(given, cells, reading, may_have_gaps=False)
        is_placed = any(each.ndim or "GeoTransform" in each.attrs for each in given.coords.values())
        if given.ndim > 1 and not is_placed:
            return _in_stored_order(_like_input(given, cells, reading), cells, reading)
    if is_one_raster(given):
        return _on_same_grid(Raster(given, reading), cells, reading)
    is_nested = (
        isinstance(given, list | tuple) and given and isinstance(given[0], list | np.ndarray)
    )
    if is_nested or (isinstance(given, np.ndarray) and given.ndim > 1):
        return _in_stored_order(np.ma.asarray(given), cells, reading)
    return None


def _on_same_grid(raster: Raster, cells: Cells, reading: Reading) -> pd.Series:
    numbers = cells.grid.cells_in(raster.grid, cells.numbers)
    if numbers is None:
        raise _other_grid(f"it has {raster.grid}", cells, reading)
    return band_at(raster, numbers, cells.thirds, reading)


def _role(array: Any, dim: Hashable, reading: Reading) -> str | None:
    if dim == reading.third:
        return "third"
    axes = horizontal_axes(array, reading)
    if axes:
        return dict(zip(axes, ("east", "north"), strict=True)).get(dim)
    by_sites = dict(zip(reading.axis_names, ("east", "north"), strict=False))
    return compass_point(array[dim]) or by_sites.get(str(dim))


def _lacks_an_axis(array: Any, reading: Reading) -> bool:
    """Whether it varies along only some of the map's axes, as the cosine of latitude does."""
    dims = [dim for dim in array.dims if array.sizes[dim] > 1]
    are_axes = all(dim in array.coords and _role(array, dim, reading) for dim in dims)
    return bool(dims) and are_axes and not horizontal_axes(array, reading)


def _along_axes(array: Any, cells: Cells, reading: Reading, may_have_gaps: bool) -> pd.Series:
    """Matched one axis at a time, so that it need have neither every axis nor every row."""
    centres = cells.grid.centres(cells.numbers)
    sides = np.hypot(*cells.grid.transform[:, :2])
    positions = []
    for dim in array.dims:
        role = _role(array, dim, reading)
        if array.sizes[dim] == 1 and role in (None, "third"):
            positions.append(np.zeros_like(cells.numbers))
            continue
        if role is None:
            raise ValueError(f"{reading.argument} also varies along {dim!r}. Choose one value.")
        if role == "third":
            own = read_thirds(array[dim].values, f"{dim} in {reading.argument}")
            positions.append(layers_for(own, cells.thirds, reading))
            continue
        axis = ("east", "north").index(role)
        coordinates = array[dim].values.astype(float)
        wanted = centres[:, axis]
        gaps = np.diff(np.sort(coordinates))
        if role == "east" and is_geographic(cells.grid.crs):
            coordinates = beside(coordinates, wanted)
        found = nearest(coordinates, wanted, OFF_CENTRE * sides[axis])
        is_as_fine = not len(gaps) or abs(gaps.min() / sides[axis] - 1) < 3 * OFF_CENTRE
        is_covered = (found >= 0).any() if may_have_gaps else (found >= 0).all()
        if not (is_as_fine and is_covered):
            raise _other_grid(f"its {dim} runs {listed(array[dim].values)}", cells, reading)
        positions.append(found)
    values = pd.Series(decoded(array, reading)[tuple(positions)])
    return tidied(values.where(np.min(positions, axis=0) >= 0), array.name)


def _like_input(array: Any, cells: Cells, reading: Reading) -> Array:
    """Of a DataArray without coordinates, whose dimensions may still say which is which."""
    roles = {"north": "row", "east": "column", "third": "layer", None: None}
    dims = {roles[_role(array, dim, reading)]: dim for dim in array.dims}
    wanted = [dims[role] for role, _ in cells.order or grid_order(cells.grid) if role in dims]
    return np.ma.asarray(decoded(array.transpose(..., *wanted), reading))


def _in_stored_order(array: Any, cells: Cells, reading: Reading) -> pd.Series:
    stored = dict(cells.order or grid_order(cells.grid))
    rows, columns = np.divmod(cells.numbers, cells.grid.shape[1])
    ours = {"layer": cells.layers, "row": rows, "column": columns}
    given = [length for length in array.shape if length > 1]
    flat = [role for role in stored if role != "layer"]
    for roles in (flat, list(stored)):
        shape = tuple(len(stored[role]) for role in roles)
        if given == [length for length in shape if length > 1]:
            values = array.reshape(shape)[tuple(stored[role][ours[role]] for role in roles)]
            is_masked = np.ma.getmaskarray(values)
            return tidied(pd.Series(np.ma.getdata(values)).mask(is_masked), None)
    raise ValueError(
        f"{reading.argument} has shape {array.shape}, but predict_at had {shape}. Give an array "
        "in the shape and order of predict_at, or a raster with coordinates."
    )


def _other_grid(how: str, cells: Cells, reading: Reading) -> ValueError:
    return ValueError(
        f"{reading.argument} is on another grid than the map: {how}, but the map has {cells.grid}. "
        "Resample it to the map's grid, with gdalwarp or rioxarray's reproject_match."
    )
