"""Find signal in the features that a linear trend would leave in the noise.

Terms join one at a time while they raise the restricted likelihood by more than chance
would. The search sees the noise covariance only through whitening, so it is the same
for dense and approximate forms.
"""

import heapq
from functools import cache
from itertools import combinations

import numpy as np
from scipy import linalg

from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.trend import LINEAR, Features, TrendTerm
from spatialcp._typing import Array

_SINGLE_SCALES = (2.5, 0.8, 0.2)  # in standard deviations: a bend, a hump, a near step
_JOINT_SCALES = (1.5, 0.6)  # finer ones need more columns than a smooth has
_MOST_SMOOTHED = 24  # features tried in a sweep; the rest are screened out, for speed
_MOST_PAIRED = 6  # features, whose 15 pairs are all tried
_MOST_COLUMNS = 350  # of all the smooths; the cost grows with its square
_VARIANCES = np.geomspace(1e-1, 1e7, 57)[:, None]  # tried, over the noise in a term's best column
_LEAST_GAIN = 1.0  # Akaike's, for one variance
_PER_LOG_RIVAL = 0.7  # the best of p idle columns gains a little under log p


class Search:
    """Forward selection of terms, with the noise covariance held fixed in a sweep."""

    def __init__(self, features: Features) -> None:
        self.features = features
        self.basis = cache(features.basis)

    def sweep(self, fit: Likelihood, chosen: list[TrendTerm]) -> dict[TrendTerm, float]:
        """New terms, each with its variance."""
        state = _Residual(fit)
        smooths = [term for term in chosen if term.length_scale != LINEAR]
        room = _MOST_COLUMNS - sum(self.basis(term).shape[1] for term in smooths)
        added: dict[TrendTerm, float] = {}
        for propose in (self._linear_terms, self._main_terms, self._joint_terms):
            if room <= 0 and propose != self._linear_terms:
                break
            taken = [*chosen, *added]
            whitened = {
                term: fit.covariance.whiten(self.basis(term))
                for term in propose(state, taken)
                if term not in taken
            }
            queue = [
                (self._hurdle(term) - state.gain(basis)[0], term)
                for term, basis in whitened.items()
            ]
            heapq.heapify(queue)
            # Gains mostly fall as terms join, so only the leader is scored again.
            while queue and queue[0][0] < 0:
                _, term = heapq.heappop(queue)
                gain, variance = state.gain(whitened[term])
                shortfall = self._hurdle(term) - gain
                if shortfall >= 0 or (term.length_scale != LINEAR and room <= 0):
                    continue
                if queue and shortfall > queue[0][0] + 1e-9:
                    heapq.heappush(queue, (shortfall, term))
                    continue
                state.absorb(whitened[term] * np.sqrt(variance))
                added[term] = variance
                if term.length_scale != LINEAR:
                    room -= whitened[term].shape[1]
        return added

    def _hurdle(self, term: TrendTerm) -> float:
        """The gain to beat, which grows with the number of rival terms."""
        pool = self.features.linear if term.length_scale == LINEAR else self.features.warped
        if len(term.features) == pool.shape[1]:
            return _LEAST_GAIN
        rivals = float(np.log(pool.shape[1]))
        if term.length_scale == LINEAR:
            return _LEAST_GAIN + _PER_LOG_RIVAL * rivals
        # Among many features, the few that are tried were picked for looking good.
        screened = max(rivals - float(np.log(_MOST_PAIRED)), 0) * min(len(term.features), 2)
        return _LEAST_GAIN + (rivals + screened) / 2

    def _linear_terms(self, state: "_Residual", taken: list[TrendTerm]) -> list[TrendTerm]:
        linear = self.features.linear
        if not linear.size:
            return []
        best = _leaders(state.evidence(linear), _MOST_SMOOTHED)
        everything = TrendTerm(tuple(range(linear.shape[1])), LINEAR)
        return [*(TrendTerm((j,), LINEAR) for j in best), everything]

    def _main_terms(self, state: "_Residual", taken: list[TrendTerm]) -> list[TrendTerm]:
        warped = self.features.warped
        is_inside = (warped > warped.min(axis=0)) & (warped < warped.max(axis=0))
        usable = np.flatnonzero(is_inside.any(axis=0)).tolist()  # a smooth needs three values
        if len(usable) > _MOST_SMOOTHED:
            evidence = np.sum([state.evidence(warped[:, usable] ** k) for k in (1, 2, 3)], axis=0)
            usable = [usable[j] for j in _leaders(evidence, _MOST_SMOOTHED)]
        return [TrendTerm((j,), scale) for j in usable for scale in _SINGLE_SCALES]

    def _joint_terms(self, state: "_Residual", taken: list[TrendTerm]) -> list[TrendTerm]:
        warped = self.features.warped
        p = warped.shape[1]
        if p < 2:
            return []
        smoothed = [
            j
            for term in taken
            if term.length_scale != LINEAR and len(term.features) <= 2
            for j in term.features
        ]
        strength = np.abs(warped.T @ state.response)
        ranked = list(dict.fromkeys([*smoothed, *_leaders(strength, p)]))
        active = sorted(ranked[:_MOST_PAIRED])
        groups: set[tuple[int, ...]] = set(combinations(active, 2))
        # Products catch an interaction whose features do nothing alone.
        pairs = list(combinations(sorted(ranked[:_MOST_SMOOTHED]), 2))
        first, second = np.array(pairs).T
        evidence = state.evidence(warped[:, first] * warped[:, second])
        groups.update(pairs[k] for k in _leaders(evidence, 4))
        groups.update([tuple(active), tuple(range(p))])
        for pair in [term.features for term in taken if len(term.features) == 2][:1]:
            groups.update(tuple(sorted({*pair, j})) for j in active)
        return [
            TrendTerm(group, scale * float(np.sqrt(len(group) / 2)))
            for group in sorted(groups)
            for scale in _JOINT_SCALES
        ]


