"""The noise of presences and trials, which are perturbed by redrawing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialcp._covariance.matern import record_of
from spatialcp._geometry import site_numbers
from spatialcp._linalg.operators import Diagonal
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.perturbations import Perturbations, whole_numbers
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._typing import Array

_REDRAWN_PER_ALPHA = 4  # redrawing keeps the labels' distribution, so it can afford more
_DRAWS = DrawPlan(first=12, share=1 / 2)  # a label's own variance dwarfs that of the draws
# The nugget's share in the Brier score of kriging, as simulated logistic fields have it.
_USUAL_SHARE = 0.92  # where kriging does no better than the mean
_SHARE_POWER = 0.25  # of the Brier score over the labels' variance, with which the share falls
_SHARE_SD = 0.05  # among those fields
_LEAST_CREDIBLE_SHARE = 0.75  # a few close pairs that agree by chance give less, with confidence
_MOST_VARIANCE = 0.25  # of a label, at a probability of a half


@dataclass(frozen=True, eq=False, kw_only=True)
class BinomialNoise(RowwiseNoise):
    """The `response` is each row's share of its `trials`."""

    trials: Array
    probabilities: Array

    @classmethod
    def of(
        cls, shares: Array, trials: Array, on_rows: MaternOnRows | None, kriged: Array | None
    ) -> Self:
        """Several trials show their own variance.

        One cannot, so its probability is `kriged` from the other rows.
        """
        probabilities = shares.copy()
        variances = shares * (1 - shares) / np.maximum(trials - 1, 1)
        if kriged is not None:
            assert on_rows is not None
            is_single = trials == 1
            of_singles = kriged[is_single]
            pattern = of_singles * (1 - of_singles)
            size = _mean_variance(shares[is_single], of_singles, on_rows, is_single)
            probabilities[is_single] = of_singles
            variances[is_single] = np.minimum(pattern * size / pattern.mean(), _MOST_VARIANCE)
        return cls(
            kind="binomial",
            on_rows=on_rows,
            draws=_DRAWS,
            units=np.ones(len(shares)),
            response=shares,
            variances=variances,
            trials=trials,
            probabilities=probabilities,
        )

    def _shows_dispersion(self) -> Array:
        return np.asarray(self.trials != 1)

    def white_share(self, weights: Array, trials: Array, to_link: float) -> Array:
        """A trial's variance holds the field's too."""
        sill = self.matern.sill if self.matern else 0.0
        of_field = to_link * sill * weights / trials**2
        return np.asarray(np.maximum(max(self.white_ratio, 1) - of_field, 0))

    def perturbations(self, seed: int, alpha: float, *, all_noise: bool = False) -> Perturbations:
        redrawn = min(_REDRAWN_PER_ALPHA * alpha, 1.0)
        return _Redraws(self, seed=seed, alpha=redrawn)


def _mean_variance(
    labels: Array, probabilities: Array, on_rows: MaternOnRows, rows: Array
) -> float:
    """Of single trials: the nugget, which is some share of the error of the kriged probabilities.

    Labels say little about that share, so it is pooled with what logistic fields usually have.
    """
    nugget = float(on_rows.nuggets[rows].mean())
    record = record_of(on_rows.matern)
    if not (record.method and labels.var()):
        return nugget
    brier = float(np.mean((labels - probabilities) ** 2))
    usual = _USUAL_SHARE * min(brier / labels.var(), 1) ** _SHARE_POWER
    seen = min(nugget / brier, 1)
    nugget_error = record.errors.get("nugget", 0.0)
    # The error of the labels' overall variance is in the Brier score too, and cancels.
    sampling_variance = max((nugget_error / brier) ** 2 - 2 * seen**2 / len(labels), 0)
    doubt = sampling_variance + _doubt_without_repeats(seen, on_rows)
    share = usual + (seen - usual) * _SHARE_SD**2 / (_SHARE_SD**2 + doubt)
    return float(brier * share)


def _doubt_without_repeats(share: float, on_rows: MaternOnRows) -> float:
    """The variance that the nugget's `share` gains from sites with one row, which hide it."""
    rows_at_sites = np.bincount(site_numbers(on_rows.layout.points))
    alone = np.mean(rows_at_sites == 1)
    shortfall = max(_LEAST_CREDIBLE_SHARE - share, 0)
    return float(alone * (_SHARE_SD**2 + shortfall**2))


class _Redraws(Perturbations):
    """Each trial is drawn again with probability α, to see how the fit follows (Efron 2004)."""

    are_scored = False

    def __init__(self, noise: BinomialNoise, seed: int, alpha: float) -> None:
        trials = noise.trials
        successes = noise.response * trials
        failures = (1 - noise.response) * trials
        self._trials = trials
        # These two have a row for the successes, and one for the failures.
        self._counts = np.round([successes, failures]).astype(int)
        self._flip_probabilities = alpha * np.array([1 - noise.probabilities, noise.probabilities])
        expected_flips = self._counts * self._flip_probabilities
        lost, gained = expected_flips
        self._drift = (gained - lost) / trials
        flip_variances = expected_flips * (1 - self._flip_probabilities)
        variances = flip_variances.sum(axis=0) / trials**2 / alpha
        super().__init__(
            covariance=Diagonal(variances), fresh=noise.spread.multiply, seed=seed, alpha=alpha
        )

    def _more(self, count: int) -> tuple[Array, Array]:
        flips = self._binomial(self._counts, self._flip_probabilities, count)
        lost = flips[:, 0]
        gained = flips[:, 1]
        draws = ((gained - lost) / self._trials - self._drift) / np.sqrt(self.alpha)
        variances = self.covariance.diagonal
        duals = draws / np.where(variances > 0, variances, 1)
        return draws.T, duals.T

    def perturbed(self, response: Array, draw: int) -> Array:
        successes = (super().perturbed(response, draw) + self._drift) * self._trials
        return np.asarray(whole_numbers(successes) / self._trials)
