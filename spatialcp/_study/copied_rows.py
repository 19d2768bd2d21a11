"""Rows that were entered twice, which a fitted nugget takes for measurements without noise."""

import numpy as np
from scipy.spatial import KDTree

from spatialcp._geometry import site_numbers
from spatialcp._inputs.inputs import Inputs
from spatialcp._noise.noise import Noise
from spatialcp._notices import Notices
from spatialcp._results.nugget import has_fitted_nugget
from spatialcp._typing import Array

# Of the semivariance of neighbouring sites. Three copies beside one true duplicate leave the
# nugget of Meuse's zinc at a seventh of that; without them it is two thirds.
_COLLAPSED = 0.2


def copies_behind_nugget(noise: Noise, inputs: Inputs) -> int:
    """How many rows repeat another's site and response, if they drove the nugget to about 0."""
    matern = noise.matern
    if noise.source != "matern" or matern is None or inputs.sites is None:
        return 0
    if not has_fitted_nugget(matern):
        return 0
    points = inputs.sites.points
    n_copies = _count_repeats(np.column_stack([points, inputs.response]))
    if not n_copies or matern.nugget == 0:
        return n_copies
    if noise.fit is None:  # a variogram, whose bins a few pairs hardly move
        return 0
    # Where rows at one site mostly differ, those that agree do so by rounding.
    if 2 * n_copies <= _count_repeats(points):
        return 0
    semivariance = _semivariance_of_neighbours(points, noise.fit.residuals)
    return n_copies if matern.nugget < _COLLAPSED * semivariance else 0


def warn_of_copied_rows(n_copies: int, noise: Noise, notices: Notices) -> None:
    if not n_copies or noise.matern is None:
        return
    subject = "1 row repeats" if n_copies == 1 else f"{n_copies:,} rows repeat"
    how_far = "towards" if noise.matern.nugget else "to"
    notices.warn(
        f"{subject} another row's site and response exactly, which drives the nugget {how_far} "
        "zero. Remove any copies with drop_duplicates(), on the coordinates and the response if "
        "other columns differ."
    )


def _count_repeats(rows: Array) -> int:
    """Of rows that equal an earlier one."""
    n_distinct = int(site_numbers(rows).max()) + 1
    return len(rows) - n_distinct


def _semivariance_of_neighbours(points: Array, values: Array) -> float:
    """Between each site and the nearest other one."""
    _, first = np.unique(site_numbers(points), return_index=True)
    if len(first) < 2:
        return 0.0
    _, nearest = KDTree(points[first]).query(points[first], k=[2])
    differences = values[first] - values[first[np.ravel(nearest)]]
    return float(np.mean(differences**2) / 2)
