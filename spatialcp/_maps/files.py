"""Write a map as GeoTIFF, GeoPackage or CSV, a part at a time."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import optional_module
from spatialcp._maps.gridding import cells_of
from spatialcp._maps.places import ColumnsAt, MapPlaces
from spatialcp._rasters.raster import CACHE
from spatialcp._reports.escaping import csv_cell
from spatialcp._sites.sites import Sites

_ROWS_AT_ONCE = 250_000


def save(path: Any, places: MapPlaces, sites: Sites, at: ColumnsAt, tags: dict[str, str]) -> None:
    """The file is written beside its place and then moved, so that a failure spoils nothing."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} is not valid. Give a file name, such as 'map.tif'.")
    target = Path(path).expanduser().resolve()
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise ValueError(f"path={str(path)!r} has no known suffix. Use .tif, .gpkg or .csv.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path={str(path)!r} is in no folder that exists. Create it first.")
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        _WRITERS[suffix](Path(folder, target.name), places, sites, at, tags)
        Path(folder, target.name).replace(target)
    for sidecar in (".aux.xml", ".ovr"):  # a GIS would go on showing the old map's
        Path(f"{target}{sidecar}").unlink(missing_ok=True)


def _geotiff(path: Path, places: MapPlaces, sites: Sites, at: ColumnsAt, tags: Any) -> None:
    rasterio = optional_module("rasterio", "Writing a GeoTIFF")
    grid, cells = cells_of(places, sites)
    order = np.arange(len(cells)) if places.grid else cells.argsort()
    if grid is None or not np.diff(cells := cells[order]).all():
        raise ValueError(
            f"path={path.name!r} is a GeoTIFF, but the places of predict_at are not a regular "
            "grid with one in each cell. Save them as .gpkg or .csv."
        )
    height, width = grid.shape
    names = list(at(order[:1]))
    profile = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "bigtiff": "if_safer"}
    profile |= {"crs": grid.crs, "transform": rasterio.Affine(*grid.transform.ravel())}
    with (
        rasterio.Env(**CACHE),
        rasterio.open(path, "w", "GTiff", width, height, len(names), **profile) as file,
    ):
        file.descriptions = names
        file.update_tags(**tags)
        for top in range(0, height, step := max(_ROWS_AT_ONCE // width, 1)):
            bottom = min(top + step, height)
            part = slice(*cells.searchsorted([top * width, bottom * width]))
            bands = np.full((len(names), (bottom - top) * width), np.nan, dtype=np.float32)
            if part.stop > part.start:
                bands[:, cells[part] - top * width] = list(at(order[part]).values())
            file.write(bands.reshape(len(names), -1, width), window=((top, bottom), (0, width)))
    with rasterio.open(path) as file:  # GDAL reports no failure to close, as on a full disk
        file.read(window=((height - 1, height), (0, width)))


def _frames(places: MapPlaces, sites: Sites, at: ColumnsAt) -> Iterator[pd.DataFrame]:
    """A table's rows come with their index, unless that only counts them."""
    count = len(places.shown)
    for start in range(0, count, _ROWS_AT_ONCE):
        frame = places.frame(sites, at, slice(start, start + _ROWS_AT_ONCE))
        names = [k for k in frame.index.names if k not in frame.columns]
        is_idle = places.index.equals(pd.RangeIndex(count)) and not places.index.name
        has_labels = not (places.grid or is_idle) and len(names) == frame.index.nlevels
        yield frame.reset_index(drop=not has_labels)


def _geopackage(path: Path, places: MapPlaces, sites: Sites, at: ColumnsAt, tags: Any) -> None:
    geopandas = optional_module("geopandas", "Writing a GeoPackage")
    for frame in _frames(places, sites, at):
        if places.geometry is None:
            x, y = (frame.get(name, np.zeros(len(frame))) for name in [*sites.names, ""][:2])
            points = geopandas.points_from_xy(x, y, crs=places.sites(sites, slice(1)).crs)
            frame = geopandas.GeoDataFrame(frame, geometry=points)
        mode = "a" if path.exists() else "w"
        frame.to_file(path, "GPKG", mode=mode, index=False, VERSION="1.2")  # older GIS read it


def _csv(path: Path, places: MapPlaces, sites: Sites, at: ColumnsAt, tags: Any) -> None:
    for frame in map(pd.DataFrame, _frames(places, sites, at)):
        for name, column in frame.items():
            if str(column.dtype) == "geometry":
                frame[name] = column.array.to_wkt()
            elif column.dtype.kind in "OUT":
                frame[name] = column.map(lambda v: csv_cell(v) if isinstance(v, str) else v)
        header = not path.exists() and [csv_cell(str(name)) for name in frame.columns]
        frame.to_csv(path, mode="a", header=header, index=False)


_WRITERS = {".tif": _geotiff, ".tiff": _geotiff, ".gpkg": _geopackage, ".csv": _csv}
