"""Sites, and nested groups of them. From far enough off, a group's mean says all that it can.

A group counts as one measurement at its centre. Its nugget is that of the mean, plus the
variance by which the field's own mean over the group differs from the field at that centre.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spatialcp._kriging.lookup import Lookup
from spatialcp._typing import Array

_FAR_SPLITS = 24  # enough to tell a few far clusters apart; more would cost a smooth field detail
_BITS = 60  # of a site's code, shared among the axes
_MARGIN = 0.01 * np.pi  # irrational, so that no cell's edge runs along a grid's line of sites


class _Joining(NamedTuple):
    """The nodes `new`, each of which joins a `left` and a `right` one."""

    new: slice
    left: Array
    right: Array


class Nodes:
    """The sites come first, in their own order. The last node holds them all."""

    def __init__(self, points: Array, nuggets: Array, field: Lookup) -> None:
        self._n_sites = len(points)
        self._joinings = list(_joinings(points))
        self._children = np.zeros((2 * len(points) - 1, 2), dtype=np.intp)
        self._precisions = np.resize(1 / nuggets, len(self._children))
        self._lows = np.resize(points, (len(self._children), points.shape[1]))
        self._highs = self._lows.copy()
        for new, left, right in self._joinings:
            self._children[new] = np.column_stack([left, right])
            self._lows[new] = np.minimum(self._lows[left], self._lows[right])
            self._highs[new] = np.maximum(self._highs[left], self._highs[right])
            self._precisions[new] = self._precisions[left] + self._precisions[right]
        self._widths = np.linalg.norm(self._highs - self._lows, axis=1)
        self.points = self.means(points)
        radii = np.sqrt(self._spreads())
        # From the centre, a member is about one radius off, and from another member root 2.
        unlike = 2 * field.semivariances(radii) - field.semivariances(2**0.5 * radii)
        self.nuggets = 1 / self._precisions + np.maximum(unlike, 0)

    def means(self, of_sites: Array) -> Array:
        """Of every node, along the first axis, weighted by the sites' precisions."""
        means = np.empty((len(self._children), *of_sites.shape[1:]))
        means[: self._n_sites] = of_sites
        for new, left, right in self._joinings:
            share = self._precisions[right] / self._precisions[new]
            means[new] = means[left] + (share * (means[right] - means[left]).T).T
        return means

    def _spreads(self) -> Array:
        """Each node's mean squared distance from its centre to its sites."""
        spreads = np.zeros(len(self._children))
        for new, left, right in self._joinings:
            share = self._precisions[right] / self._precisions[new]
            apart = ((self.points[right] - self.points[left]) ** 2).sum(axis=1)
            within = (1 - share) * spreads[left] + share * spreads[right]
            spreads[new] = within + share * (1 - share) * apart
        return spreads

    def seen_from(self, centres: Array, count: int) -> Array:
        """For each centre, `count` nodes that hold every site once. There must be as many sites.

        The nearest group is split, again and again; the last splits go to those that loom largest.
        """
        nodes = np.full((len(centres), count), len(self._children) - 1)
        self._split(nodes, centres, range(1, count - _FAR_SPLITS), self._nearness)
        self._split(nodes, centres, range(count - _FAR_SPLITS, count), self._looming)
        return nodes

    def _split(
        self, nodes: Array, centres: Array, slots: range, rank: Callable[[Array, Array], Array]
    ) -> None:
        """In place. Each of `slots` takes one half of the group that ranks highest."""

        def ranks_of(some: Array) -> Array:
            return np.where(some < self._n_sites, -np.inf, rank(some, centres))

        viewers = np.arange(len(centres))
        ranks = np.empty(nodes.shape, dtype=np.float32)  # so that rounding breaks no ties
        ranks[:, : slots.start] = ranks_of(nodes[:, : slots.start].T).T
        for slot in slots:
            highest = ranks[:, :slot].argmax(axis=1)
            halves = self._children[nodes[viewers, highest]].T
            nodes[viewers, highest], nodes[:, slot] = halves
            ranks[viewers, highest], ranks[:, slot] = ranks_of(halves)

    def _nearness(self, nodes: Array, centres: Array) -> Array:
        """Minus the squared distance to the box around each node, in widths of the survey."""
        gaps = np.maximum(self._lows[nodes] - centres, centres - self._highs[nodes])
        gaps = np.maximum(gaps, 0)
        return np.asarray(np.einsum("...k,...k->...", gaps, gaps) / -(self._widths[-1] ** 2))

    def _looming(self, nodes: Array, centres: Array) -> Array:
        """Width over squared distance."""
        return self._widths[nodes] / self._widths[-1] / (1e-30 - self._nearness(nodes, centres))


def _cell_codes(points: Array) -> Array:
    """Morton's: each further bit says which half of a cell the point is in, axis after axis."""
    side = (1 + 2 * _MARGIN) * np.ptp(points, axis=0).max()
    bits = _BITS // points.shape[1]
    cells = (((points - points.min(axis=0)) / side + _MARGIN / 2) * 2.0**bits).astype(np.int64)
    codes = np.zeros(len(points), dtype=np.int64)
    for bit in reversed(range(bits)):
        for axis in cells.T:
            codes = 2 * codes + ((axis >> bit) & 1)
    return codes


def _joinings(points: Array) -> Iterator[_Joining]:
    """Nodes that share a cell are joined in pairs, in ever larger cells."""
    codes = _cell_codes(points)
    nodes = codes.argsort(kind="stable")
    codes = codes[nodes]
    count = len(points)
    while len(nodes) > 1:
        lefts = np.flatnonzero(codes[1:] == codes[:-1])
        if not len(lefts):
            codes >>= 1
            continue
        lefts = lefts[(lefts - np.searchsorted(codes, codes[lefts])) % 2 == 0]
        new = slice(count, count + len(lefts))
        yield _Joining(new=new, left=nodes[lefts], right=nodes[lefts + 1])
        nodes[lefts] = np.arange(new.start, new.stop)
        nodes = np.delete(nodes, lefts + 1)
        codes = np.delete(codes, lefts + 1)
        count = new.stop
