"""The variogram of the noise that was seen, beside the Matérn's."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialcp._checks import check_count, check_number
from spatialcp._covariance.kernel import field_covariance
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import Parameters
from spatialcp._covariance.solvers import solver_of
from spatialcp._fitting.variogram_fit import MOST_ROWS
from spatialcp._geometry import informative_subset
from spatialcp._storage import stored_record
from spatialcp._typing import Array

SIMULATIONS = 100  # enough for a 95% envelope
THIRD = "third"
_COLUMNS = ["direction", "distance", "pairs", "semivariance", "model", "lower", "upper"]


@stored_record("noise seen")
class Seen:
    """The noise in up to a few thousand rows, and what the fitted model would have left."""

    layout: Layout
    values: Array
    simulated: Array | None = None


def variogram_table(
    seen: Seen, parameters: Parameters | None, bins: Any, cutoff: Any, directions: Any
) -> pd.DataFrame:
    layout = seen.layout
    first, second, links = _pairs(layout)
    separations = layout.points[first] - layout.points[second]
    columns = seen.values[:, None]
    model = np.full(len(first), np.nan)
    if parameters:
        variances = layout.field_variances(parameters) + layout.nuggets(parameters)
        lags = np.linalg.norm(separations @ layout.stretch(parameters), axis=1)
        nodes = np.concatenate([[0], np.geomspace(1e-6, 1, 2000) * (lags.max() or 1)])
        shared = np.interp(lags, nodes, field_covariance(nodes, parameters))
        model = (variances[first] + variances[second]) / 2 - links * shared
        columns = np.column_stack([columns, _simulated(seen, parameters)])
    rows = []
    for direction in _directions(directions, layout):
        kept, distances = _pairs_towards(direction, directions, separations, layout, parameters)
        edges = _edges(bins, cutoff, distances, is_third=direction == THIRD)
        of_pair = np.searchsorted(edges, distances, side="left") - (distances > edges[0])
        of_pair[distances < edges[0]] = -1
        for number in range(len(edges) - 1):
            if len(pairs := kept[of_pair == number]):
                seen_here, *simulated = _semivariances(columns, first[pairs], second[pairs])
                envelope = np.quantile(simulated or [np.nan], [0.025, 0.975], method="weibull")
                distance = distances[of_pair == number].mean()
                expected = model[pairs].mean()
                rows.append([direction, distance, len(pairs), seen_here, expected, *envelope])
    if not rows:
        raise ValueError(
            f"No pair of rows falls in a bin, with bins={bins!r}, cutoff={cutoff!r} and "
            f"directions={directions!r}. Give a longer cutoff, or other directions."
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def rows_to_show(layout: Layout) -> Array:
    """Positions of as many rows of each group as keep the pairs within a few million."""
    if layout.groups is None:
        return informative_subset(layout.points, MOST_ROWS)
    groups = _members(layout)
    most = int(MOST_ROWS / np.sqrt(len(groups)))
    return np.concatenate([g[informative_subset(layout.points[g], max(most, 50))] for g in groups])


def _members(layout: Layout) -> list[Array]:
    groups = np.zeros(len(layout)) if layout.groups is None else layout.groups
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _pairs(layout: Layout) -> tuple[Array, Array, Array]:
    """Every pair within a group, and how far they share the field."""
    found = []
    for rows in _members(layout):
        pairs = np.triu_indices(len(rows), 1)
        links = layout.links(rows)
        shares = np.ones(len(pairs[0])) if links is None else links[pairs]
        found.append((rows[pairs[0]], rows[pairs[1]], shares))
    first, second, shares = map(np.concatenate, zip(*found, strict=True))
    return first, second, shares


def _simulated(seen: Seen, parameters: Parameters) -> Array:
    if seen.simulated is not None:
        return seen.simulated
    white = np.random.default_rng(0).standard_normal((len(seen.values), SIMULATIONS))
    return solver_of(seen.layout, len(white) <= MOST_ROWS, parameters).at(parameters).colour(white)


def _semivariances(columns: Array, first: Array, second: Array) -> Array:
    n = len(columns)
    links = sparse.csr_array((np.ones(len(first)), (first, second)), (n, n))
    columns = columns - columns.mean(axis=0)
    squares = np.bincount(np.concatenate([first, second]), minlength=n) @ columns**2
    return np.asarray((squares / 2 - (columns * (links @ columns)).sum(axis=0)) / len(first))


def _directions(directions: Any, layout: Layout) -> list[Any]:
    if directions is None:
        return ["all"]
    if isinstance(directions, numbers.Integral):
        count = check_count("directions", directions, 1)
        directions = [180 * k / count for k in range(count)]
    listed = list(directions) if np.ndim(directions) else [directions]
    usable = [THIRD] * (layout.third_unit is not None)
    for item in listed or [None]:
        is_number = isinstance(item, numbers.Real) and math.isfinite(item)
        if not ((is_number and layout.compass is not None) or item in usable):
            raise ValueError(
                f"directions={directions!r} is not valid. With two horizontal coordinates, give "
                "a number of directions or a list of degrees clockwise from north; with a "
                f"third coordinate, the list may hold {THIRD!r}."
            )
    return [item if item == THIRD else float(item) % 180 for item in listed]


def _pairs_towards(
    direction: Any,
    directions: Any,
    separations: Array,
    layout: Layout,
    parameters: Parameters | None,
) -> tuple[Array, Array]:
    """The positions of the pairs that lie in a direction, and their distances."""
    across = np.linalg.norm(separations, axis=1)
    along = np.zeros(len(separations))
    keep = np.ones(len(separations), dtype=bool)
    if layout.third_unit is not None:
        across = np.linalg.norm(separations[:, :-1], axis=1)
        steps = np.abs(separations[:, -1])
        if direction == THIRD:
            return np.flatnonzero(across == 0), layout.third_unit * steps[across == 0]
        along = steps * layout.stretch(parameters or {"range": 1.0})[-1, -1]
    if direction != "all":
        east, north = (separations @ layout.compass).T
        off = np.abs((np.degrees(np.arctan2(east, north)) - direction + 90) % 180 - 90)
        count = sum(item != THIRD for item in _directions(directions, layout))
        tolerance = min(90 / count, 45)
        keep = (off <= tolerance) & (across > 0) & (along <= across * np.tan(np.radians(tolerance)))
    return np.flatnonzero(keep), np.hypot(across, along)[keep]


def _edges(bins: Any, cutoff: Any, distances: Array, is_third: bool) -> Array:
    if np.ndim(bins) == 0:
        count = check_count("bins", bins, 1)
        if cutoff is not None:
            return np.linspace(0, check_number("cutoff", cutoff), count + 1)
        usual = np.quantile(distances, 0.95 if is_third else 0.5) if len(distances) else 0
        return np.linspace(0, (usual or distances.max(initial=0) or 1) * (1 + 1e-9), count + 1)
    edges = np.asarray(bins)
    if edges.dtype.kind not in "iuf" or edges.size < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(f"bins={bins!r} is not valid. Give a count, or increasing edges.")
    if cutoff is not None:
        raise ValueError(f"cutoff={cutoff!r} is given with the edges of bins. Leave out one.")
    return edges.astype(float)
