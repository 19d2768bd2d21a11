"""Find signal in the features that a linear trend would leave in the noise.

Terms join one at a time while they raise the restricted likelihood by more than chance
would. The search sees the noise covariance only through whitening, so it is the same
for dense and approximate forms.
"""

import heapq
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.trend import LINEAR, Features, TrendTerm
from spatialcp._typing import Array

_SINGLE_LENGTH_SCALES = (2.5, 0.8, 0.2)  # in standard deviations: a bend, a hump, a near step
_JOINT_LENGTH_SCALES = (1.5, 0.6)  # finer ones need more columns than a smooth has
_MOST_SMOOTHED = 24  # features tried in a sweep; the rest are screened out, for speed
_MOST_PAIRED = 6  # features, whose 15 pairs are all tried
_MOST_PRODUCTS = 4  # further pairs, picked by the evidence for their product
_MOST_COLUMNS = 350  # of all the smooths; the cost grows with its square
_VARIANCES = np.geomspace(1e-1, 1e7, 57)[:, None]  # tried, over the noise in a term's best column
_LEAST_GAIN = 1.0  # Akaike's, for one variance
_PER_LOG_RIVAL = 0.7  # the best of p idle columns gains a little under log p


class _Gain(NamedTuple):
    """The most that some columns add to the log-likelihood, and at what variance."""

    value: float
    variance: float


class _Contender(NamedTuple):
    """A term in the queue, where the one furthest over its hurdle sorts first."""

    shortfall: float
    term: TrendTerm


class TrendSearch:
    """Forward selection of terms, with the noise covariance held fixed in a sweep."""

    def __init__(self, features: Features) -> None:
        self.features = features
        self.basis = cache(features.basis)

    def sweep(self, likelihood: Likelihood, chosen: list[TrendTerm]) -> dict[TrendTerm, float]:
        """New terms, each with its variance: linear ones, then smooths of one and of several."""
        features = self.features
        if not (features.linear.size or self._has_room(chosen)):
            return {}
        residual = _Residual(likelihood)
        added = self._admit(_linear_terms(features, residual), residual, chosen)
        taken = [*chosen, *added]
        if self._has_room(taken):
            added |= self._admit(_single_smooths(features, residual), residual, taken)
        taken = [*chosen, *added]
        if self._has_room(taken):
            added |= self._admit(_joint_smooths(features, residual, taken), residual, taken)
        return added

    def _has_room(self, taken: list[TrendTerm]) -> bool:
        """For another smooth."""
        smooths = [term for term in taken if term.is_smooth]
        return sum(self.basis(term).shape[1] for term in smooths) < _MOST_COLUMNS

    def _admit(
        self, proposed: list[TrendTerm], residual: "_Residual", taken: list[TrendTerm]
    ) -> dict[TrendTerm, float]:
        """Those that clear their hurdles, best first. Each is absorbed into `residual`."""
        whitened = {
            term: residual.whiten(self.basis(term)) for term in proposed if term not in taken
        }
        queue = [
            _Contender(self._hurdle(term) - residual.gain(basis).value, term)
            for term, basis in whitened.items()
        ]
        heapq.heapify(queue)
        added: dict[TrendTerm, float] = {}
        # Gains mostly fall as terms join, so only the leader is scored again.
        while queue and queue[0].shortfall < 0:
            term = heapq.heappop(queue).term
            if not (term.is_linear or self._has_room([*taken, *added])):
                continue
            gain = residual.gain(whitened[term])
            shortfall = self._hurdle(term) - gain.value
            if shortfall >= 0:
                continue
            if queue and shortfall > queue[0].shortfall + 1e-9:
                heapq.heappush(queue, _Contender(shortfall, term))
                continue
            residual.absorb(whitened[term] * np.sqrt(gain.variance))
            added[term] = gain.variance
        return added

    def _hurdle(self, term: TrendTerm) -> float:
        """The gain to beat, which grows with the number of rival terms."""
        pool = self.features.linear if term.is_linear else self.features.smoothable
        if len(term.features) == pool.shape[1]:
            return _LEAST_GAIN
        log_rivals = float(np.log(pool.shape[1]))
        if term.is_linear:
            return _LEAST_GAIN + _PER_LOG_RIVAL * log_rivals
        # Among many features, the few that are tried were picked for looking good.
        screened = max(log_rivals - float(np.log(_MOST_PAIRED)), 0) * min(len(term.features), 2)
        return _LEAST_GAIN + (log_rivals + screened) / 2


def _linear_terms(features: Features, residual: "_Residual") -> list[TrendTerm]:
    """The most promising columns one by one, and all of them together."""
    linear = features.linear
    if not linear.size:
        return []
    best = _leaders(residual.evidence(linear), _MOST_SMOOTHED)
    singles = [TrendTerm((j,), LINEAR) for j in best]
    everything = TrendTerm(tuple(range(linear.shape[1])), LINEAR)
    return [*singles, everything]


