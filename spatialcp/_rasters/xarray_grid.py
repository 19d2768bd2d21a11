"""The grid of an xarray variable, with north up, and where the variable holds each cell."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from spatialcp._notices import listed
from spatialcp._rasters.bands import Reading
from spatialcp._rasters.grid import OFF_CENTRE, Grid
from spatialcp._rasters.xarray_axes import horizontal_axes
from spatialcp._rasters.xarray_crs import crs_of_array, grid_mapping, is_named_by_sites, is_rotated
from spatialcp._sites.crs import is_geographic
from spatialcp._typing import Array

_SAME = 1e-6  # of a cell; a stored transform that is as close is the one that made the coordinates


class Placement(NamedTuple):
    """`rows` and `columns` are the positions of the grid's along the two dimensions."""

    grid: Grid
    row_dim: Hashable
    column_dim: Hashable
    rows: Array
    columns: Array
    is_rotated: bool


def placement_of(array: Any, whole: Any, reading: Reading) -> Placement:
    label = f"{array.name or 'The array'} in {reading.argument}"
    axes = horizontal_axes(array, reading)
    stored = _stored_transform(array, whole)
    has_coordinates = axes is not None and all(axis in array.coords for axis in axes)
    if axes is None or not (has_coordinates or stored):
        raise ValueError(
            f"{label} has the dimensions {listed(array.dims)}, but a raster needs two with "
            "coordinates. Assign them, or give it as a table, with to_dataframe()."
        )
    x, y = (array[axis] for axis in axes)
    crs = crs_of_array(array, whole, axes, reading)
    shape = y.size, x.size
    if not has_coordinates and not stored.is_rectilinear:
        transform = _tilted_transform(array, stored, axes)
        rows = np.arange(y.size)
        columns = np.arange(x.size)
    else:
        across = x.values if has_coordinates else stored.c + stored.a * (np.arange(x.size) + 0.5)
        down = y.values if has_coordinates else stored.f + stored.e * (np.arange(y.size) + 0.5)
        if not is_even(across) and (crs is None or is_geographic(crs)):
            across = _unbroken(across)
        if not (is_even(across) and is_even(down)):
            raise ValueError(
                f"{label} is not evenly spaced along {axes[0]!r} and {axes[1]!r}. Give it as a "
                "table, with to_dataframe()."
            )
        if 1 in shape and not stored:
            raise ValueError(
                f"{label} is one cell wide, so the size of its cells is not known. Give it as a "
                "table, with to_dataframe()."
            )
        rows = down.argsort()[::-1]
        columns = across.argsort()
        transform = _north_up_transform(across[columns], down[rows], stored)
    return Placement(
        grid=Grid(transform=np.reshape(transform[:6], (2, 3)), shape=shape, crs=crs),
        row_dim=y.dims[0],
        column_dim=x.dims[0],
        rows=rows,
        columns=columns,
        is_rotated=is_rotated(x) and is_named_by_sites(axes, reading),
    )


def _stored_transform(array: Any, whole: Any) -> Any:
    """As rioxarray keeps it; it does not follow a selection of cells."""
    import xarray

    mapping = grid_mapping(array, whole)
    stand_in = xarray.DataArray(0, coords={"spatial_ref": ((), 0, mapping)})
    if np.size(array.attrs.get("transform", ())) in (6, 9):
        stand_in.attrs["transform"] = tuple(array.attrs["transform"])
    try:
        transform = stand_in.rio.transform()
    except (TypeError, ValueError):
        return None
    return None if transform.is_identity else transform


def _north_up_transform(across: Array, down: Array, stored: Any) -> Any:
    """The stored one if it still holds, since it is not rounded as the coordinates are."""
    import rasterio
    import xarray

    stand_in = xarray.Dataset(coords={"x": across.astype(float), "y": down.astype(float)})
    if min(len(across), len(down)) == 1:  # then only the stored one has the size of a cell
        width = np.ptp(across) / (len(across) - 1) if len(across) > 1 else abs(stored.a)
        height = np.ptp(down) / (len(down) - 1) if len(down) > 1 else abs(stored.e)
        stand_in = stand_in.rio.write_transform(rasterio.Affine.scale(width, -height))
    found = stand_in.rio.transform(recalc=True)
    return stored if stored and _agree(found, stored, (len(across), len(down))) else found


def _agree(found: Any, stored: Any, far_corner: tuple[int, int]) -> bool:
    gaps = [np.subtract(found * corner, stored * corner) for corner in ((0, 0), far_corner)]
    return bool(np.abs(gaps).max() <= _SAME * np.hypot(found.a, found.d))


def _tilted_transform(array: Any, stored: Any, axes: tuple[Hashable, Hashable]) -> Any:
    """rioxarray gives each cell of a tilted grid an xc and a yc, which do follow a selection."""
    import rasterio

    if not {"xc", "yc"} <= set(array.coords) or min(array["xc"].shape) < 2:
        return stored
    terms = []
    for name in ("xc", "yc"):
        centres = array[name].transpose(*axes).values
        first = centres[0, 0]
        terms += [centres[1, 0] - first, centres[0, 1] - first, first]
    found = rasterio.Affine(*terms) * rasterio.Affine.translation(-0.5, -0.5)
    return stored if _agree(found, stored, (1, 1)) else found


def is_even(axis: Array) -> bool:
    """As nearly as its precision can show."""
    values = np.sort(axis).astype(float)
    if len(values) < 2:
        return len(values) == 1
    even, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    rounding = np.spacing(np.abs(axis).max()) if axis.dtype.kind == "f" else 0
    slack = max(OFF_CENTRE * step, min(rounding, step / 2))
    return bool((np.diff(values) > 0).all() and np.abs(values - even).max() <= slack)


def _unbroken(longitudes: Array) -> Array:
    """Those of a region that the seam of their convention runs through."""
    values = np.sort(longitudes).astype(float)
    if len(values) < 2 or not np.ptp(values) < 360:
        return longitudes
    is_west = longitudes > values[np.diff(values).argmax()]
    # Through 0 they become negative, and through 180 they run on.
    turns = -is_west.astype(float) if values[-1] > 180 else (~is_west).astype(float)
    return np.asarray(longitudes + 360 * turns)
