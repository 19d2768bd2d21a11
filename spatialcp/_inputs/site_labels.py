"""Tell which rows are at one site, where its position wobbles between visits."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._geometry import neighbour_distances, site_numbers
from spatialcp._inputs.sites import Sites
from spatialcp._notices import Notices, counted, listed
from spatialcp._typing import Array

# Of the spacing. Chance brings 3% of another survey's sites this close, so a quarter is no chance.
_WOBBLE, _MANY_WOBBLE = 0.2, 0.25
_MOST_COMPARED = 20  # surveys; a habit of the survey shows in the first few


def by_label(sites: Sites, labels: pd.Series, notices: Notices) -> tuple[Sites, Array]:
    """Each row at the mean position of its site, and that site's number."""
    codes, names = pd.factorize(labels, sort=True)
    across = pd.DataFrame(sites.values[:, :2])
    start = across.groupby(codes).transform("min")
    steps = (across - start + 180) % 360 - 180 if sites.lonlat else across - start
    means = start + steps.groupby(codes).transform("mean")
    moved = replace(sites, values=np.column_stack([means, sites.values[:, 2:]]))
    distances = np.linalg.norm(sites.horizontal - moved.horizontal, axis=1)
    is_far = distances > (
        np.median(neighbour_distances(moved.horizontal)) if moved.count > 1 else 0
    )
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
    tree, near = KDTree(first), _WOBBLE * np.median(neighbour_distances(first))
    for survey in range(1, min(surveys.max() + 1, _MOST_COMPARED)):
        gaps = np.asarray(tree.query(sites.horizontal[surveys == survey])[0])
        wobbles = gaps[(gaps > 0) & (gaps < near)]
        if len(wobbles) > max(_MANY_WOBBLE * len(gaps), 2):
            notices.warn(
                f"{len(wobbles):,} rows of one survey lie about {np.median(wobbles):.2g} from "
                "rows of another, far closer than sites do, but count as sites of their own. If "
                "they are revisits, name the column that identifies the sites as site=."
            )
            return
