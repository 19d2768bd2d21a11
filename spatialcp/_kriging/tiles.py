"""Which sites krige a place.

Space is halved until each box is small beside the ball of sites nearest its centre. A box's
places share those sites, and so one factorisation. Boxes overlap and are blended, which leaves
no seams, and they are set by the sites alone, so a place is kriged alike in any company.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spatialcp._kriging.lookup import Lookup
from spatialcp._linalg.operators import Dense
from spatialcp._typing import Array

_SITES = 128  # of a tile; with fewer, there are so many more tiles that no time is saved
_MOST_UNTILED = 300  # sites, which cost no more than the two or so tiles over a place
_WIDEST = 0.41  # a box's half-width over its ball's radius, which leaves sites all round it
_OVERLAP = 0.4  # of its half-width, over which a box fades on either side of its edge
_NEAREST = 32  # sites that krige a place on its own; they screen off the rest
_MOST_KEPT = 600  # factors, of 0.13 MB each


class Tile(NamedTuple):
    """Some sites, and the inverse of their covariance's Cholesky factor."""

    sites: Array
    whitener: Array


Cover = tuple[Tile, Array, Array]  # a tile, the positions of its places, and its share in each
Covers = Callable[[Array], Iterator[Cover]]  # of some places
Box = tuple[Array, float, Array, Array]  # its centre, its ball's radius, its places, their weights


class Tiles:
    """If `exact`, one tile holds every site."""

    def __init__(self, points: Array, nuggets: Array, field: Lookup, exact: bool) -> None:
        self.points = points
        self.nuggets = nuggets
        self._field = field
        self._tree = KDTree(points)
        self._kept = dict[bytes, Tile]()
        self._last: tuple[Array, list[Box]] = np.empty(0), []  # draws ask for the same places
        self._least = 1e-12 * np.ptp(points, axis=0).max()  # sites any closer differ by rounding
        is_whole = exact or len(points) <= _MOST_UNTILED
        self.whole = self._tile(np.arange(len(points))) if is_whole else None

    def _tile(self, sites: Array) -> Tile:
        matrix = self._field(self.points[sites], self.points[sites])
        matrix[np.diag_indices_from(matrix)] += self.nuggets[sites]
        return Tile(sites, Dense(matrix).inverse_factor)

    def singly(self, places: Array) -> Iterator[Cover]:
        """A tile for each place, of its nearest sites."""
        _, nearest = self._tree.query(places, np.arange(min(_NEAREST, self._tree.n)) + 1)
        for place, sites in enumerate(nearest):
            yield self._tile(sites), np.array([place]), np.ones(1)

    def over(self, places: Array) -> Iterator[Cover]:
        """Each place's shares add up to 1."""
        if self.whole:
            yield self.whole, np.arange(len(places)), np.ones(len(places))
            return
        boxes = self._boxes_over(places)
        totals = np.zeros(len(places))
        for _, _, inside, weights in boxes:
            totals[inside] += weights
        for middle, radius, inside, weights in boxes:
            yield self._around(middle, radius), inside, weights / totals[inside]

    def _boxes_over(self, places: Array) -> list[Box]:
        tree = self._tree
        # The first box is twice as wide as the survey, and places beyond it count as on it.
        centre = (tree.mins + tree.maxes) / 2
        half = np.max(tree.maxes - tree.mins)
        axes = np.clip(places, centre - half, centre + half).T.copy()
        last_axes, boxes = self._last
        if not np.array_equal(last_axes, axes):
            boxes = list(self._boxes(centre, np.full(tree.m, half), axes, np.arange(len(places))))
            self._last = axes, boxes
        return boxes

    def _boxes(self, centre: Array, halves: Array, axes: Array, inside: Array) -> Iterator[Box]:
        """The last boxes within this one."""
        radius = self._tree.query(centre, [_SITES])[0][0]
        if halves @ halves / len(halves) <= (_WIDEST * radius) ** 2 or halves[0] < self._least:
            offsets = np.abs(axes[:, inside] - centre[:, None]) / halves[:, None]
            depths = np.clip((1 + _OVERLAP - offsets) / (2 * _OVERLAP), 0, 1)
            yield centre, radius, inside, np.prod(depths**2 * (3 - 2 * depths), axis=0)
            return
        axis = halves.argmax()
        step = halves / 2 * (np.arange(len(halves)) == axis)
        for middle in (centre - step, centre + step):
            is_near = np.abs(axes[axis, inside] - middle[axis]) < (1 + _OVERLAP) * step[axis]
            if is_near.any():
                yield from self._boxes(middle, halves - step, axes, inside[is_near])

    def _around(self, centre: Array, radius: float) -> Tile:
        if (tile := self._kept.get(centre.tobytes())) is None:
            # Sites that tie are all taken, so that rounding never chooses among them.
            tile = self._tile(np.sort(self._tree.query_ball_point(centre, radius * (1 + 1e-7))))
            if len(self._kept) < _MOST_KEPT:
                self._kept[centre.tobytes()] = tile
        return tile
