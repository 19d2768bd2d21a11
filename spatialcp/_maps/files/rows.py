"""A map as the rows of a table, for the formats that are tables."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._maps.files.job import PLACES_AT_ONCE, FileJob
from spatialcp._maps.gridding import drawn_grid
from spatialcp._maps.places import MapPlaces
from spatialcp._maps.stacks import Stack, find_stack, third_as_given, third_coordinate
from spatialcp._typing import Array


def frames(job: FileJob, dates_as_text: bool) -> Iterator[pd.DataFrame]:
    """Parts of the table: the index, where each row is, its layer, and the map's columns."""
    places = job.places
    map_names = list(job.at(np.arange(1)))
    third = _third_of_rows(job) if job.sites.has_third else None
    stack = find_stack(places, job.sites, drawn_grid(places, job.sites).cells)
    layer_of_row = _layer_of_rows(stack, places) if stack else np.empty(0)
    for start in range(0, len(places.shown), PLACES_AT_ONCE):
        part = slice(start, start + PLACES_AT_ONCE)
        frame = places.frame(job.sites, job.at, part)
        where = {str(name): frame[name].array for name in frame if name not in map_names}
        if third is not None:
            where[job.sites.names[2]] = _dates_or_numbers(third[part], dates_as_text)
        labels = _index_levels(frame.index, places, where)
        if stack:
            told = {*where, *(name for name, _ in labels)}
            for name, values in stack.layers.items():
                if name not in told:
                    where[name] = _nullable(values).take(layer_of_row[part], allow_fill=True)
        figures = [(name, frame[name].array) for name in map_names]
        yield _table([*labels, *where.items(), *figures])


def unused_name(name: str, taken: Collection[str]) -> str:
    """With a number added if need be. Databases take no account of case, so nor does this."""
    lowercase = {each.lower() for each in taken}
    candidate = name
    number = 0
    while candidate.lower() in lowercase:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def _third_of_rows(job: FileJob) -> Array:
    if job.places.grid:
        return third_coordinate(job.places, job.sites)
    return third_as_given(np.asarray(job.places.positions)[:, 2], job.places, job.sites)


def _dates_or_numbers(values: Array, dates_as_text: bool) -> Array:
    if values.dtype.kind != "M":
        return values
    if dates_as_text:  # pandas would choose a format afresh for each part
        return np.where(np.isnat(values), "", np.datetime_as_string(values))
    return values.astype("datetime64[ms]")


def _layer_of_rows(stack: Stack, places: MapPlaces) -> Array:
    """-1 for a row that was left out of the map."""
    if places.grid:
        return stack.layer_of_place
    layers = np.full(len(places.index), -1)
    layers[places.rows] = stack.layer_of_place
    return layers


def _nullable(values: pd.Series) -> Any:
    """So that a gap does not turn the year 2020 into 2020.0."""
    return values.convert_dtypes().array if values.dtype.kind in "iub" else values.array


def _index_levels(
    index: pd.Index, places: MapPlaces, coordinates: Collection[str]
) -> list[tuple[str, Any]]:
    """Those of a table, unless they only count its rows or repeat its coordinates."""
    only_counts = places.index.equals(pd.RangeIndex(len(places.index))) and not index.name
    if places.grid or only_counts:
        return []
    levels = []
    for position, name in enumerate(index.names):
        if name is None:
            name = "index" if index.nlevels == 1 else f"level_{position}"
        if name not in coordinates:
            levels.append((str(name), index.get_level_values(position).array))
    return levels


def _table(columns: list[tuple[str, Any]]) -> pd.DataFrame:
    """Of two columns with one name, the later keeps it, so the map's own are never renamed."""
    named: dict[str, Any] = {}
    for name, values in reversed(columns):
        unique = unused_name(name, named) if name in named else name
        named[unique] = values
    return pd.DataFrame(dict(reversed(named.items())), copy=False)
