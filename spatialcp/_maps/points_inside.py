"""Which points lie in each polygon, so that polygons that share an edge share no point."""

from typing import Any

import numpy as np

from spatialcp._typing import Array

# A point on an edge is nudged in these directions, which few edges follow.
_NUDGES = np.array([[0.83, 0.56], [-0.56, 0.83], [0.56, -0.83], [-0.83, -0.56]])
_ROUNDING = 1e-8  # of the points' span: more than edges that were meant to meet miss by


def points_inside(shapes: list[Any], points: Array) -> list[Array]:
    """Positions among the points, for each shape.

    A point on an edge goes to the shapes into which the first nudge that enters any takes it.
    """
    import shapely

    known = np.flatnonzero(~np.isnan(points).any(axis=1))
    if not len(known):
        return [known for _ in shapes]
    order = known[points[known, 0].argsort()]
    x, y = points[order].T
    step = _ROUNDING * max(np.ptp(x), np.ptp(y)) + 1e-14 * np.abs(points[known]).max()
    first_entry = np.full(len(order), len(_NUDGES))
    tested = []
    for shape in shapes:
        west, south, east, north = shapely.bounds(shape) + step * np.array([-1, -1, 1, 1])
        near = np.arange(x.searchsorted(west), x.searchsorted(east, "right"))
        near = near[(y[near] >= south) & (y[near] <= north)]
        shapely.prepare(shape)
        # The last resort is the point itself, as at a sharp corner.
        entered = [
            shapely.contains_xy(shape, x[near] + dx, y[near] + dy) for dx, dy in step * _NUDGES
        ]
        entered.append(shapely.intersects_xy(shape, x[near], y[near]))
        is_inside = np.all(entered, axis=0) & shapely.contains_xy(shape, x[near], y[near])
        is_on_edge = np.any(entered, axis=0) & ~is_inside
        on_edge = near[is_on_edge]
        entries = np.argmax(entered, axis=0)[is_on_edge]
        first_entry[on_edge] = np.minimum(first_entry[on_edge], entries)
        tested.append((near[is_inside], on_edge, entries))
    return [
        np.sort(order[np.concatenate([inside, on_edge[entries == first_entry[on_edge]]])])
        for inside, on_edge, entries in tested
    ]
