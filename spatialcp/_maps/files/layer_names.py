"""Choose the map's layer in a GeoPackage: a new one, or one that holds an earlier map."""

import json
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from spatialcp._maps.files.database import connected, object_names

_MARKER = "spatialcp_columns"
_RESERVED = re.compile(r"gpkg|sqlite_|rtree_|[^\w\s]", re.IGNORECASE)  # at a name's start
_UNMARKED_COLUMNS = ["predicted", "rmse", "lower", "upper", "extrapolated"]


def marker(columns: list[str]) -> dict[str, str]:
    """Metadata that show a layer to be a map, for as long as the user adds no column to it."""
    return {_MARKER: json.dumps(columns)}


def usual_name(stem: str) -> str:
    return f"map_{stem}" if _RESERVED.match(stem) else stem


def choose_name(package: Path, stem: str, columns: list[str], pyogrio: Any) -> str:
    """The first name that is free or an earlier map's. `columns` are the new map's."""
    with connected(package) as connection:
        query = "SELECT table_name, identifier, data_type FROM gpkg_contents"
        contents = connection.execute(query).fetchall()
    layers = {table.lower(): table for table, _, kind in contents if kind == "features"}
    taken = {name.lower() for name in object_names(package)}
    taken |= {identifier.lower() for _, identifier, _ in contents if identifier}
    for name in _names(usual_name(stem)):
        layer = layers.get(name.lower())
        if layer and _is_map(package, layer, columns, pyogrio):
            return str(layer)
        if name.lower() not in taken:
            break
    return name


def _names(first: str) -> Iterator[str]:
    yield first
    yield f"{first}_map"
    for number in count(2):
        yield f"{first}_map_{number}"


def _is_map(package: Path, layer: str, new_columns: list[str], pyogrio: Any) -> bool:
    info = pyogrio.read_info(package, layer=layer)
    columns = list(info["fields"])
    marked = (info["layer_metadata"] or {}).get(_MARKER)
    if marked is not None:
        return set(columns) <= set(json.loads(marked))
    columns = [name for name in columns if name != "chance_above"]
    if columns[-len(_UNMARKED_COLUMNS) :] != _UNMARKED_COLUMNS:
        return False
    # Version 0.3 left no marker. Before its columns it put only the index and the coordinates,
    # so any others show a layer of the user's, to which a map was joined.
    others = set(columns) - {*_UNMARKED_COLUMNS, *new_columns, "index"}
    return not others or others <= _coordinate_columns(package, layer, pyogrio)


def _coordinate_columns(package: Path, layer: str, pyogrio: Any) -> set[str]:
    rows = pyogrio.read_dataframe(package, layer=layer, max_features=100)
    if rows.empty or not (rows.geom_type == "Point").all():
        return set()
    axes = [rows.geometry.x, rows.geometry.y]
    return {name for name in rows if any(rows[name].equals(axis) for axis in axes)}
