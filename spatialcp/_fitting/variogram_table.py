"""The variogram of the noise that was seen, beside the Matérn's."""

import math
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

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
THIRD = "third"  # the direction along the third coordinate
_ALL = "all"  # the direction that takes every pair


@stored_record("noise seen")
class SeenNoise:
    """The noise in up to a few thousand rows, and what the fitted model would have left."""

    layout: Layout
    values: Array
    simulated: Array | None = None


class _RowPairs(NamedTuple):
    first: Array
    second: Array
    links: Array  # how far the two share the field


def variogram_table(
    seen: SeenNoise, parameters: Parameters | None, bins: Any, cutoff: Any, directions: Any
) -> pd.DataFrame:
    layout = seen.layout
    pairs = _pairs(layout)
    separations = layout.points[pairs.first] - layout.points[pairs.second]
    columns = seen.values[:, None]
    expected = np.full(len(pairs.first), np.nan)
    if parameters:
        expected = _expected_semivariances(layout, pairs, separations, parameters)
        columns = np.column_stack([columns, _simulated(seen, parameters)])
    wanted = _directions(directions, layout)
    rows = []
    for direction in wanted:
        kept, distances = _pairs_towards(direction, wanted, separations, layout, parameters)
        edges = _edges(bins, cutoff, distances, is_third=direction == THIRD)
        for in_bin in _filled_bins(distances, edges):
            chosen = kept[in_bin]
            observed, *simulated = _semivariances(
                columns, pairs.first[chosen], pairs.second[chosen]
            )
            lower, upper = _envelope(simulated)
            rows.append(
                {
                    "direction": direction,
                    "distance": distances[in_bin].mean(),
                    "pairs": len(chosen),
                    "semivariance": observed,
                    "model": expected[chosen].mean(),
                    "lower": lower,
                    "upper": upper,
                }
            )
    if not rows:
        raise ValueError(
            f"No pair of rows falls in a bin, with bins={bins!r}, cutoff={cutoff!r} and "
            f"directions={directions!r}. Give a longer cutoff, or other directions."
        )
    return pd.DataFrame(rows)


def rows_to_show(layout: Layout) -> Array:
    """Positions of as many rows of each group as keep the pairs within a few million."""
    if layout.groups is None:
        return informative_subset(layout.points, MOST_ROWS)
    groups = _members(layout)
    most = max(int(MOST_ROWS / np.sqrt(len(groups))), 50)
    return np.concatenate([rows[informative_subset(layout.points[rows], most)] for rows in groups])


def _members(layout: Layout) -> list[Array]:
    """The rows of each group."""
    if layout.groups is None:
        return [np.arange(len(layout))]
    order = np.argsort(layout.groups, kind="stable")
    starts = np.flatnonzero(np.diff(layout.groups[order])) + 1
    return np.split(order, starts)


def _pairs(layout: Layout) -> _RowPairs:
    """Every pair within a group."""
    by_group = [_pairs_among(rows, layout) for rows in _members(layout)]
    return _RowPairs(
        first=np.concatenate([pairs.first for pairs in by_group]),
        second=np.concatenate([pairs.second for pairs in by_group]),
        links=np.concatenate([pairs.links for pairs in by_group]),
    )


def _pairs_among(rows: Array, layout: Layout) -> _RowPairs:
    first, second = np.triu_indices(len(rows), 1)
    matrix = layout.links(rows)
    links = np.ones(len(first)) if matrix is None else matrix[first, second]
    return _RowPairs(first=rows[first], second=rows[second], links=links)


def _expected_semivariances(
    layout: Layout, pairs: _RowPairs, separations: Array, parameters: Parameters
) -> Array:
    variances = layout.variances(parameters)
    lags = np.linalg.norm(separations @ layout.stretch(parameters), axis=1)
    nodes = np.concatenate([[0], np.geomspace(1e-6, 1, 2000) * (lags.max() or 1)])
    shared = np.interp(lags, nodes, field_covariance(nodes, parameters))
    return np.asarray((variances[pairs.first] + variances[pairs.second]) / 2 - pairs.links * shared)


def _simulated(seen: SeenNoise, parameters: Parameters) -> Array:
    if seen.simulated is not None:
        return seen.simulated
    white = np.random.default_rng(0).standard_normal((len(seen.values), SIMULATIONS))
    solver = solver_of(seen.layout, dense=len(white) <= MOST_ROWS, like=parameters)
    return solver.at(parameters).colour(white)


