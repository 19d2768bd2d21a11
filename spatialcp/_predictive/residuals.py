"""The shape of a map's errors, from the held-out rows."""

from functools import cache

import numpy as np
from scipy.special import expit, logit

from spatialcp._typing import Array

_LEVELS = 50  # each with its own weights; so many leave no step that shows on a map
# Rows count by a normal curve of their rank in level: its width as a share of them, and in rows.
_WIDTH = 0.15
_FEWEST_ROWS = 30
_NODES = 60  # residuals that stand for all in a mean; the rarest stand for themselves
_FAR_OUT = 1e3  # in log odds, where no chance is left


class Residuals:
    """The held-out rows', standardised. Their shape changes with the level of the response.

    A row on one of the response's `bounds`, such as an empty net, stays there at any place.
    """

    def __init__(self, centres: Array, scales: Array, observed: Array, bounds: Array) -> None:
        count = len(centres)
        residuals = (observed - centres) / scales
        is_low, is_high = (np.isclose(observed, bound, rtol=1e-12, atol=1e-12) for bound in bounds)
        self._tail = np.sqrt(3 * np.mean(residuals**2)) / np.pi or 1.0
        residuals += _FAR_OUT * self._tail * (1.0 * is_high - is_low)
        order = residuals.argsort()
        self._centres = np.sort(centres)
        self._values = residuals[order]
        self._ranks = (self._centres.searchsorted(centres[order]) + 0.5) / count
        odds = logit(np.arange(1, count + 1) / (count + 1))
        keys = np.column_stack([np.round(odds / odds[-1] * _NODES / 2), (is_low | is_high)[order]])
        self._node = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        self.nodes = np.bincount(self._node, self._values) / np.bincount(self._node)
        self._curve = cache(self._curve_at)

    def levels(self, centres: Array) -> Array:
        return np.asarray(self._centres.searchsorted(centres) * _LEVELS // (len(self._centres) + 1))

    def _curve_at(self, level: int) -> tuple[Array, Array, Array]:
        """Residuals and their log odds, continued by a logistic's tails; and the nodes' weights."""
        width = max(_WIDTH, _FEWEST_ROWS / len(self._values))
        weights = np.exp(-(((self._ranks - (level + 0.5) / _LEVELS) / width) ** 2) / 2)
        weights /= weights.sum()
        one_more = weights @ weights  # the new measurement's own weight, as in i / (n + 1)
        odds = logit((weights.cumsum() + (one_more - weights) / 2) / (1 + one_more))
        values, odds = (np.pad(each, 1, "edge") for each in (self._values, odds))
        values[[0, -1]] += self._tail * np.array([-_FAR_OUT, _FAR_OUT])
        odds[[0, -1]] += [-_FAR_OUT, _FAR_OUT]
        return values, odds, np.bincount(self._node, weights)

    def quantile(self, centres: Array, chance: float) -> Array:
        by_level = [np.interp(logit(chance), *self._curve(k)[1::-1]) for k in range(_LEVELS)]
        return np.asarray(np.take(by_level, self.levels(centres)))

    def chance_above(self, centres: Array, residuals: Array) -> Array:
        levels = self.levels(centres)
        odds = np.empty(len(centres))
        for level in range(_LEVELS):
            odds[levels == level] = np.interp(residuals[levels == level], *self._curve(level)[:2])
        return np.asarray(expit(-odds))

    def weights(self, centres: Array) -> Array:
        """Of the `nodes`, at each place."""
        return np.array([self._curve(level)[2] for level in range(_LEVELS)])[self.levels(centres)]
