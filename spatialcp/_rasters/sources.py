"""The files on this machine from which a raster is read."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any


def files_of_dataset(file: Any) -> tuple[str, ...]:
    """Of an open rasterio dataset, with its sidecars and whatever it is a view of."""
    names = [file.name, *file.files]
    if hasattr(file, "src_dataset"):
        names += files_of_dataset(file.src_dataset)
    return resolved_files(names)


def files_of_xarray(given: Any) -> tuple[str, ...]:
    """Arithmetic drops a variable's source, but its coordinates may keep theirs."""
    parts = [given, *given.coords.values(), *getattr(given, "data_vars", {}).values()]
    return resolved_files(part.encoding["source"] for part in parts if "source" in part.encoding)


def resolved_files(names: Iterable[Any]) -> tuple[str, ...]:
    """Those that exist, and the members of any that are VRTs."""
    waiting = list(dict.fromkeys(map(str, names)))
    found: list[str] = []
    while waiting:
        path = _existing(waiting.pop(0))
        if path is None or str(path) in found:
            continue
        found.append(str(path))
        if path.suffix.lower() == ".vrt":
            waiting += _members(path)
    return tuple(found)


def _existing(name: str) -> Path | None:
    """GDAL names a part of a file as DRIVER:file:part, with the file perhaps in quotes."""
    inner = name.partition(":")[2]
    for candidate in (name, inner, inner.rpartition(":")[0], inner.partition(":")[2]):
        with suppress(OSError, ValueError):
            path = Path(candidate.strip('"'))
            if path.is_file():
                return path.resolve()
    return None


def _members(path: Path) -> list[str]:
    import rasterio

    quiet = warnings.catch_warnings(action="ignore")
    with quiet, suppress(rasterio.errors.RasterioIOError), rasterio.open(path) as file:
        return list(file.files)
    return []
