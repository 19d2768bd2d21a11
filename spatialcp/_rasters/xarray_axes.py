"""Which coordinates of an xarray object run east, and which north."""

import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from spatialcp._checks import optional_module
from spatialcp._rasters.bands import Reading
from spatialcp._sites.axis_names import AXES, east_and_north_among, names_matching

# As models name them: xc, xt_ocean, ny and the like.
_NAMES = [*AXES, (re.compile("^n?x|^col"), re.compile("^n?y(?!ear|r)|^row"))]
_NOT_HORIZONTAL = re.compile(
    r"band|bnds|bounds|nv|z|.*(time|depth|height|layer).*|p?lev(el)?|year|month", re.IGNORECASE
)
_STANDARD_NAMES = {
    "longitude": "east",
    "grid_longitude": "east",
    "projection_x_coordinate": "east",
    "latitude": "north",
    "grid_latitude": "north",
    "projection_y_coordinate": "north",
}
DEGREES = {
    "east": re.compile("degrees?_?(e|east)", re.IGNORECASE),
    "north": re.compile("degrees?_?(n|north)", re.IGNORECASE),
}


def horizontal_axes(given: Any, reading: Reading) -> tuple[Hashable, Hashable] | None:
    """Two coordinates or dimensions. If nothing tells, the last two are rows and columns."""
    found = named_axes(given, reading)
    if found:
        return found
    dims = [dim for dim in given.dims if _may_be_horizontal(given, dim, reading)][-2:]
    if len(dims) < 2:
        return None
    first, last = dims
    if compass_point(given[first]) == "east" or compass_point(given[last]) == "north":
        return first, last
    return last, first


def named_axes(given: Any, reading: Reading) -> tuple[Hashable, Hashable] | None:
    """As rioxarray finds them, or else by their CF attributes, their names or the sites' names."""
    rioxarray = optional_module("rioxarray", f"An xarray object as {reading.argument}")
    known = None
    with suppress(rioxarray.exceptions.MissingSpatialDimensionError, RuntimeError):
        known = given.rio.x_dim, given.rio.y_dim
    if known and all(dim in given.coords for dim in known):
        return known
    lines = [name for name, values in given.coords.items() if _is_line(values)]
    indexes = [name for name in lines if name in given.dims]
    for names in (indexes, lines):
        found = _told_apart(given, names, reading)
        if found and given[found[0]].dims != given[found[1]].dims:
            return found
    return known


def compass_point(coordinate: Any) -> str | None:
    """Either "east" or "north", if its attributes or its name tell."""
    declared = _declared_point(coordinate)
    if declared:
        return declared
    for patterns in _NAMES:
        is_east, is_north = (names_matching(each, [str(coordinate.name)])[0] for each in patterns)
        if is_east != is_north:
            return "east" if is_east else "north"
    return None


def _told_apart(
    given: Any, names: list[Hashable], reading: Reading
) -> tuple[Hashable, Hashable] | None:
    points = [_declared_point(given[name]) for name in names]
    if points.count("east") == points.count("north") == 1:
        return names[points.index("east")], names[points.index("north")]
    found = east_and_north_among(list(map(str, names)), _NAMES)
    if found:
        return names[found[0]], names[found[1]]
    if len(set(reading.axis_names[:2]) & set(names)) == 2:
        return reading.axis_names[0], reading.axis_names[1]
    return None


def _declared_point(coordinate: Any) -> str | None:
    attrs = coordinate.attrs
    for point, units in DEGREES.items():
        if units.fullmatch(str(attrs.get("units"))):
            return point
    by_axis = {"X": "east", "Y": "north"}.get(str(attrs.get("axis")).upper())
    return _STANDARD_NAMES.get(str(attrs.get("standard_name")), by_axis)


def _is_line(coordinate: Any) -> bool:
    return bool(coordinate.ndim == 1 and coordinate.dtype.kind in "iuf")


def _may_be_horizontal(given: Any, dim: Hashable, reading: Reading) -> bool:
    if dim not in given.coords or not _is_line(given[dim]) or given.sizes[dim] < 2:
        return False
    attrs = given[dim].attrs
    is_declared_otherwise = "positive" in attrs or str(attrs.get("axis")).upper() in ("Z", "T")
    is_named_otherwise = dim == reading.third or _NOT_HORIZONTAL.fullmatch(str(dim))
    return not (is_declared_otherwise or is_named_otherwise)
