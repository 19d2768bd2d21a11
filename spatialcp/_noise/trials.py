"""The noise of presences and trials, which are perturbed by redrawing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialcp._covariance.matern import record_of
from spatialcp._geometry import site_numbers
from spatialcp._linalg.operators import Diagonal
from spatialcp._noise.noise import DrawPlan
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._typing import Array

_REDRAWN_PER_ALPHA = 4  # redrawing keeps the labels' distribution, so it can afford more
_DRAWS = DrawPlan(first=12, share=1 / 2)  # a label's own variance dwarfs that of the draws
# The nugget's share in the Brier score of kriging, as simulated logistic fields have it.
_USUAL_SHARE = 0.92
_SHARE_POWER = 0.25
_SHARE_SD = 0.05
_LEAST_CREDIBLE_SHARE = 0.75  # a few close pairs that agree by chance give less, with confidence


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
            probabilities[is_single] = kriged[is_single]
            pattern = kriged[is_single] * (1 - kriged[is_single])
            size = _mean_variance(shares[is_single], kriged[is_single], on_rows, is_single)
            variances[is_single] = np.minimum(pattern * size / pattern.mean(), 0.25)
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

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        return _Redraws(self, seed, min(_REDRAWN_PER_ALPHA * alpha, 1.0))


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
    most = float(np.mean((labels - probabilities) ** 2))
    usual = _USUAL_SHARE * min(most / labels.var(), 1) ** _SHARE_POWER
    share = min(nugget / most, 1)
    alone = np.mean(np.bincount(site_numbers(on_rows.layout.points)) == 1)
    doubt = max((record.errors.get("nugget", 0.0) / most) ** 2 - 2 * share**2 / len(labels), 0)
    doubt += alone * (_SHARE_SD**2 + max(_LEAST_CREDIBLE_SHARE - share, 0) ** 2)
    return float(most * (usual + (share - usual) * _SHARE_SD**2 / (_SHARE_SD**2 + doubt)))


class _Redraws(Perturbations):
    """Each trial is drawn again with probability α, to see how the fit follows (Efron 2004)."""

    are_scored = False

    def __init__(self, noise: BinomialNoise, seed: int, alpha: float) -> None:
        self._trials = noise.trials
        shares = noise.response
        self._counts = np.round([shares * self._trials, (1 - shares) * self._trials]).astype(int)
        self._flips = alpha * np.array([1 - noise.probabilities, noise.probabilities])
        moved = self._counts * self._flips
        self._drift = (moved[1] - moved[0]) / self._trials
        variances = (moved * (1 - self._flips)).sum(axis=0) / self._trials**2 / alpha
        super().__init__(Diagonal(variances), noise.spread.multiply, seed, alpha)

    def _more(self, count: int) -> tuple[Array, Array]:
        flipped = self._binomial(self._counts, self._flips, count)
        draws = ((flipped[:, 1] - flipped[:, 0]) / self._trials - self._drift) / np.sqrt(self.alpha)
        variances = self.covariance.diagonal
        return draws.T, (draws / np.where(variances > 0, variances, 1)).T

    def perturbed(self, response: Array, draw: int) -> Array:
        successes = (super().perturbed(response, draw) + self._drift) * self._trials
        return np.asarray(np.round(successes) / self._trials + 0.0)
