"""Read a raster's bands at the sites."""

from typing import Any

from spatialcp._notices import Notices
from spatialcp._rasters.raster import Raster, terms_to_read, with_bands
from spatialcp._sites.reading import read_sites
from spatialcp._tables.table import Table


def data_with_bands(
    data: Any,
    raster: Raster,
    formulas: list[str],
    coords: Any,
    lonlat: bool | None,
    notices: Notices,
) -> Any:
    """The data, with the bands that the formulas name and they lack."""
    table = Table(data)
    names = terms_to_read(raster, formulas, table)
    if names and (sites := read_sites(coords, table, lonlat)):
        return with_bands(table, raster, names, sites, notices)
    return data
