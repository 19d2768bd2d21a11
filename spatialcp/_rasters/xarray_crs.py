"""The CRS of an xarray variable."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from spatialcp._rasters.bands import Reading
from spatialcp._rasters.xarray_axes import DEGREES
from spatialcp._sites.axis_names import LATITUDE, LONGITUDE, names_matching
from spatialcp._sites.crs import read_crs

_MAPPING_KEYS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_KILOMETRES = re.compile("km|kilomet(er|re)s?", re.IGNORECASE)
_MOST_DEGREES = 1000  # larger numbers are metres, whatever they are called


def grid_mapping(array: Any, whole: Any) -> dict[Hashable, Any]:
    """The attributes of its grid mapping, which a Dataset may hold as a variable of its own."""
    variables = {**getattr(whole, "variables", {}), **array.coords}
    named = str(array.encoding.get("grid_mapping", array.attrs.get("grid_mapping", "spatial_ref")))
    name = named.partition(":")[0]  # CF can list several, each with its coordinates
    if name in variables:
        return dict(variables[name].attrs)
    # Arithmetic drops the name, and leaves the mapping.
    mappings = [each.attrs for each in variables.values() if _is_mapping(each)]
    return dict(mappings[0]) if len(mappings) == 1 else {}


def _is_mapping(variable: Any) -> bool:
    return bool(variable.size == 1 and _MAPPING_KEYS & set(variable.attrs))


def crs_of_array(
    array: Any, whole: Any, axes: tuple[Hashable, Hashable], reading: Reading
) -> str | None:
    x, y = (array[axis] for axis in axes)
    label = f"{array.name or 'The array'} in {reading.argument}"
    declared = _declared_crs(array, whole, label)
    if declared:
        is_in_km = _KILOMETRES.fullmatch(str(x.attrs.get("units")))
        return _in_kilometres(declared) if is_in_km else declared
    if is_rotated(x) and reading.is_located and not is_named_by_sites(axes, reading):
        raise ValueError(
            f"{label} is on a grid with a rotated pole, but lacks its grid mapping. Give the whole "
            "Dataset, or open it with decode_coords='all'."
        )
    if _are_degrees(x, y, reading):
        return "EPSG:4326"
    if reading.is_located and _is_curvilinear(array, whole, {*x.dims, *y.dims}):
        raise ValueError(
            f"{label} has a longitude and latitude for each cell, but no CRS for {axes[0]!r} and "
            f"{axes[1]!r}. Set one with rio.write_crs(), or give to_dataframe() of it."
        )
    return None


def is_rotated(x: Any) -> bool:
    return bool(x.name == "rlon" or x.attrs.get("standard_name") == "grid_longitude")


def is_named_by_sites(axes: tuple[Hashable, Hashable], reading: Reading) -> bool:
    return axes == reading.axis_names[:2]


def _declared_crs(array: Any, whole: Any, label: str) -> str | None:
    """rioxarray reads a stand-in, since it would keep what it finds on the user's object."""
    import rasterio
    import xarray

    attrs = whole.attrs | array.attrs
    mapping = {key: attrs[key] for key in _MAPPING_KEYS & set(attrs)} | grid_mapping(array, whole)
    loose = mapping.get("crs", attrs.get("crs"))
    stand_in = xarray.DataArray(0, coords={"spatial_ref": ((), 0, mapping)})
    if loose is not None:
        stand_in.attrs["crs"] = loose
    try:
        crs = stand_in.rio.crs
    except (rasterio.errors.CRSError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"The CRS of {label} cannot be read: {str(error).rstrip('.')}. Set it with "
            "rio.write_crs()."
        ) from None
    return str(crs.to_wkt()) if crs else None


def _in_kilometres(crs: str) -> str:
    """CF gives the unit with the coordinates, and not with the projection."""
    whole = read_crs(crs)
    if not whole.is_projected or whole.axis_info[0].unit_conversion_factor != 1:
        return crs
    description = whole.to_json_dict()
    projected = description.get("source_crs", description)
    projected.pop("id", None)
    for axis in projected.get("coordinate_system", {}).get("axis", []):
        axis["unit"] = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}
    return str(read_crs(description).to_wkt())


def _are_degrees(x: Any, y: Any, reading: Reading) -> bool:
    names = [str(x.name), str(y.name)]
    is_named = names_matching(LONGITUDE, names)[0] and names_matching(LATITUDE, names)[1]
    is_declared = reading.is_located and _is_longitude(x)
    return bool((is_named or is_declared) and np.abs(x.values).max() <= _MOST_DEGREES)


def _is_longitude(variable: Any) -> bool:
    is_standard = variable.attrs.get("standard_name") == "longitude"
    return bool(is_standard or DEGREES["east"].fullmatch(str(variable.attrs.get("units"))))


def _is_curvilinear(array: Any, whole: Any, dims: set[Hashable]) -> bool:
    """Whether it is placed by a longitude for each cell, while its axes only count the cells."""
    variables = {**getattr(whole, "variables", {}), **array.coords}
    has_longitudes = any(
        set(variable.dims) == dims
        and (_is_longitude(variable) or names_matching(LONGITUDE, [str(name)])[0])
        for name, variable in variables.items()
    )
    are_counts = all(array[dim][0] in (0, 1) and array[dim].dtype.kind in "iuf" for dim in dims)
    return has_longitudes and are_counts
