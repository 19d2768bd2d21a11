"""Read a raster's bands at the sites."""

import re
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._formula.parser import split
from spatialcp._notices import Notices, counted, listed
from spatialcp._rasters.agreement import disagreement
from spatialcp._rasters.raster import Raster
from spatialcp._rasters.thirds import are_dates, layers_at
from spatialcp._sites.reading import read_sites
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import read_column
from spatialcp._tables.missing_codes import missing_codes, shown_codes
from spatialcp._tables.table import Table
from spatialcp._typing import Array

_DOT = re.compile(r"(?<![\w.)])\.(?![\w.])")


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
    sites = read_sites(coords, table, lonlat)
    if sites is None:
        return data
    if len(sites.names) < 2:
        raise ValueError(
            f"predict_at is a raster, but coords has only {sites.names[0]!r}. Give east and north."
        )
    raster = raster.for_sites(sites)
    raster.check_size()
    names = _bands_named(raster, formulas, table, sites)
    readable = [name for name in names if name not in raster.unread]
    for name in readable:
        for doubt in raster.doubts(name):
            notices.warn(doubt)
    shared = [name for name in readable if table.find(name) is not None]
    _compare(raster, shared, table, sites, notices)
    lacking = [name for name in names if table.find(name) is None]
    if not lacking:
        return data
    found = _read_at(raster, lacking, sites, notices)
    return table.frame.assign(**{name: found[name].to_numpy() for name in lacking})


def _bands_named(raster: Raster, formulas: list[str], table: Table, sites: Sites) -> list[str]:
    """A dot names them all if the data lack them all, and otherwise those that the data have."""
    terms = " ".join(split(text)[1] for text in formulas)
    names = [
        name
        for name in raster.known_names
        if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.]|\()", terms)
    ]
    if _DOT.search(terms):
        features = [name for name in raster.features if name not in sites.names]
        shared = [name for name in features if table.find(name) is not None]
        names = [*(shared or features), *names]
    coordinates = [name for name in sites.names if table.find(name) is not None]
    return [name for name in dict.fromkeys(names) if name not in coordinates]


def _read_at(raster: Raster, names: list[str], sites: Sites, notices: Notices) -> pd.DataFrame:
    cells = raster.cells_of(sites)
    layered = [name for name in names if _varies_by_layer(raster, name)]
    if (cells < 0).all():
        raise ValueError(
            f"{listed(names)} would be read from predict_at, but no site lies on it: it has "
            f"{raster.grid}. Give coords in that CRS, east first, or data as a GeoDataFrame."
        )
    is_placed = ~np.isnan(sites.values).any(axis=1)
    layers = _layers_of(sites, raster) if layered else np.zeros_like(cells)
    strays = int(np.sum((layers < 0) & (cells >= 0) & is_placed))
    if strays:
        third = sites.names[2]
        thirds: Any = raster.thirds
        raise ValueError(
            f"{listed(layered)} would be read from predict_at, which has it only at {third} "
            f"{listed(thirds.astype(str), 6)}, but data has another {third} in "
            f"{counted(strays, 'row')}. Give data that column (xarray's interp() and "
            f"sel(method='nearest') read between layers), or round {third} to those values."
        )
    found = raster.values_at(cells, layers, names)
    remarks = [_without_codes(found, name, raster) for name in names]
    gaps = int((found.isna().any(axis=1) & is_placed).sum())
    note = f"Read from the raster, in the cell that holds each site: {', '.join(names)}."
    if layered:
        note += f" {listed(layered, 6)}: at the site's own {sites.names[2]}."
    elif raster.layer_count == 1 and raster.thirds is not None:
        note += f" They are taken to be the same at every {sites.names[2]}."
    if gaps:
        note += f" It has no value at {gaps:,} of the {len(found):,} rows."
    notices.note(note + "".join(remarks))
    return found


def _varies_by_layer(raster: Raster, name: str) -> bool:
    vary = raster.bands_with(name).vary
    return raster.thirds is not None and vary is not None and vary()


def _layers_of(sites: Sites, raster: Raster) -> Array:
    """The layer at each site's own depth or time, or -1."""
    thirds: Any = raster.thirds
    if are_dates(thirds) != sites.third_is_date:
        kind = "dates" if sites.third_is_date else "numbers"
        raise ValueError(
            f"{sites.names[2]} held {kind} in the data, but not in predict_at. Give {kind}."
        )
    return layers_at(thirds, sites.values[:, 2])


def _without_codes(found: pd.DataFrame, name: str, raster: Raster) -> str:
    """Makes floats of a band's numbers, with NaN for undeclared NoData, and says if it had any."""
    if not read_column(found[name]).is_numeric:
        return ""
    values = found[name].to_numpy(dtype=float, na_value=np.nan)
    values = np.where(np.isinf(values), np.nan, values)
    codes = missing_codes(values)
    if len(codes):  # a value that is far from the other sites' may be usual on the map
        codes = np.intersect1d(codes, missing_codes(values, raster.sample(name).astype(float)))
    found[name] = np.where(np.isin(values, codes), np.nan, values)
    return f" In {name}, {shown_codes(codes)} was taken to mark missing data." if len(codes) else ""


def _compare(
    raster: Raster, names: list[str], table: Table, sites: Sites, notices: Notices
) -> None:
    """Warn of columns that the data and the raster both have, but not in the same units."""
    columns = {name: read_column(table.column(name, "formula")).values for name in names}
    names = [name for name in names if columns[name].dtype == float]
    if not names:
        return
    cells = raster.cells_of(sites)
    for is_layered in (False, True):
        some = [name for name in names if _varies_by_layer(raster, name) == is_layered]
        if not some:
            continue
        layers = _layers_of(sites, raster) if is_layered else np.zeros_like(cells)
        for name, values in raster.values_at(cells, layers, some).items():
            on_raster = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
            message = disagreement(name, columns[name].to_numpy(), on_raster)
            if message:
                notices.warn(message)
