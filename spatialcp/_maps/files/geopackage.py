"""Write a map as a layer of a GeoPackage, and keep whatever else that holds."""

import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import optional_module
from spatialcp._maps.files import database, layer_names
from spatialcp._maps.files.failures import IncompleteError, diagnosing
from spatialcp._maps.files.job import FileJob
from spatialcp._maps.files.rows import frames, unused_name
from spatialcp._notices import Notices
from spatialcp._replacing import drafts_folder, put_in_place

_PURPOSE = "Writing a GeoPackage"
_VERSION = "1.2"  # of a new file; an older GIS warns of later ones


def write(job: FileJob) -> None:
    optional_module("geopandas", _PURPOSE)
    pyogrio = optional_module("pyogrio", _PURPOSE)
    has_old_file = job.has_old_file
    if has_old_file and _is_foreign(job.target):
        raise job.wrong_kind("a sound GeoPackage")
    with drafts_folder(job.path) as folder, _within_reach(folder) as reachable:
        draft = reachable / "map.gpkg"
        if has_old_file:
            with database.editing_copy(job.target, draft):
                layer = _write_draft(draft, job, pyogrio)
        else:
            layer = _write_draft(draft, job, pyogrio)
            if reachable != folder:
                draft = Path(shutil.move(draft, folder))
            database.remove_logs(job.target)
            put_in_place(draft, job.target)
    usual = layer_names.usual_name(job.target.stem)
    if layer.lower() != usual.lower():
        Notices().warn(
            f"path={job.path!r} already has a layer or table {usual!r} that is not just a saved "
            f"map. That is kept, and the map is in the layer {layer!r}."
        )


@contextmanager
def _within_reach(folder: Path) -> Iterator[Path]:
    """The folder, or a stand-in: pyogrio takes a '!' in a path for the end of an archive's name."""
    if "!" not in str(folder):
        yield folder
        return
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def _is_foreign(file: Path) -> bool:
    try:
        return "gpkg_contents" not in database.object_names(file)
    except sqlite3.OperationalError:
        return False  # it is locked or out of reach, which the attempt to write will say
    except sqlite3.DatabaseError:
        return True


def _write_draft(draft: Path, job: FileJob, pyogrio: Any) -> str:
    """Add the map to the draft, which may be a copy of the old file. Return its layer's name."""
    parts = (_features(frame, job) for frame in frames(job, dates_as_text=False))
    first = next(parts)
    columns = [name for name in first.columns if name != first.geometry.name]
    layer = layer_names.usual_name(job.target.stem)
    # The user's columns keep their names, and the two that every layer has give way.
    own_names = {"FID": unused_name("fid", columns), "GEOMETRY_NAME": unused_name("geom", columns)}
    errors = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error)
    # GDAL warns of each failure that the check below finds, and of a map that has no CRS.
    with diagnosing(draft, *errors), warnings.catch_warnings(action="ignore"):
        kept = set()
        if draft.exists():
            layer = layer_names.choose_name(draft, job.target.stem, columns, pyogrio)
            kept = _contents(draft)
        n_shapes = 0
        for part in chain([first], parts):
            is_first = part is first
            pyogrio.write_dataframe(
                part,
                draft,
                layer=layer,
                driver="GPKG",
                append=not is_first,
                geometry_type=_geometry_type(job) if is_first else None,
                layer_metadata=job.tags | layer_names.marker(columns) if is_first else None,
                dataset_options={"VERSION": _VERSION},
                layer_options=own_names,
            )
            n_shapes += int(np.isfinite(part.geometry.array.bounds).all(axis=1).sum())
        if not kept <= _contents(draft):  # pyogrio starts afresh if GDAL cannot update a file
            raise IncompleteError("GDAL cannot add to it and keep its other layers")
        _check_counts(draft, layer, own_names["GEOMETRY_NAME"], len(job.places.shown), n_shapes)
    return layer


def _features(frame: pd.DataFrame, job: FileJob) -> Any:
    import geopandas

    geometry = next((name for name in frame if str(frame[name].dtype) == "geometry"), None)
    for name, column in frame.items():
        if name != geometry and not _has_field_type(column):
            frame[name] = column.astype(object).map(str, na_action="ignore")
    if geometry is None:
        geometry = unused_name("geometry", frame.columns)
        frame[geometry] = _points(frame, job)
    names = _field_names([name for name in frame if name != geometry], geometry, job)
    return geopandas.GeoDataFrame(frame.rename(columns=names), geometry=geometry)


def _field_names(columns: list[str], geometry: str, job: FileJob) -> dict[str, str]:
    """Of names that differ only in case, the coordinates and the map's columns keep theirs."""
    coordinates = [name for name in columns if name in job.sites.names]
    others = [name for name in reversed(columns) if name not in coordinates]
    names: dict[str, str] = {}
    for name in [*coordinates, *others]:
        names[name] = unused_name(name, [geometry, *names.values()])
    return names


def _has_field_type(column: pd.Series) -> bool:
    """Others, such as periods and intervals, are written as text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories.dtype.kind in "biuf"
    return column.dtype.kind in "biufM"


def _points(frame: pd.DataFrame, job: FileJob) -> Any:
    import geopandas

    axes = [frame[name].to_numpy() for name in job.sites.names[:2]]
    x = axes[0]
    y = axes[1] if len(axes) > 1 else np.zeros(len(frame))
    points = geopandas.points_from_xy(x, y, crs=job.places.sites(job.sites, slice(1)).crs)
    points[np.isnan(x) | np.isnan(y)] = None
    return points


def _geometry_type(job: FileJob) -> str | None:
    """None leaves it to the first part, which can speak for the rest if all are of one type."""
    geometry = job.places.geometry
    is_mixed = geometry is not None and geometry.geom_type.nunique() > 1
    return "Unknown" if is_mixed else None


def _contents(package: Path) -> set[str]:
    with database.connected(package) as connection:
        return {name for (name,) in connection.execute("SELECT table_name FROM gpkg_contents")}


def _check_counts(draft: Path, layer: str, geometry: str, n_rows: int, n_shapes: int) -> None:
    """GDAL builds the spatial index on closing, and reports no failure then."""
    expected = {layer: n_rows, f"rtree_{layer}_{geometry}": n_shapes}
    with database.connected(draft) as connection:
        for table, count in expected.items():
            query = f"SELECT count(*) FROM {database.quoted(table)}"
            if connection.execute(query).fetchone()[0] != count:
                raise IncompleteError(f"its table {table!r} is not complete")
