"""Part an xarray variable into bands, each with its own name and attributes."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_UNNAMED = re.compile(r"band(_data|_\d+)?|\d+|__xarray_dataarray_variable__")
# rioxarray lists these for each band of the file, even once some have been selected or renamed.
_LISTED = {"long_name": "long_name", "scales": "scale_factor", "offsets": "add_offset"}


class BandVariable(NamedTuple):
    """One band. `attrs` and `encoding` are those that hold for it alone."""

    name: str
    array: Any
    attrs: dict[Hashable, Any]
    encoding: dict[Hashable, Any]
    aliases: list[str]
    doubts: list[str]


def parted(array: Any, whole: Any, others: list[Hashable], argument: str) -> list[BandVariable]:
    """Along the one among the `others` of its dimensions that lists bands, if there is one."""
    dims = [dim for dim in others if dim == "band" or _is_text(array[dim].values)]
    if not dims or array.sizes[dims[0]] == 1:
        return [_lone(array, whole, dims, argument)]
    count = array.sizes[dims[0]]
    bands = []
    if dims[0] == "band" and np.array_equal(array["band"], np.arange(count)):
        numbered = array.assign_coords(band=np.arange(count) + 1)  # files count from 1
    else:
        numbered = array
    for position, key in enumerate(array[dims[0]].values.tolist()):
        part = numbered.isel({dims[0]: position})
        name = key.decode() if isinstance(key, bytes) else str(key)
        band = _described(name, part, array.attrs, (position, count), argument)
        if not isinstance(key, str | bytes):
            is_listed = np.ndim(array.attrs.get("long_name")) and band.attrs.get("long_name")
            band = band._replace(name=band.attrs["long_name"] if is_listed else f"band_{name}")
        bands.append(band)
    return bands


def _lone(array: Any, whole: Any, dims: list[Hashable], argument: str) -> BandVariable:
    name = "band" if array.name is None else str(array.name)
    siblings = list(getattr(whole, "data_vars", [array.name]))
    # to_dataset("band") leaves the bands' attributes with the Dataset, which no file made.
    if array.name in siblings and not array.attrs and "source" not in whole.encoding:
        place = siblings.index(array.name), len(siblings)
        band = _described(name, array, whole.attrs, place, argument)
    else:
        band = _described(name, array, array.attrs, (0, 1), argument)
    if not _UNNAMED.fullmatch(name):
        return band
    aliases = [name, *(str(array[dim].item()) for dim in dims if _is_text(array[dim].values))]
    if len(siblings) == 1 and "source" in array.encoding:
        aliases.append(Path(str(array.encoding["source"])).stem)
    return band._replace(name=str(band.attrs.get("long_name") or name), aliases=aliases)


def _described(
    name: str, array: Any, attrs: Mapping[Hashable, Any], place: tuple[int, int], argument: str
) -> BandVariable:
    """`place` is the band's position among those given, and their number."""
    own = dict(attrs)
    encoding = dict(array.encoding)
    doubts = []
    for listing, single in _LISTED.items():
        for known in (own, encoding):
            if not np.ndim(known.get(listing, "")):
                continue
            values = list(known.pop(listing))
            position = _position_in_file(name, array, attrs, place, len(values))
            if position is not None:
                known[single] = values[position]
            elif len(set(values)) == 1:
                known[single] = values[0]
            elif known is own and listing != "long_name":
                doubts.append(
                    f"{name} in {argument} has {listing}={tuple(values)} among its attributes, "
                    "but nothing says which band of the file it is, so none is applied. Open the "
                    "file with mask_and_scale=True."
                )
    return BandVariable(
        name=name, array=array, attrs=own, encoding=encoding, aliases=[], doubts=doubts
    )


def _position_in_file(
    name: str, array: Any, attrs: Mapping[Hashable, Any], place: tuple[int, int], count: int
) -> int | None:
    """By its name, by its number, or else by its place, if all the file's bands are there."""
    descriptions = np.ravel(attrs.get("long_name", ())).tolist()
    number = np.ravel(array.coords.get("band", name)).tolist()[0]
    if len(descriptions) == count and descriptions.count(name) == 1:
        return int(descriptions.index(name))
    if str(number).isdecimal() and 1 <= int(number) <= count:
        return int(number) - 1
    return place[0] if place[1] == count else None


def _is_text(values: Any) -> bool:
    return all(isinstance(value, str | bytes) for value in values.tolist())
