"""Sites, and nested groups of them. From far enough off, a group's mean says all that it can.

A group counts as one measurement at its centre. Its nugget is that of the mean, plus the
variance by which the field's own mean over the group differs from the field at that centre.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialcp._kriging.lookup import Lookup
from spatialcp._typing import Array

# Near sites screen off far ones, so detail must fade fast with distance. With a lower power, a very
# smooth field loses its nearest sites to groups; with a higher, far clusters merge.
_FADING = 8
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

        The group that looms largest is split, again and again.
        """
        viewers = np.arange(len(centres))
        nodes = np.full((len(centres), count), len(self._children) - 1)
        looming = np.zeros(nodes.shape, dtype=np.float32)  # so that rounding breaks no ties
        for taken in range(1, count):
            largest = looming[:, :taken].argmax(axis=1)
            halves = self._children[nodes[viewers, largest]].T
            nodes[viewers, largest], nodes[:, taken] = halves
            looming[viewers, largest], looming[:, taken] = self._looming(halves, centres)
        return nodes

    def _looming(self, nodes: Array, centres: Array) -> Array:
        """The logarithm of a group's width over a power of its distance, in the survey's width."""
        gaps = np.maximum(self._lows[nodes] - centres, centres - self._highs[nodes])
        gaps = np.maximum(gaps, 0) / self._widths[-1]
        log_distances = np.log(np.einsum("...k,...k->...", gaps, gaps) + 1e-300) / 2
        looming = np.log(self._widths[nodes] / self._widths[-1] + 1e-300) - _FADING * log_distances
        return np.where(nodes < self._n_sites, -np.inf, looming)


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
