"""The scored rows that were measured again, and the optimism that they show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialcp._estimators.loss import Loss
from spatialcp._families.base import Family
from spatialcp._typing import Array

_FEWEST_REVISITS = 5  # fewer have no spread to give their own error


@dataclass(frozen=True, eq=False, kw_only=True)
class Revisited:
    """The tables have a row for each of `rows`, and a column for each survey that saw any.

    They are zero where there was no visit.
    """

    rows: Array
    share: float  # of the whole loss, that falls on them
    weights: Array  # theirs in the loss, raised to make up the whole
    is_seen: Array
    changes: Array  # since the first survey
    changes_among_trials: Array  # likewise, of the variance among a row's trials

    @classmethod
    def of(cls, response: Array, repeats: Array, family: Family, loss: Loss) -> "Revisited":
        is_seen = ~np.isnan(repeats)
        rows = _usable_rows(is_seen, loss)
        surveys = np.flatnonzero(is_seen[rows].any(axis=0))
        cells = np.ix_(rows, surveys)
        changes = np.nan_to_num(repeats - response[:, None])[cells]
        among_trials = family.among_trials(repeats) - family.among_trials(response)[:, None]
        theta = loss.theta.diagonal
        share = float(theta[rows].sum() / theta.sum())
        return cls(
            rows=rows,
            share=share,
            weights=theta[rows] / (share or 1),
            is_seen=is_seen[cells],
            changes=changes,
            changes_among_trials=np.where(is_seen, among_trials, 0)[cells],
        )

    @cached_property
    def survey_sizes(self) -> Array:
        """Each row's weight is divided equally among the surveys that saw it."""
        visits = self.is_seen.sum(axis=1, keepdims=True)
        return np.asarray(self.weights @ (self.is_seen / visits))

    @cached_property
    def averaging_factor(self) -> float:
        """The variance of a mean over the surveys, as a multiple of one survey's."""
        if not self.share:
            return 1.0
        sizes = self.survey_sizes
        return float(sizes @ sizes / sizes.sum() ** 2)

    def optimisms(self, residuals: Array) -> Array:
        """The table of (Y' - g)² - (Y - g)², given every row's Y - g."""
        own = residuals[self.rows, None]
        return np.asarray(self.changes * (self.changes + 2 * own) + self.changes_among_trials)

    def row_means(self, table: Array) -> Array:
        return np.asarray(table.sum(axis=1) / self.is_seen.sum(axis=1))

    def survey_scores(self, table: Array) -> Array:
        """What each survey would have scored, had it seen all the rows."""
        means = self.weights @ table / (self.weights @ self.is_seen)
        return np.asarray(means * self.weights.sum())


def _usable_rows(is_seen: Array, loss: Loss) -> Array:
    """None if they are too few, or if the loss ties them to other rows."""
    rows = np.flatnonzero(is_seen.any(axis=1) & (loss.theta.diagonal > 0))
    if loss.theta.is_diagonal and len(rows) >= _FEWEST_REVISITS:
        return rows
    return np.empty(0, dtype=int)
