"""Rows at one site tell of the field only through their weighted mean."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialcp._geometry import site_numbers
from spatialcp._kriging.kriging import Kriging
from spatialcp._typing import Array, Matrix


class Merged(NamedTuple):
    """The sites' values are ``means @ values``, and their `points` are isotropic."""

    of_rows: Array
    means: Matrix
    points: Array
    nuggets: Array


def merged(kriging: Kriging, points: Array, nuggets: Array) -> Merged:
    numbers = site_numbers(points)
    precisions = 1 / nuggets
    totals = np.bincount(numbers, precisions)
    means = sparse.csr_array((precisions / totals[numbers], (numbers, np.arange(len(points)))))
    placed = kriging.placed(points[means.indices[means.indptr[:-1]]])
    return Merged(of_rows=numbers, means=means, points=placed, nuggets=1 / totals)
