"""Sites whose coordinates differ a little between visits."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._geometry import neighbour_distances, site_numbers
from spatialcp._notices import Notices, counted, listed
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

# Of the spacing. Chance brings 3% of another survey's sites this close, so a quarter is no chance.
_WOBBLE = 0.2
_MANY_WOBBLE = 0.25


def by_label(sites: Sites, labels: pd.Series, notices: Notices) -> tuple[Sites, Array]:
    """Each row at the mean position of its site, and that site's number."""
    codes, names = pd.factorize(labels, sort=True)
    across = pd.DataFrame(sites.values[:, :2])
    start = across.groupby(codes).transform("min")
    steps = (across - start + 180) % 360 - 180 if sites.lonlat else across - start
    means = start + steps.groupby(codes).transform("mean")
    moved = replace(sites, values=np.column_stack([means, sites.values[:, 2:]]))
    distances = np.linalg.norm(sites.horizontal - moved.horizontal, axis=1)
    spacing = np.median(neighbour_distances(moved.horizontal)) if moved.count > 1 else 0
    is_far = distances > spacing
    far = names[np.unique(codes[is_far])]
    problem = (
        f"site={labels.name!r} gives {counted(len(far), 'site')} ({listed(far)}) rows that lie "
        f"further from their centre than sites do from each other, up to {distances.max():.4g}."
    )
    if is_far.mean() > 0.5:
        raise ValueError(f"{problem} Give a column with a different label for every site.")
    if is_far.any():
        notices.warn(f"{problem} Check those labels and coordinates.")
    return moved, site_numbers(np.column_stack([moved.points, codes]))


def warn_of_wobble(sites: Sites, surveys: Array, notices: Notices) -> None:
    """Surveys are numbered from the largest."""
    first = sites.horizontal[surveys == 0]
    if not np.ptp(first, axis=0).any():
        return
    gaps = np.asarray(KDTree(first).query(sites.horizontal)[0])
    is_near = (gaps > 0) & (gaps < _WOBBLE * np.median(neighbour_distances(first)))
    counts = np.bincount(surveys, is_near | _rounded(sites, surveys))
    sizes = np.bincount(surveys)
    # Among many small surveys, a few have two or three such rows by chance.
    if len(found := counts[counts > np.maximum(_MANY_WOBBLE * sizes, 2 + np.log(len(sizes)))]):
        notices.warn(
            f"{found[0]:,.0f} rows of one survey lie about where rows of another do, as if moved "
            "or rounded, but count as sites of their own. If they are revisits, name the column "
            "that identifies the sites as site=."
        )


def _rounded(sites: Sites, surveys: Array) -> Array:
    """Rows of surveys with fewer digits, at what the others' positions round to."""
    places = sites.values[:, :2] @ np.array([1, 1j])[: len(sites.names)]
    found = np.zeros(len(places), dtype=bool)
    for digits in range(-4, 6):
        rounded = places.round(digits)
        is_fine = np.bincount(surveys, rounded != places)[surveys] > 0
        if not is_fine.all():
            matches = ~is_fine & np.isin(places, np.setdiff1d(rounded[is_fine], places[is_fine]))
            found |= matches & (np.bincount(surveys, matches) > np.bincount(surveys) / 2)[surveys]
    return found
