"""Every figure of cross-validation, from held-out predictions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.operators import Operator, inner
from spatialcp._storage import stored, stored_record
from spatialcp._typing import Array

_ROWS_AT_ONCE = 128  # whose weights on all the rows are held together


@stored("score")
class Score(NamedTuple):
    mse: float
    se: float


def pooled(totals: Array, sizes: Array) -> Score:
    """The mean over rows, with a standard error that takes folds as independent."""
    count = len(totals)
    mean = float(totals.sum() / sizes.sum())
    if count < 2:
        return Score(mean, np.nan)
    deviations = (totals - mean * sizes) / sizes.mean()
    return Score(mean, float(np.sqrt(deviations @ deviations / (count * (count - 1)))))


@stored("held out")
class HeldOut(NamedTuple):
    """Predictions of `rows`, fold after fold. `sizes` are the folds'."""

    rows: Array
    sizes: Array
    predictions: Array

    def by_row(self, n: int) -> Array:
        """The mean where folds repeat, and NaN for a row that none holds out."""
        counts = np.bincount(self.rows, minlength=n)
        return np.bincount(self.rows, self.predictions, n) / np.where(counts, counts, np.nan)

    def mean(self, losses: Array) -> Score:
        if len(self.sizes) == 1:
            return pooled(losses, np.ones(len(losses)))
        mse, se = pooled(np.add.reduceat(losses, self.sizes.cumsum() - self.sizes), self.sizes)
        # Testing the same rows again brings no new data.
        return Score(mse, se * float(np.sqrt(len(self.rows) / len(np.unique(self.rows)))))


@stored_record("scorer")
class Scorer:
    """Each trial counts once; `among_trials` is the variance of a row's about their mean."""

    response: Array
    trials: Array
    among_trials: Array
    weights: Array | None

    def weights_over(self, rows: Array) -> Array | None:
        """Of every row, for a mean over `rows`."""
        if not np.ptp(self.trials):
            return self.weights
        shares = self.trials / self.trials[rows].mean()
        return np.asarray(shares * (1 if self.weights is None else self.weights))

    def squared_errors(self, held: HeldOut) -> Array:
        misses = self.response[held.rows] - held.predictions
        return np.asarray(misses**2 + self.among_trials[held.rows])

    def losses(self, held: HeldOut) -> Array:
        rows = held.rows
        weights = self.weights_over(held.rows)
        if weights is None or weights.ndim == 1:
            return self.squared_errors(held) * (1 if weights is None else weights[rows])
        # A matrix ties the rows together, unless folds overlap; then it ties each fold's.
        edges = held.sizes.cumsum()[: 0 if len(np.unique(rows)) == len(rows) else -1]
        misses = self.response[rows] - held.predictions
        blocks = zip(np.split(rows, edges), np.split(misses, edges), strict=True)
        return np.concatenate([r * (weights[np.ix_(t, t)] @ r) for t, r in blocks])

    def score(self, held: HeldOut) -> Score:
        return held.mean(self.losses(held))

    def variance(self, folds: list[Array]) -> float:
        """The score of the best constant on those rows, which R² sets a model's against."""
        rows = np.concatenate(folds)
        sizes = np.array([*map(len, folds)])
        return least_error(lambda c: self.score(HeldOut(rows, sizes, c[rows])).mse, self.response)

    def difference_error(self, first: HeldOut, second: HeldOut) -> float:
        return first.mean(self.losses(first) - self.losses(second)).se

    def metrics(self, held: HeldOut, of_family: Callable[..., dict[str, Any]]) -> dict[str, float]:
        """Weighted means. `of_family` takes the response, predictions, weights and folds."""
        response = self.response[held.rows]
        weights = self.trials[held.rows]
        weights = weights if self.weights is None else weights * self.weights[held.rows]
        folds = np.arange(len(held.sizes)).repeat(held.sizes)
        return {
            "mae": np.average(np.abs(held.predictions - response), weights=weights),
            "bias": np.average(held.predictions - response, weights=weights),
        } | of_family(response, held.predictions, weights, folds)


def least_error(score: Callable[[Array], float], response: Array) -> float:
    """Of any one prediction for all rows. Its score is a parabola, which three points settle."""
    levels = response.mean() + response.std() * np.array([-1, 0, 1])
    low, mid, high = (score(np.full(len(response), level)) for level in levels)
    least = mid - (high - low) ** 2 / (8 * (high + low - 2 * mid) or 1)
    return least if least > 1e-9 * mid else 0.0


def one_fold(rows: Array, predictions: Array) -> HeldOut:
    """From predictions of every row."""
    return HeldOut(rows, np.array([len(rows)]), predictions[rows])


def noise_error(smoother: Factors, test: Array, covariance: Operator) -> float:
    """tr M: the expected squared error, summed over `test`, of an unbiased smoother."""
    of_noise = float(covariance.diagonal[test].sum())
    if not sparse.issparse(smoother.right):
        return of_noise + _added_by_fit(smoother, test, covariance)
    # A sparse factor may have a column for every row, and a field would fill them all.
    of_fit = 0.0
    for start in range(0, len(test), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        weights = smoother.right @ smoother.left[part].T
        identity = sparse.eye_array(weights.shape[1], format="csr")
        of_fit += _added_by_fit(Factors(identity, weights), test[part], covariance)
    return of_noise + of_fit


def _added_by_fit(smoother: Factors, test: Array, covariance: Operator) -> float:
    """The variance of the predictions of `test`, less twice their covariance with its noise."""
    left, right = smoother
    moved = covariance.multiply(right)
    return inner(left, left @ (right.T @ moved)) - 2 * inner(left, moved[test])
