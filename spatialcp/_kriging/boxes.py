"""Overlapping boxes that cover any places, and are set by the sites alone.

Space is halved until each box is small beside the ball of sites nearest its centre.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spatialcp._typing import Array

_WIDEST = 0.41  # a box's half-width over its ball's radius, which leaves sites all round it
_OVERLAP = 0.4  # of its half-width, over which a box fades on either side of its edge


class Box(NamedTuple):
    """The positions of its places, and its share in each. A place's shares add up to 1."""

    centre: Array
    places: Array
    shares: Array


class _Level(NamedTuple):
    """Boxes of one size. Place ``places[i]`` is in box ``boxes[i]``."""

    centres: Array
    halves: Array
    boxes: Array
    places: Array


def boxes_over(places: Array, sites: KDTree, in_ball: int) -> list[Box]:
    """`in_ball` is the number of sites in a box's ball."""
    # The first box is twice as wide as the survey, and places beyond it count as on it.
    centre = (sites.mins + sites.maxes) / 2
    half = np.max(sites.maxes - sites.mins)
    axes = np.clip(places, centre - half, centre + half).T.copy()
    level = _Level(
        centres=centre[None],
        halves=np.full(sites.m, half),
        boxes=np.zeros(len(places), dtype=np.intp),
        places=np.arange(len(places)),
    )
    boxes: list[Box] = []
    while len(level.places):
        radius = np.sqrt(np.mean(level.halves**2)) / _WIDEST
        is_last = sites.query_ball_point(level.centres, radius, return_length=True) < in_ball
        is_last |= level.halves[0] < 1e-12 * half  # sites any closer differ by rounding
        in_last = is_last[level.boxes]
        boxes.extend(_weighed(_only(level, in_last), axes))
        level = _halved(_only(level, ~in_last), axes)
    totals = np.zeros(len(places))
    for box in boxes:
        totals[box.places] += box.shares
    return [box._replace(shares=box.shares / totals[box.places]) for box in boxes]


def _only(level: _Level, is_kept: Array) -> _Level:
    return level._replace(boxes=level.boxes[is_kept], places=level.places[is_kept])


def _halved(level: _Level, axes: Array) -> _Level:
    """Across the longest side. Halves without places are left out, and the rest stay in order."""
    axis = level.halves.argmax()
    step = level.halves / 2 * (np.arange(len(level.halves)) == axis)
    centres = np.vstack([level.centres - step, level.centres + step])
    offsets = axes[axis, level.places] - level.centres[level.boxes, axis]
    reach = (1 + _OVERLAP) * step[axis]
    is_low = np.abs(offsets + step[axis]) < reach
    is_high = np.abs(offsets - step[axis]) < reach
    boxes = np.concatenate([level.boxes[is_low], level.boxes[is_high] + len(level.centres)])
    is_first = np.diff(boxes, prepend=-1) > 0
    return _Level(
        centres=centres[boxes[is_first]],
        halves=level.halves - step,
        boxes=is_first.cumsum() - 1,
        places=np.concatenate([level.places[is_low], level.places[is_high]]),
    )


def _weighed(level: _Level, axes: Array) -> Iterator[Box]:
    """With weights that fade smoothly to zero, in place of shares."""
    weights = np.ones(len(level.places))
    for along, middles, half in zip(axes, level.centres.T, level.halves, strict=True):
        offsets = np.abs(along[level.places] - middles[level.boxes]) / half
        depths = np.clip((1 + _OVERLAP - offsets) / (2 * _OVERLAP), 0, 1)
        weights *= depths**2 * (3 - 2 * depths)
    starts = np.flatnonzero(np.diff(level.boxes, prepend=-1))
    for start, stop in pairwise([*starts, len(weights)]):
        centre = level.centres[level.boxes[start]]
        yield Box(centre=centre, places=level.places[start:stop], shares=weights[start:stop])
