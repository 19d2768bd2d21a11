"""Propose boxes from cumulative sums of residuals, as if the rows were independent.

That is cheap, and finds a threshold exactly, since the sums turn sharply there. It says little
of whether the box is real, which `step_search` decides.
"""

from itertools import product

import numpy as np

from spatialcp._fitting.boxes import Box, Side, inside, relatives
from spatialcp._typing import Array

FEWEST_ROWS = 10  # in a box, and out of it; fewer that stand apart are outliers, not a step
_TIE = 1e-9  # in standard deviations; values this close differ only by rounding
_BINS = 12  # of each feature in a pair, which only has to come near its thresholds
_MOST_PAIRED = 48  # features, those with the best single cuts; the cost grows with its square
_PROPOSED = 10  # cuts, or pairs; beside smooths, idle features often outscore a real step here


class BoxScan:
    """Of fixed feature columns. `residuals` below have a mean of zero."""

    def __init__(self, columns: Array) -> None:
        self.columns = np.asfortranarray(columns)
        self._order = self.columns.T.argsort(axis=1)
        self._sorted = np.take_along_axis(self.columns.T, self._order, axis=1)
        self._gaps = np.diff(self._sorted, axis=1) > _TIE

    def starts(self, residuals: Array) -> list[Box]:
        """The best half-lines, and the best quadrants, whose features may do nothing alone."""
        cuts = self._best_sides((), residuals, slice(None), _MOST_PAIRED)
        singles: list[Box] = [(side,) for side in cuts[:_PROPOSED]]
        quadrants = self._quadrants(sorted(side.feature for side in cuts), residuals)
        corners = [self.sharpened(box, residuals) for box in quadrants]
        return singles + [box for corner in corners for box in product(*map(_both_ways, corner))]

    def neighbours(self, box: Box, residuals: Array) -> list[Box]:
        """It with its thresholds moved, and then with a side more, fewer or flipped."""
        sharp = self.sharpened(box, residuals)
        cuts = self._best_sides(sharp, residuals, slice(None), _PROPOSED)
        narrower = [(*sharp, side) for cut in cuts for side in _both_ways(cut)]
        return [sharp, *narrower, *relatives(sharp)]

    def sharpened(self, box: Box, residuals: Array) -> Box:
        """With each side in turn at its best threshold, given the others."""
        for side in box:
            box = box[1:]
            feature = slice(side.feature, side.feature + 1)
            box += tuple(self._best_sides(box, residuals, feature, 1)) or (side,)
        return box

    def _best_sides(self, box: Box, residuals: Array, features: slice, count: int) -> list[Side]:
        """To add to `box`, best first, and at most one for each of the features."""
        order = self._order[features]
        values = self._sorted[features]
        gaps = self._gaps[features]
        if box:
            is_inside = inside(box, self.columns)[order]
            order = order[is_inside].reshape(len(order), -1)
            values = values[is_inside].reshape(order.shape)
            gaps = values[:, 1:] - values[:, :-1] > _TIE
        if not gaps.size:
            return []
        sums = residuals[order].cumsum(axis=1)
        weights = _weights(np.arange(1, order.shape[1]), len(residuals))
        below = sums[:, :-1] ** 2 * weights
        above = (sums[:, -1:] - sums[:, :-1]) ** 2 * weights[::-1]
        scores = coarse(np.maximum(below, above) * gaps)
        sides = []
        for row in _leaders(scores.max(axis=1), count):
            gap = scores[row].argmax()
            side = Side(
                feature=(features.start or 0) + row,
                threshold=float(values[row, gap] + values[row, gap + 1]) / 2 + _TIE / 4,
                is_above=bool(above[row, gap] > below[row, gap] * (1 + _TIE)),
            )
            sides.append(side)
        return sides

    def _quadrants(self, features: list[int], residuals: Array) -> list[Box]:
        """Of the best few pairs of features, cut at the edges of their bins."""
        if len(features) < 2:
            return []
        n = len(residuals)
        owners, thresholds = self._edges(features)
        halves = (self.columns[:, owners] > thresholds).astype(float)
        sums = _in_quadrants(halves.T @ (halves * residuals[:, None]), total=0.0)
        counts = _in_quadrants(halves.T @ halves, total=n)
        scores = coarse(sums**2 * _weights(counts, n))
        remaining = scores.max(axis=0) * (owners[:, None] < owners)
        boxes: list[Box] = []
        while remaining.any() and len(boxes) < _PROPOSED:
            i, j = np.unravel_index(remaining.argmax(), remaining.shape)
            first_is_above, second_is_above = divmod(int(scores[:, i, j].argmax()), 2)
            first = Side(int(owners[i]), float(thresholds[i]), bool(first_is_above))
            second = Side(int(owners[j]), float(thresholds[j]), bool(second_is_above))
            boxes.append((first, second))
            remaining[np.ix_(owners == owners[i], owners == owners[j])] = 0
        return boxes

    def _edges(self, features: list[int]) -> tuple[Array, Array]:
        """The feature and the threshold of each distinct edge between bins of equal counts."""
        values = self._sorted[features]
        edges = values[:, np.arange(1, _BINS) * values.shape[1] // _BINS]
        # An edge at the largest value, as in a level's dummy, would have nothing above it.
        edges = np.minimum(edges + _TIE, values[:, -1:] - _TIE)
        rows, bins = np.nonzero(np.diff(edges, axis=1, prepend=-np.inf) > _TIE)
        return np.array(features)[rows], edges[rows, bins]


def coarse(scores: Array) -> Array:
    """With the last digits dropped, so that rounding never breaks a tie."""
    return scores.astype(np.float32)


def _both_ways(side: Side) -> tuple[Side, Side]:
    """Beside smooths the sums show where an edge is, but not which side of it is the box."""
    return side, side.flipped()


def _in_quadrants(both: Array, total: float) -> Array:
    """From the sums above both of two cuts: those above neither, the second, the first and both."""
    second = both.diagonal()
    first = second[:, None]
    return np.stack([total - first - second + both, second - both, first - both, both])


def _weights(counts: Array, n: int) -> Array:
    """What makes a score of the squared sum of that many residuals; 0 if they are too few."""
    spreads = counts * (n - counts)
    return np.asarray((spreads >= FEWEST_ROWS * (n - FEWEST_ROWS)) / np.maximum(spreads, 1))


def _leaders(scores: Array, count: int) -> list[int]:
    return [int(j) for j in np.argsort(-scores, kind="stable")[:count] if scores[j] > 0]
