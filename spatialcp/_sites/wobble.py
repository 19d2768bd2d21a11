"""Sites whose coordinates differ a little between visits."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._geometry import neighbour_distances, site_numbers
from spatialcp._notices import Notices, counted, listed
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

_WOBBLE = 0.2  # of the spacing; chance brings 3% of another survey's sites this close
_MANY_WOBBLE = 0.25  # of a survey's rows, which is far beyond that 3%
_ROUNDED_DIGITS = range(-4, 6)  # from tens of kilometres in metres, to a metre in degrees


def by_label(sites: Sites, labels: pd.Series, notices: Notices) -> tuple[Sites, Array]:
    """Each row at the mean position of its site, and that site's number."""
    codes, names = pd.factorize(labels, sort=True)
    moved = _at_mean_positions(sites, codes)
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


def _at_mean_positions(sites: Sites, codes: Array) -> Sites:
    """Averaged as steps from a start, so that equal positions stay exactly as they are."""
    positions = pd.DataFrame(sites.values[:, :2])
    start = positions.groupby(codes).transform("min")
    steps = positions - start
    if sites.lonlat:  # the short way round
        steps = (steps + 180) % 360 - 180
    means = start + steps.groupby(codes).transform("mean")
    return replace(sites, values=np.column_stack([means, sites.values[:, 2:]]))


def warn_of_wobble(sites: Sites, surveys: Array, notices: Notices) -> None:
    """Surveys are numbered from the largest."""
    largest = sites.horizontal[surveys == 0]
    if not np.ptp(largest, axis=0).any():
        return
    gaps, _ = KDTree(largest).query(sites.horizontal)
    spacing = np.median(neighbour_distances(largest))
    is_near = (gaps > 0) & (gaps < _WOBBLE * spacing)
    counts = np.bincount(surveys, weights=is_near | _are_rounded(sites, surveys))
    sizes = np.bincount(surveys)
    # Among many small surveys, a few have two or three such rows by chance.
    most_by_chance = np.maximum(_MANY_WOBBLE * sizes, 2 + np.log(len(sizes)))
    too_many = counts[counts > most_by_chance]
    if len(too_many):
        notices.warn(
            f"{too_many[0]:,.0f} rows of one survey lie about where rows of another do, as if "
            "moved or rounded, but count as sites of their own. If they are revisits, name the "
            "column that identifies the sites as site=."
        )


def _are_rounded(sites: Sites, surveys: Array) -> Array:
    """Rows of surveys with fewer digits, at what the others' positions round to."""
    # As complex numbers, pairs of coordinates can be rounded and looked up at once.
    axes = np.array([1, 1j])[: len(sites.names)]
    positions = sites.values[:, :2] @ axes
    sizes = np.bincount(surveys)
    found = np.zeros(len(positions), dtype=bool)
    for digits in _ROUNDED_DIGITS:
        rounded = positions.round(digits)
        has_more_digits = np.bincount(surveys, weights=rounded != positions) > 0
        is_fine = has_more_digits[surveys]
        if is_fine.all():
            continue
        by_rounding_only = np.setdiff1d(rounded[is_fine], positions[is_fine])
        matches = ~is_fine & np.isin(positions, by_rounding_only)
        mostly_matches = np.bincount(surveys, weights=matches) > sizes / 2
        found |= matches & mostly_matches[surveys]
    return found