def _single_smooths(features: Features, residual: "_Residual") -> list[TrendTerm]:
    columns = features.smoothable
    is_inside = (columns > columns.min(axis=0)) & (columns < columns.max(axis=0))
    usable = np.flatnonzero(is_inside.any(axis=0)).tolist()  # a smooth needs three values
    if len(usable) > _MOST_SMOOTHED:
        by_power = [residual.evidence(columns[:, usable] ** power) for power in (1, 2, 3)]
        usable = [usable[j] for j in _leaders(np.sum(by_power, axis=0), _MOST_SMOOTHED)]
    return [TrendTerm((j,), length_scale) for j in usable for length_scale in _SINGLE_LENGTH_SCALES]


def _joint_smooths(
    features: Features, residual: "_Residual", taken: list[TrendTerm]
) -> list[TrendTerm]:
    columns = features.smoothable
    if columns.shape[1] < 2:
        return []
    ranked = _ranked_features(columns, residual.response, taken)
    active = sorted(ranked[:_MOST_PAIRED])
    groups: set[tuple[int, ...]] = set(combinations(active, 2))
    groups.update(_interacting_pairs(columns, residual, ranked[:_MOST_SMOOTHED]))
    groups.add(tuple(active))
    groups.add(tuple(range(columns.shape[1])))
    taken_pairs = [term.features for term in taken if len(term.features) == 2 and not term.boxes]
    if taken_pairs:  # the first may be part of a triple
        groups.update(tuple(sorted({*taken_pairs[0], j})) for j in active)
    return [
        TrendTerm(group, length_scale * float(np.sqrt(len(group) / 2)))
        for group in sorted(groups)
        for length_scale in _JOINT_LENGTH_SCALES
    ]


def _ranked_features(columns: Array, response: Array, taken: list[TrendTerm]) -> list[int]:
    """Those already in a smooth of one or two, then the rest by their link with the response."""
    small_smooths = [term for term in taken if term.is_smooth and len(term.features) <= 2]
    smoothed = [j for term in small_smooths for j in term.features]
    by_strength = _leaders(np.abs(columns.T @ response), columns.shape[1])
    return list(dict.fromkeys([*smoothed, *by_strength]))


def _interacting_pairs(
    columns: Array, residual: "_Residual", among: list[int]
) -> list[tuple[int, int]]:
    """Products catch an interaction whose features do nothing alone."""
    pairs = list(combinations(sorted(among), 2))
    first, second = np.array(pairs).T
    evidence = residual.evidence(columns[:, first] * columns[:, second])
    return [pairs[k] for k in _leaders(evidence, _MOST_PRODUCTS)]


class _Residual:
    """What a likelihood's trend leaves unexplained, in whitened space."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.response = likelihood.equation.response
        self.whiten = likelihood.covariance.whiten
        self._basis = likelihood.projection.basis
        self._residual = likelihood.whitened_residual[:, 0]

    def evidence(self, columns: Array) -> Array:
        """The squared score statistic of each column."""
        whitened = self.whiten(columns)
        norms = (whitened**2).sum(axis=0)
        rest = norms - ((self._basis.T @ whitened) ** 2).sum(axis=0)
        return np.asarray((self._residual @ whitened) ** 2 / (rest + 1e-8 * norms + 1e-300))

    def gain(self, whitened: Array) -> _Gain:
        overlap = self._basis.T @ whitened
        gram = whitened.T @ whitened
        values, vectors = np.linalg.eigh(gram - overlap.T @ overlap)
        if values[-1] <= 1e-9 * gram.trace():
            return _Gain(value=0.0, variance=0.0)
        values = np.maximum(values, 0)
        scores = (self._residual @ whitened @ vectors) ** 2
        variances = _VARIANCES / values[-1]
        inflation = 1 + variances * values
        gains = (variances * scores / inflation - np.log(inflation)).sum(axis=1) / 2
        return _Gain(value=float(gains.max()), variance=float(variances[gains.argmax(), 0]))

    def absorb(self, whitened: Array) -> None:
        """Add columns to the trend, as random effects of variance 1."""
        rest = whitened - self._basis @ (self._basis.T @ whitened)
        root = np.linalg.cholesky(whitened.T @ rest + np.eye(rest.shape[1]))
        extra = linalg.solve_triangular(root, rest.T, lower=True).T
        effects = linalg.solve_triangular(root, whitened.T @ self._residual, lower=True)
        self._residual = self._residual - extra @ effects
        self._basis = np.hstack([self._basis, extra])


def _leaders(scores: Array, count: int) -> list[int]:
    return [int(j) for j in np.argsort(-scores, kind="stable")[:count]]