def _filled_bins(distances: Array, edges: Array) -> Iterator[Array]:
    """A mask for each. A bin holds its upper edge, and the first its lower one too."""
    bin_numbers = np.searchsorted(edges, distances, side="left") - 1
    bin_numbers[distances == edges[0]] = 0
    for number in range(len(edges) - 1):
        in_bin = bin_numbers == number
        if in_bin.any():
            yield in_bin


def _envelope(simulated: list[float]) -> Array:
    if not simulated:
        return np.full(2, np.nan)
    return np.asarray(np.quantile(simulated, [0.025, 0.975], method="weibull"))


def _semivariances(columns: Array, first: Array, second: Array) -> Array:
    """Of each column over these pairs, by sums that need no array of their differences."""
    n = len(columns)
    is_pair = sparse.csr_array((np.ones(len(first)), (first, second)), (n, n))
    centred = columns - columns.mean(axis=0)
    squares = np.bincount(np.concatenate([first, second]), minlength=n) @ centred**2
    products = (centred * (is_pair @ centred)).sum(axis=0)
    return np.asarray((squares / 2 - products) / len(first))


def _directions(directions: Any, layout: Layout) -> list[Any]:
    if directions is None:
        return [_ALL]
    if isinstance(directions, numbers.Integral):
        count = check_count("directions", directions, 1)
        directions = [180 * k / count for k in range(count)]
    listed = list(directions) if np.ndim(directions) else [directions]
    if not listed or not all(_is_direction(item, layout) for item in listed):
        raise ValueError(
            f"directions={directions!r} is not valid. With two horizontal coordinates, give "
            "a number of directions or a list of degrees clockwise from north; with a "
            f"third coordinate, the list may hold {THIRD!r}."
        )
    return [item if item == THIRD else float(item) % 180 for item in listed]


def _is_direction(item: Any, layout: Layout) -> bool:
    if isinstance(item, numbers.Real):
        return math.isfinite(item) and layout.compass is not None
    return layout.third_unit is not None and bool(item == THIRD)


def _pairs_towards(
    direction: Any,
    wanted: list[Any],
    separations: Array,
    layout: Layout,
    parameters: Parameters | None,
) -> tuple[Array, Array]:
    """The positions and distances of the pairs that lie in one of the `wanted` directions."""
    across = np.linalg.norm(separations, axis=1)
    along = np.zeros(len(separations))
    keep = np.ones(len(separations), dtype=bool)
    if layout.third_unit is not None:
        across = np.linalg.norm(separations[:, :-1], axis=1)
        steps = np.abs(separations[:, -1])
        if direction == THIRD:
            return np.flatnonzero(across == 0), layout.third_unit * steps[across == 0]
        along = steps * layout.stretch(parameters or {"range": 1.0})[-1, -1]
    if direction != _ALL:
        east, north = (separations @ layout.compass).T
        off = np.abs((np.degrees(np.arctan2(east, north)) - direction + 90) % 180 - 90)
        bearings = [item for item in wanted if item != THIRD]
        tolerance = min(90 / len(bearings), 45)
        is_flat = along <= across * np.tan(np.radians(tolerance))
        keep = (off <= tolerance) & (across > 0) & is_flat
    return np.flatnonzero(keep), np.hypot(across, along)[keep]


def _edges(bins: Any, cutoff: Any, distances: Array, *, is_third: bool) -> Array:
    if np.ndim(bins) == 0:
        count = check_count("bins", bins, 1)
        if cutoff is not None:
            return np.linspace(0, check_number("cutoff", cutoff), count + 1)
        longest = _usual_cutoff(distances, quantile=0.95 if is_third else 0.5)
        return np.linspace(0, longest * (1 + 1e-9), count + 1)
    edges = np.asarray(bins)
    if edges.dtype.kind not in "iuf" or edges.size < 2 or not (np.diff(edges) > 0).all():
        raise ValueError(f"bins={bins!r} is not valid. Give a count, or increasing edges.")
    if cutoff is not None:
        raise ValueError(f"cutoff={cutoff!r} is given with the edges of bins. Leave out one.")
    return edges.astype(float)


def _usual_cutoff(distances: Array, quantile: float) -> float:
    """Never zero, even if most pairs share a site."""
    if not distances.any():
        return 1.0
    return float(np.quantile(distances, quantile) or distances.max())
