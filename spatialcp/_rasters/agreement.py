"""Whether a column of the data and a band of that name can be one quantity in one unit.

A measurement at a point and the value of a coarse cell often differ by about their own spread, so
only far larger differences count.
"""

import numpy as np

from spatialcp._tables.missing_codes import missing_codes
from spatialcp._typing import Array

_FEWEST_SITES = 10
_FAR_APART = 3  # times the wider spread, as kelvin are from degrees Celsius
_ALIKE = 0.8  # a correlation; the two then follow one quantity, and should differ by little
_APART_IF_ALIKE = 1.5  # times the narrower spread; feet and metres differ by 2.3 or more
_TIMES_LARGER = 8  # a percentage is 100 times a share, and the usual packing 10 times or more


def disagreement(name: str, in_data: Array, on_raster: Array) -> str | None:
    """A warning, if they disagree grossly at the sites."""
    is_known = np.ones(len(in_data), dtype=bool)
    for values in (in_data, on_raster):
        is_known &= np.isfinite(values) & ~np.isin(values, missing_codes(values))
    in_data = in_data[is_known]
    on_raster = on_raster[is_known]
    if len(in_data) < _FEWEST_SITES or not _differ_grossly(in_data, on_raster):
        return None
    return (
        f"{name} in predict_at disagrees with {name} in data: at {len(in_data):,} sites the raster "
        f"has {on_raster.min():.4g} to {on_raster.max():.4g}, where data has {in_data.min():.4g} "
        f"to {in_data.max():.4g}. Unless the map is of other conditions, check their units, and "
        "that a scale factor was applied once. Drop the column to read it from the raster."
    )


def _differ_grossly(first: Array, second: Array) -> bool:
    if not (np.ptp(first) and np.ptp(second)):  # a constant band sets a condition for the map
        return False
    narrower, wider = sorted([first.std(), second.std()])
    gap = np.sqrt(np.mean((first - second) ** 2))
    if gap > _FAR_APART * wider:
        return True
    if abs(np.corrcoef(first, second)[0, 1]) > _ALIKE and gap > _APART_IF_ALIKE * narrower:
        return True
    smaller, larger = sorted([np.median(np.abs(first)), np.median(np.abs(second))])
    return bool(larger > _TIMES_LARGER * smaller > 0 and wider > _TIMES_LARGER * narrower)
