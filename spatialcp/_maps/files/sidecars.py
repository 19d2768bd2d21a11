"""The files beside a raster that GDAL reads as part of it."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

METADATA = ".aux.xml"
_ADDED_TO_NAME = (METADATA, ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.aux.xml", ".msk.ovr")
_TIFFS = (".tif", ".tiff")
_IMAGES = (*_TIFFS, ".png", ".jpg", ".jpeg", ".jp2", ".gif", ".bmp", ".img")
# These take the suffix's place, so another image with the same stem may be using them.
_USERS_OF_SUFFIX = {
    ".tfw": _TIFFS,
    ".tifw": (".tif",),
    ".tiffw": (".tiff",),
    ".wld": _IMAGES,
    ".aux": _IMAGES,
    ".rrd": _IMAGES,
}


def named_sidecars(raster: Path) -> list[Path]:
    """Those that begin with its whole name. They would be read even if they outlived it."""
    endings = [*_ADDED_TO_NAME, *map(str.upper, _ADDED_TO_NAME)]
    return _existing([raster.with_name(raster.name + ending) for ending in endings])


def sidecars_of(raster: Path, rasterio: Any) -> list[Path]:
    """All that describe this raster alone. GDAL also lists a satellite scene's shared files."""
    own = named_sidecars(raster)
    for file in _listed_by_gdal(raster, rasterio):
        users = _USERS_OF_SUFFIX.get(file.suffix.lower())
        if users and file not in own and not _has_namesake(raster, users):
            own.append(file)
    return own


def _listed_by_gdal(raster: Path, rasterio: Any) -> list[Path]:
    # GDAL looks for a world file only if told that it comes first.
    with (
        suppress(rasterio.errors.RasterioError),
        warnings.catch_warnings(action="ignore"),
        rasterio.open(raster, driver="GTiff", GEOREF_SOURCES="WORLDFILE,PAM,INTERNAL") as file,
    ):
        return [Path(name) for name in file.files]
    return []


def _has_namesake(raster: Path, suffixes: tuple[str, ...]) -> bool:
    both_cases = [*suffixes, *map(str.upper, suffixes)]
    namesakes = _existing([raster.with_suffix(suffix) for suffix in both_cases])
    return not all(file.samefile(raster) for file in namesakes)


def _existing(files: list[Path]) -> list[Path]:
    found = []
    for file in files:
        with suppress(OSError):  # the name may be too long to be a file's
            if file.is_file():
                found.append(file)
    return found
