"""The shape of a map's errors, from the held-out rows."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from spatialcp._typing import Array

_BINS = 50  # of the centres, each with its own weights; so many leave no step that shows on a map
# Rows count by a normal curve in the rank of their centre: its width as a share, and in rows.
_WIDTH = 0.15
_FEWEST_ROWS = 30
_NODES = 60  # residuals that stand for all in a mean; the rarest stand for themselves
_FAR_OUT = 1e3  # in log odds, where no probability is left


class _Odds(NamedTuple):
    """Residuals and their log odds, continued by a logistic's tails; and the nodes' weights."""

    values: Array
    log_odds: Array
    node_weights: Array


class Residuals:
    """The held-out rows', standardised. Their shape changes with the centre.

    A row on one of the response's `bounds`, such as an empty net, stays there at any place.
    """

    def __init__(self, centres: Array, sds: Array, observed: Array, bounds: Array) -> None:
        count = len(centres)
        residuals = (observed - centres) / sds
        is_low, is_high = (np.isclose(observed, bound, rtol=1e-12, atol=1e-12) for bound in bounds)
        self._tail = np.sqrt(3 * np.mean(residuals**2)) / np.pi or 1.0
        residuals += _FAR_OUT * self._tail * (1.0 * is_high - is_low)
        order = residuals.argsort()
        self._centres = np.sort(centres)
        self._values = residuals[order]
        self._ranks = (self._centres.searchsorted(centres[order]) + 0.5) / count
        odds = logit(np.arange(1, count + 1) / (count + 1))
        keys = np.column_stack([np.round(odds / odds[-1] * _NODES / 2), (is_low | is_high)[order]])
        _, node_of_row = np.unique(keys, axis=0, return_inverse=True)
        self._node = node_of_row.ravel()
        self.nodes = np.bincount(self._node, self._values) / np.bincount(self._node)

    def _bins(self, centres: Array) -> Array:
        return np.asarray(self._centres.searchsorted(centres) * _BINS // (len(self._centres) + 1))

    @cached_property
    def _curves(self) -> list[_Odds]:
        return [self._curve_at((number + 0.5) / _BINS) for number in range(_BINS)]

    def _curve_at(self, rank: float) -> _Odds:
        width = max(_WIDTH, _FEWEST_ROWS / len(self._values))
        weights = np.exp(-(((self._ranks - rank) / width) ** 2) / 2)
        weights /= weights.sum()
        one_more = weights @ weights  # the new measurement's own weight, as in i / (n + 1)
        log_odds = logit((weights.cumsum() + (one_more - weights) / 2) / (1 + one_more))
        log_odds = np.pad(log_odds, 1, "edge")
        log_odds[[0, -1]] += [-_FAR_OUT, _FAR_OUT]
        values = np.pad(self._values, 1, "edge")
        values[[0, -1]] += self._tail * np.array([-_FAR_OUT, _FAR_OUT])
        return _Odds(
            values=values, log_odds=log_odds, node_weights=np.bincount(self._node, weights)
        )

    def quantile(self, centres: Array, probability: float) -> Array:
        by_bin = [np.interp(logit(probability), c.log_odds, c.values) for c in self._curves]
        return np.asarray(np.take(by_bin, self._bins(centres)))

    def chance_above(self, centres: Array, residuals: Array) -> Array:
        bins = self._bins(centres)
        log_odds = np.empty(len(centres))
        for number, curve in enumerate(self._curves):
            is_inside = bins == number
            log_odds[is_inside] = np.interp(residuals[is_inside], curve.values, curve.log_odds)
        return np.asarray(expit(-log_odds))

    def weights(self, centres: Array) -> Array:
        """Of the `nodes`, at each place."""
        return np.array([curve.node_weights for curve in self._curves])[self._bins(centres)]
