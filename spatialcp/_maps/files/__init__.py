"""Write a map as GeoTIFF, GeoPackage or CSV, a part at a time, and harm nothing that is there."""

import os
from pathlib import Path
from typing import Any

from spatialcp._maps.files import csv, geopackage, geotiff
from spatialcp._maps.files.job import FileJob
from spatialcp._maps.files.sidecars import named_sidecars
from spatialcp._maps.places import ColumnsAt, MapPlaces
from spatialcp._replacing import writable_target
from spatialcp._sites.sites import Sites

_WRITERS = {
    ".tif": geotiff.write,
    ".tiff": geotiff.write,
    ".gpkg": geopackage.write,
    ".csv": csv.write,
}
SUFFIXES = tuple(_WRITERS)


def save(path: Any, places: MapPlaces, sites: Sites, at: ColumnsAt, tags: dict[str, str]) -> None:
    """In the format that the suffix names. `tags` describe the map, where the format has room."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} is not valid. Give a file name, such as 'map.tif'.")
    name = os.fspath(path)
    suffix = Path(name).suffix.lower()
    if suffix not in _WRITERS:
        raise ValueError(f"path={name!r} has no known suffix. Use .tif, .gpkg or .csv.")
    job = FileJob(
        path=name, target=writable_target(name), places=places, sites=sites, at=at, tags=tags
    )
    _refuse_inputs(job)
    _WRITERS[suffix](job)


def _refuse_inputs(job: FileJob) -> None:
    for source in map(Path, job.places.sources):
        if any(map(job.is_target, [source, *named_sidecars(source)])):
            raise ValueError(
                f"path={job.path!r} would replace a file of predict_at, the raster from which the "
                "map was made. Give another name."
            )
