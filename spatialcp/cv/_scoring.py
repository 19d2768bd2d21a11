"""Errors of held-out predictions, observed and expected."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.operators import Operator, densified, inner
from spatialcp._storage import stored
from spatialcp._typing import Array


@stored("score")
class Score(NamedTuple):
    mse: float
    se: float


def pooled(totals: Array, sizes: Array) -> Score:
    """The mean over rows, with a standard error that takes folds as independent."""
    count, mean = len(totals), float(totals.sum() / sizes.sum())
    if count < 2:
        return Score(mean, np.nan)
    deviations = (totals - mean * sizes) / sizes.mean()
    return Score(mean, float(np.sqrt(deviations @ deviations / (count * (count - 1)))))


def score_folds(tests: Sequence[Array], residuals: Sequence[Array], weights: Array | None) -> Score:
    rows, errors = np.concatenate(tests), np.concatenate(residuals)
    if weights is None or weights.ndim == 1:
        losses = errors**2 * (1 if weights is None else weights[rows])
    elif len(np.unique(rows)) == len(rows):
        losses = errors * (weights[np.ix_(rows, rows)] @ errors)
    else:
        blocks = zip(tests, residuals, strict=True)
        losses = np.concatenate([r * (weights[np.ix_(t, t)] @ r) for t, r in blocks])
    if len(tests) == 1:
        return pooled(losses, np.ones(len(losses)))
    sizes = np.array([len(test) for test in tests])
    mse, se = pooled(np.add.reduceat(losses, sizes.cumsum() - sizes), sizes)
    # Testing the same rows again brings no new data.
    return Score(mse, se * float(np.sqrt(len(rows) / len(np.unique(rows)))))


def noise_error(smoother: Factors, test: Array, covariance: Operator) -> float:
    """tr M: the expected squared error, summed over `test`, of an unbiased smoother."""
    left, right = smoother
    moved = densified(covariance.multiply(right))
    return (
        float(covariance.diagonal[test].sum())
        - 2 * inner(left, moved[test])
        + inner(left, left @ (right.T @ moved))
    )
