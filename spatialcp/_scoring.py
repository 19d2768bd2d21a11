"""Every figure of cross-validation, from held-out predictions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.operators import Operator, inner
from spatialcp._storage import stored, stored_record
from spatialcp._typing import Array

_COLUMNS_AT_ONCE = 128  # of a smoother; about as many as the draws that other calls hold
_ROUNDING = 1e-9  # of the mean's score: a least score below it is zero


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
        totals = np.bincount(self.rows, weights=self.predictions, minlength=n)
        return totals / np.where(counts > 0, counts, np.nan)

    def mean(self, losses: Array) -> Score:
        if len(self.sizes) == 1:
            return pooled(losses, np.ones(len(losses)))
        starts = self.sizes.cumsum() - self.sizes
        score = pooled(np.add.reduceat(losses, starts), self.sizes)
        # Testing the same rows again brings no new data.
        tests_per_row = len(self.rows) / len(np.unique(self.rows))
        return Score(score.mse, score.se * float(np.sqrt(tests_per_row)))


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
        return weighted(shares, self.weights)

    def squared_errors(self, held: HeldOut) -> Array:
        misses = self.response[held.rows] - held.predictions
        return np.asarray(misses**2 + self.among_trials[held.rows])

    def losses(self, held: HeldOut) -> Array:
        weights = self.weights_over(held.rows)
        if weights is not None and weights.ndim == 2:
            return self._tied_losses(held, weights)
        return weighted(self.squared_errors(held), weights, held.rows)

    def _tied_losses(self, held: HeldOut, weights: Array) -> Array:
        """A matrix ties the rows together, unless folds overlap; then it ties each fold's."""
        blocks = [np.arange(len(held.rows))]
        folds_overlap = len(np.unique(held.rows)) < len(held.rows)
        if folds_overlap:
            blocks = np.split(np.arange(len(held.rows)), held.sizes.cumsum()[:-1])
        losses = []
        for block in blocks:
            rows = held.rows[block]
            misses = self.response[rows] - held.predictions[block]
            losses.append(misses * (weights[np.ix_(rows, rows)] @ misses))
        return np.concatenate(losses)

    def score(self, held: HeldOut) -> Score:
        return held.mean(self.losses(held))

    def variance(self, folds: list[Array]) -> float:
        """The score of the best constant on those rows, which R² sets a model's against."""
        rows = np.concatenate(folds)
        sizes = np.array([len(fold) for fold in folds])

        def error_of(predictions: Array) -> float:
            return self.score(HeldOut(rows=rows, sizes=sizes, predictions=predictions[rows])).mse

        return least_error(error_of, self.response)

    def difference_error(self, first: HeldOut, second: HeldOut) -> float:
        return first.mean(self.losses(first) - self.losses(second)).se

    def metrics(self, held: HeldOut, of_family: Callable[..., dict[str, Any]]) -> dict[str, float]:
        """Weighted means. `of_family` takes the response, predictions, weights and folds."""
        response = self.response[held.rows]
        misses = held.predictions - response
        weights = weighted(self.trials[held.rows], self.weights, held.rows)
        folds = np.arange(len(held.sizes)).repeat(held.sizes)
        common = {
            "mae": np.average(np.abs(misses), weights=weights),
            "bias": np.average(misses, weights=weights),
        }
        return common | of_family(response, held.predictions, weights, folds)


def weighted(values: Array, weights: Array | None, rows: Array | slice = slice(None)) -> Array:
    """The `values` of some `rows`, times those rows' weights if there are any."""
    if weights is None:
        return values
    return np.asarray(values * weights[rows])


def least_error(score: Callable[[Array], float], response: Array) -> float:
    """Of any one prediction for all rows. Its score is a parabola, which three points settle."""
    constants = response.mean() + response.std() * np.array([-1, 0, 1])
    low, mid, high = (score(np.full(len(response), constant)) for constant in constants)
    curvature = high + low - 2 * mid
    least = mid - (high - low) ** 2 / (8 * curvature or 1)
    return least if least > _ROUNDING * mid else 0.0


def one_fold(rows: Array, predictions: Array) -> HeldOut:
    """From predictions of every row."""
    return HeldOut(rows=rows, sizes=np.array([len(rows)]), predictions=predictions[rows])


def noise_error(smoother: Factors, test: Array, covariance: Operator) -> float:
    """tr M: the expected squared error, summed over `test`, of an unbiased smoother."""
    left, right = smoother
    error = float(covariance.diagonal[test].sum())
    # A sparse factor may have a column for every row, and a field would fill them all.
    for start in range(0, right.shape[1], _COLUMNS_AT_ONCE):
        part = slice(start, start + _COLUMNS_AT_ONCE)
        moved = covariance.multiply(right[:, part])
        error -= 2 * inner(left[:, part], moved[test])
        error += inner(left[:, part], left @ (right.T @ moved))
    return error