class _Residual:
    """What a fit leaves unexplained, in whitened space."""

    def __init__(self, fit: Likelihood) -> None:
        self.response = fit.equation.response
        self._whiten = fit.covariance.whiten
        self._basis = fit.projection.basis
        self._residual = fit.whitened_residual[:, 0]

    def evidence(self, columns: Array) -> Array:
        """The squared score statistic of each column."""
        whitened = self._whiten(columns)
        norms = (whitened**2).sum(axis=0)
        rest = norms - ((self._basis.T @ whitened) ** 2).sum(axis=0)
        return np.asarray((self._residual @ whitened) ** 2 / (rest + 1e-8 * norms + 1e-300))

    def gain(self, whitened: Array) -> tuple[float, float]:
        """The most that these columns add to the likelihood, and at what variance."""
        overlap = self._basis.T @ whitened
        gram = whitened.T @ whitened
        values, vectors = np.linalg.eigh(gram - overlap.T @ overlap)
        if values[-1] <= 1e-9 * gram.trace():
            return 0.0, 0.0
        values = np.maximum(values, 0)
        scores = (self._residual @ whitened @ vectors) ** 2
        variances = _VARIANCES / values[-1]
        inflation = 1 + variances * values
        gains = (variances * scores / inflation - np.log(inflation)).sum(axis=1) / 2
        return float(gains.max()), float(variances[gains.argmax(), 0])

    def absorb(self, whitened: Array) -> None:
        rest = whitened - self._basis @ (self._basis.T @ whitened)
        root = np.linalg.cholesky(whitened.T @ rest + np.eye(rest.shape[1]))
        extra = linalg.solve_triangular(root, rest.T, lower=True).T
        effects = linalg.solve_triangular(root, whitened.T @ self._residual, lower=True)
        self._residual = self._residual - extra @ effects
        self._basis = np.hstack([self._basis, extra])


def _leaders(scores: Array, count: int) -> list[int]:
    return [int(j) for j in np.argsort(-scores, kind="stable")[:count]]
