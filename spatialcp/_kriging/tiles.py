"""Which measurements krige a place.

The places of a box share one tile, and so one factorisation. A tile holds every site: the near
ones singly, and the far ones in ever larger groups, so it sees across any gap. Boxes overlap and
are blended, which leaves no seams, and a place is kriged alike in any company.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from spatialcp._kriging.boxes import Box, boxes_over
from spatialcp._kriging.lookup import Lookup
from spatialcp._kriging.nodes import Nodes
from spatialcp._linalg.operators import Dense
from spatialcp._typing import Array

_NODES = 128  # of a tile; with fewer, there are so many more tiles that no time is saved
_MOST_UNTILED = 300  # sites, which cost no more than the two or so tiles over a place
_MOST_KEPT = 600  # tiles, of up to 0.26 MB each


@dataclass(frozen=True)
class Tile:
    """Some nodes, and the Cholesky factor of their covariance."""

    nodes: Array
    points: Array
    factor: Array

    def solve(self, right: Array) -> Array:
        solution, _ = linalg.lapack.dpotrs(self.factor, right, lower=True)
        return np.asarray(solution)

    def explained(self, towards: Array) -> Array:
        """The variance that it explains at places that have these covariances with its nodes."""
        middle = len(self.nodes) // 2  # the whitener's upper right quarter is zero
        first = towards[:, :middle] @ self.whitener[:middle, :middle].T
        second = towards @ self.whitener[middle:].T
        return np.asarray(
            np.einsum("ij,ij->i", first, first) + np.einsum("ij,ij->i", second, second)
        )

    @cached_property
    def whitener(self) -> Array:
        inverse, _ = linalg.lapack.dtrtri(self.factor, lower=True)
        return np.asarray(inverse)


class Cover(NamedTuple):
    """A tile, the positions of its places, and its share in each."""

    tile: Tile
    places: Array
    shares: Array


class Tiles:
    """If `exact`, or with few sites, one tile holds each of them singly."""

    def __init__(self, points: Array, nuggets: Array, field: Lookup, exact: bool) -> None:
        self._points = points
        self._nuggets = nuggets
        self._field = field
        self._kept = dict[bytes, Tile]()
        self._last: tuple[Array, list[Box]] = np.empty(0), []  # draws ask for the same places
        self.whole = None
        if exact or len(points) <= _MOST_UNTILED:
            self.whole = self._tile(np.arange(len(points)), points, nuggets)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self._points, leafsize=32, balanced_tree=False)

    @cached_property
    def _nodes(self) -> Nodes:
        return Nodes(self._points, self._nuggets, self._field)

    @property
    def points(self) -> Array:
        """Of the nodes."""
        return self._points if self.whole else self._nodes.points

    @property
    def nuggets(self) -> Array:
        """Of the nodes."""
        return self._nuggets if self.whole else self._nodes.nuggets

    def at_nodes(self, at_sites: Array) -> Array:
        return at_sites if self.whole else self._nodes.means(at_sites)

    def _tile(self, nodes: Array, points: Array, nuggets: Array) -> Tile:
        own = points[nodes]
        matrix = self._field(own, own)
        matrix.flat[:: len(nodes) + 1] += nuggets[nodes]
        return Tile(nodes=nodes, points=own, factor=Dense(matrix).factor)

    def around(self, places: Array) -> Iterator[Cover]:
        """A tile centred on each place, which for a few scattered ones is less work."""
        if self.whole:
            return self.over(places)
        each = np.arange(len(places))[:, None]
        return self._covers(
            [Box(place, own, np.ones(1)) for place, own in zip(places, each, strict=True)]
        )

    def over(self, places: Array) -> Iterator[Cover]:
        """Each place's shares add up to 1."""
        if self.whole:
            return iter([Cover(self.whole, np.arange(len(places)), np.ones(len(places)))])
        last_places, boxes = self._last
        if not np.array_equal(last_places, places):
            boxes = boxes_over(places, self.tree, _NODES)
            self._last = places, boxes
        return self._covers(boxes)

    def _covers(self, boxes: list[Box]) -> Iterator[Cover]:
        kept = [self._kept.get(box.centre.tobytes()) for box in boxes]
        centres = [box.centre for box, tile in zip(boxes, kept, strict=True) if tile is None]
        chosen = iter(self._nodes.seen_from(np.array(centres), _NODES) if centres else ())
        for box, known in zip(boxes, kept, strict=True):
            tile = known or self._tile(next(chosen), self.points, self.nuggets)
            if len(self._kept) < _MOST_KEPT:
                self._kept[box.centre.tobytes()] = tile
            yield Cover(tile, box.places, box.shares)
