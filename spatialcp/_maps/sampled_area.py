"""How far from a site the sampled area reaches."""

from typing import Any

import numpy as np

from spatialcp._geometry import extent, neighbour_distances
from spatialcp._inputs.inputs import Inputs
from spatialcp._sites.sites import Sites

# A random sample leaves next to no place this many times as far from a site as this quantile
# of the sites' own gaps.
_FAR = 3
_USUAL_GAP = 0.9
_ONE_SITE = 0.05  # of the spacing that the sites would have if spread evenly
_MANY_SITES = 50  # so many tight groups are sites that were revisited, and not clusters


def reach_of_sites(inputs: Inputs, sites: Sites) -> Any:
    """Of the sampled area, from a site. Visits a few metres apart count as one site."""
    points = np.unique(sites.horizontal[inputs.train], axis=0)
    cell = _ONE_SITE * extent(points) / np.sqrt(len(points)) or 1.0
    cells = np.round((points - points.mean(axis=0)) / cell)
    merged = points[np.unique(cells, axis=0, return_index=True)[1]]
    visits = 4 * (inputs.measured.surveys.max() + 1 if inputs.measured else 1)
    are_visits = len(merged) >= min(len(points) / visits, _MANY_SITES)
    gaps = neighbour_distances(merged if are_visits else points)
    return _FAR * np.quantile(gaps, _USUAL_GAP) if len(gaps) > 1 else np.inf
