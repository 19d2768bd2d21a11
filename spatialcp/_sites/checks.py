"""Sites that can be used, but are probably not what was meant."""

import numpy as np
import pandas as pd

from spatialcp._notices import Notices
from spatialcp._sites.sites import Sites
from spatialcp._tables.columns import Column
from spatialcp._tables.oddities import warn_if_suspicious
from spatialcp._tables.outliers import warn_of_outliers

_MOST_DISTORTION = 0.1  # less is within the error of a fitted range
_SITES_CHECKED = 200


def check_sites(sites: Sites, index: pd.Index, is_stated: bool, notices: Notices) -> None:
    """`is_stated` is whether the user said if they are degrees."""
    for position, (name, axis) in enumerate(zip(sites.names, sites.values.T, strict=True)):
        warn_if_suspicious(Column(name, pd.Series(axis)), notices)
        if sites.lonlat and position == 0 and np.ptp(axis) > 180:
            axis = (axis - np.median(axis) + 180) % 360 + np.median(axis) - 180
        warn_of_outliers(name, axis, index, notices)
    if not np.ptp(sites.points, axis=0).any():
        raise ValueError(
            f"coords ({', '.join(sites.names)}) put all {len(index):,} rows at one "
            "place. Check that these columns hold the sites' positions."
        )
    if sites.crs and sites.crs.is_projected:
        _check_projection(sites, notices)
    elif not (sites.lonlat or is_stated) and sites.may_be_degrees:
        notices.warn(
            f"coords ({', '.join(sites.names[:2])}) may be longitude and latitude, but are read "
            "as planar. Say which with lonlat=True or lonlat=False."
        )


def _check_projection(sites: Sites, notices: Notices) -> None:
    import pyproj

    x, y = sites.values[:: len(sites.values) // _SITES_CHECKED + 1, :2].T
    try:
        projection = pyproj.Proj(sites.crs)
        found = projection.get_factors(*projection(x, y, inverse=True))
    except pyproj.exceptions.ProjError:  # PROJ names some projections that it cannot compute
        return
    stretches = np.concatenate([found.meridional_scale, found.parallel_scale])
    if not (np.isfinite(stretches) & (stretches > 0)).all():
        return
    worst = stretches[np.abs(np.log(stretches)).argmax()]
    if abs(np.log(worst)) > _MOST_DISTORTION:
        notices.warn(
            f"The CRS ({sites.crs.name}) gives distances here up to {worst:.2f} times their true "
            "size, and the range with them. For true distances, use data.to_crs(4326) and leave "
            "out coords."
        )
