"""Write a map as a GeoTIFF, with a band for each column and layer."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spatialcp._checks import optional_module
from spatialcp._maps.files.failures import IncompleteError, diagnosing
from spatialcp._maps.files.job import PLACES_AT_ONCE, FileJob
from spatialcp._maps.files.sidecars import METADATA, sidecars_of
from spatialcp._maps.gridding import drawn_grid, saved_grid
from spatialcp._maps.stacks import Stack, find_stack
from spatialcp._rasters.grid import Grid
from spatialcp._replacing import drafts_folder, is_read_only, put_in_place
from spatialcp._typing import Array

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # TIFF and BigTIFF, in either byte order
_MOST_BANDS = 65_535  # that a TIFF can number
_SETTINGS = {
    "GDAL_CACHEMAX": 64 * 2**20,  # GDAL would otherwise keep a twentieth of the memory
    "GDAL_PAM_ENABLED": True,  # a CRS that a TIFF cannot hold goes in a sidecar
}


@dataclass(frozen=True)
class _CellOrder:
    """`order` lists the places cell by cell, and `cells` has the cell of each in that order."""

    grid: Grid
    order: Array
    cells: Array
    stack: Stack | None

    @property
    def n_layers(self) -> int:
        return len(self.stack) if self.stack else 1


def write(job: FileJob) -> None:
    rasterio = optional_module("rasterio", "Writing a GeoTIFF")
    if job.has_old_file and job.first_bytes(4) not in _SIGNATURES:
        raise job.wrong_kind("a TIFF")
    layout = _lay_out(job)
    # GDAL looks for sidecars beside the name by which a file is opened, which may be a link.
    link = Path(job.path).expanduser()
    rasters = {job.target, link.parent.resolve() / link.name}
    with rasterio.Env(**_SETTINGS):
        stale = _stale_sidecars(job, rasters, rasterio)
        with drafts_folder(job.path) as folder:
            draft = folder / "map.tif"
            with diagnosing(draft, rasterio.errors.RasterioError):
                _write_draft(draft, job, layout, rasterio)
                _check_draft(draft, layout.grid, rasterio)
            put_in_place(draft, job.target)
            for sidecar in stale:
                sidecar.unlink(missing_ok=True)
            _move_metadata(draft, rasters)


def _lay_out(job: FileJob) -> _CellOrder:
    grid, cells = saved_grid(job.places, job.sites)
    if grid is None:
        raise _no_grid(job)
    stack = find_stack(job.places, job.sites, cells)
    if (cells[1:] > cells[:-1]).all():
        return _CellOrder(grid=grid, order=np.arange(len(cells)), cells=cells, stack=None)
    slots = cells * len(stack) + stack.layer_of_place if stack else cells
    order = slots.argsort(kind="stable")
    if not np.diff(slots[order]).all():
        raise ValueError(
            f"path={job.path!r} is a GeoTIFF, but the places of predict_at are not a regular grid "
            "with one in each cell, and no column such as a year tells apart those that share a "
            "cell. Save them as .gpkg or .csv."
        )
    return _CellOrder(grid=grid, order=order, cells=cells[order], stack=stack)


def _no_grid(job: FileJob) -> ValueError:
    if drawn_grid(job.places, job.sites).grid:
        return ValueError(
            f"path={job.path!r} is a GeoTIFF, but the geometry of predict_at is not a regular grid "
            f"in its own CRS, and the CRS of {', '.join(job.sites.names[:2])} is not known. Give "
            "data as a GeoDataFrame in the CRS of those columns, or save as .gpkg or .csv."
        )
    return ValueError(
        f"path={job.path!r} is a GeoTIFF, but the places of predict_at are not a regular grid "
        "with one in each cell. Save them as .gpkg or .csv."
    )


def _stale_sidecars(job: FileJob, rasters: set[Path], rasterio: Any) -> list[Path]:
    """Those with which a GIS would go on showing the old map, or hide part of the new."""
    sidecars = [file for raster in rasters for file in sidecars_of(raster, rasterio)]
    for file in sidecars:
        if str(file) in job.places.sources:
            raise ValueError(
                f"path={job.path!r} would replace {file.name!r}, a file of predict_at. Give "
                "another name."
            )
        if is_read_only(file):
            raise PermissionError(
                f"path={job.path!r} would replace {file.name!r} too, which is read-only. Give "
                "another name, or make it writable."
            )
    return sidecars


def _band_names(job: FileJob, stack: Stack | None) -> list[str]:
    columns = list(job.at(np.arange(1)))
    if stack is None:
        return columns
    if len(columns) * len(stack) > _MOST_BANDS:
        raise ValueError(
            f"path={job.path!r} is a GeoTIFF, which cannot hold {len(columns)} bands for each of "
            f"{len(stack):,} layers. Save them as .gpkg or .csv."
        )
    layers = stack.names(equals="=", between="_")
    return [f"{column}_{layer}" for column in columns for layer in layers]


def _write_draft(draft: Path, job: FileJob, layout: _CellOrder, rasterio: Any) -> None:
    height, width = layout.grid.shape
    names = _band_names(job, layout.stack)
    with rasterio.open(
        draft,
        mode="w",
        driver="GTiff",
        width=width,
        height=height,
        count=len(names),
        crs=layout.grid.crs,
        transform=rasterio.Affine(*layout.grid.transform.ravel()),
        dtype="float32",
        nodata=np.nan,
        compress="deflate",
        bigtiff="if_safer",
    ) as file:
        file.descriptions = names
        file.update_tags(**job.tags)
        step = max(PLACES_AT_ONCE // (width * layout.n_layers), 1)
        for top in range(0, height, step):
            rows = range(top, min(top + step, height))
            bands = _bands(job, layout, rows, n_bands=len(names))
            file.write(bands, window=((rows.start, rows.stop), (0, width)))


def _bands(job: FileJob, layout: _CellOrder, rows: range, n_bands: int) -> Array:
    """Some rows of every band."""
    width = layout.grid.shape[1]
    first_cell = rows.start * width
    start, stop = layout.cells.searchsorted([first_cell, rows.stop * width])
    shape = (n_bands // layout.n_layers, layout.n_layers, len(rows) * width)
    bands = np.full(shape, np.nan, dtype=np.float32)
    if stop > start:
        which = layout.order[start:stop]
        cells = layout.cells[start:stop] - first_cell
        layers = layout.stack.layer_of_place[which] if layout.stack else 0
        for of_column, values in zip(bands, job.at(which).values(), strict=True):
            of_column[layers, cells] = values
    return bands.reshape(n_bands, len(rows), width)


def _check_draft(draft: Path, grid: Grid, rasterio: Any) -> None:
    """GDAL writes what it has cached on closing, and reports no failure then."""
    height, width = grid.shape
    with rasterio.open(draft) as file:
        for (row, column), _ in file.block_windows(1):
            file.block_size(1, row, column)  # raises if the block is missing
        file.read(window=((height - 1, height), (0, width)))
        if grid.crs and not file.crs:
            raise IncompleteError("its CRS was not stored")


def _move_metadata(draft: Path, rasters: set[Path]) -> None:
    metadata = Path(f"{draft}{METADATA}")
    if not metadata.exists():
        return
    first, *others = rasters
    shutil.copymode(first, metadata)
    moved = shutil.move(metadata, f"{first}{METADATA}")
    for raster in others:
        shutil.copy(moved, f"{raster}{METADATA}")
