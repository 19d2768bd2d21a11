"""Counts and presences. Given the lasting field, their rows are independent.

The Matérn here is that of the response per unit of effort, or per trial.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from spatialcp._covariance.matern import Matern, record_of
from spatialcp._fitting.levels import levels_of
from spatialcp._fitting.reml import fit_reml
from spatialcp._geometry import site_numbers
from spatialcp._linalg.operators import Diagonal, Operator, densified
from spatialcp._noise.fresh import Noise
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array, Matrix

_REDRAWN_PER_ALPHA = 4  # redrawing keeps the labels' distribution, so it can afford more
_LEAST_CHANCE = 0.01
_USUAL_SHARE, _SHARE_POWER, _SHARE_SD = 0.92, 0.25, 0.05
_LEAST_DISPERSION, _FEWEST_ERRORS_OVER = 1.2, 2.5


class DiscreteNoise(Noise):
    """`per_unit` has the Matérn, if there are sites. The response is `units` times its values."""

    shared_fraction = 1.0

    def __init__(self, variances: Array, per_unit: Noise | None, units: Array) -> None:
        self._variances, self._per_unit, self.units = Diagonal(variances), per_unit, units
        if per_unit is not None:
            self.matern, self.fit, self.layout = per_unit.matern, per_unit.fit, per_unit.layout
            self.nuggets, self.fit_under = per_unit.nuggets, per_unit.fit_under

    @property
    def spread(self) -> Operator:
        return self._variances

    @property
    def total(self) -> Operator:
        return _FieldPlusFresh(self)

    def field(self, columns: Array) -> Array:
        """The product of the field's covariance, on the scale of one unit."""
        parts = self._per_unit.parts(columns) if self._per_unit else None
        return densified(parts[1]) if parts else 0 * columns

    @cached_property
    def dispersion(self) -> float:
        """The nugget over the family's own variance, if it is clearly more; otherwise 1."""
        if self.matern is None or self.nuggets is None or not self.matern.nugget:
            return 1.0
        rows = self._tells_dispersion()
        expected = self._variances.diagonal[rows] / self.units[rows] ** 2
        if not expected.any():
            return 1.0
        assert self.layout is not None
        weights = 1 / self.layout.nugget_shape[rows]
        ratio = weights @ self.nuggets[rows] / (weights @ expected)
        return self._confirmed(ratio) if _is_clearly_over(ratio, self.matern) else 1.0

    def _confirmed(self, dispersion: float) -> float:
        return dispersion

    def _tells_dispersion(self) -> Array:
        return np.ones(len(self.units), dtype=bool)

    @abstractmethod
    def new_measurement(
        self, means: Array, lasting: Array, effort: Array
    ) -> tuple[Array, Array, Array]:
        """Its mean, lasting variance and fresh variance, from what is kriged for one unit."""

    @abstractmethod
    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations: ...


def _is_clearly_over(ratio: float, matern: Matern) -> bool:
    if ratio <= _LEAST_DISPERSION:
        return False
    error = record_of(matern).errors.get("nugget", 0.0) / matern.nugget
    return bool(np.log(ratio) > _FEWEST_ERRORS_OVER * error)


class _FieldPlusFresh(Operator):
    def __init__(self, noise: DiscreteNoise) -> None:
        self._noise = noise

    @property
    def diagonal(self) -> Array:
        noise = self._noise
        sill = noise.matern.sill if noise.matern else 0.0
        return np.asarray(noise.dispersion * noise.spread.diagonal + sill * noise.units**2)

    def multiply(self, columns: Matrix) -> Array:
        noise, columns, units = self._noise, densified(columns), self._noise.units[:, None]
        fresh = noise.dispersion * noise.spread.multiply(columns)
        return np.asarray(fresh + units * noise.field(units * columns))

    @property
    def factorised(self) -> Diagonal:
        return Diagonal(self.diagonal)


class PoissonNoise(DiscreteNoise):
    """A count is an unbiased estimate of its own variance."""

    kind = "poisson"

    def _confirmed(self, dispersion: float) -> float:
        """Effects that multiply look like noise on the raw scale, so the log scale must agree."""
        if self.fit is None:
            return dispersion
        counts, problem = self._variances.diagonal, self.fit.problem
        plausible = np.maximum(np.add.outer([-1.5, 1.5], np.sqrt(counts)), 0.3) ** 2
        expected = _variance_of_log(np.clip(self.units * levels_of(self.fit), *plausible))
        layout = replace(problem.whole.layout, nugget_shape=expected / expected.mean())
        sample = replace(problem.whole, values=np.log((counts + 0.5) / self.units), layout=layout)
        matern = fit_reml(sample, replace(problem.options, drivers="never", precise=False)).matern
        ratio = matern.nugget / expected.mean()
        return min(ratio, dispersion) if _is_clearly_over(ratio, matern) else 1.0

    def new_measurement(
        self, means: Array, lasting: Array, effort: Array
    ) -> tuple[Array, Array, Array]:
        least = _LEAST_CHANCE * self._variances.diagonal.sum() / self.units.sum()
        counts = effort * np.maximum(means, least)
        return counts, effort**2 * lasting, self.dispersion * counts

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        return _Thinnings(self._variances, seed, alpha)


def _variance_of_log(means: Array) -> Array:
    """Of log(Y + 1/2), for Poisson counts."""
    grid, counts = np.geomspace(0.05, 50, 40)[:, None], np.arange(150)
    chances, logs = np.exp(counts * np.log(grid) - grid - gammaln(counts + 1)), np.log(counts + 0.5)
    times_mean = grid[:, 0] * (chances @ logs**2 - (chances @ logs) ** 2)
    return np.asarray(np.interp(means, grid[:, 0], times_mean) / means)


class _Thinnings(Perturbations):
    """Each individual is lost with chance α / (1 + α); scaled back, the rest are Y + √α ω.

    Oliveira, Lei & Tibshirani (2022), arXiv:2212.01943.
    """

    def __init__(self, counts: Diagonal, seed: int, alpha: float) -> None:
        super().__init__(counts, None, seed, alpha)
        self.scale_back = 1 + alpha

    def _more(self, count: int) -> tuple[Array, Array]:
        counts = self.covariance.diagonal
        kept = self._binomial(counts.astype(int), 1 / self.scale_back, count)
        draws = (self.scale_back * kept - counts) / np.sqrt(self.alpha)
        return draws.T, (draws / np.maximum(counts, 1)).T

    def perturbed(self, response: Array, draw: int) -> Array:
        return np.asarray(np.round(super().perturbed(response, draw) / self.scale_back) + 0.0)


class BinomialNoise(DiscreteNoise):
    """Several trials show their own variance. One cannot, so its chance is kriged from the rest."""

    kind = "binomial"

    def __init__(
        self, shares: Array, trials: Array, per_unit: Noise | None, levels: Array | None
    ) -> None:
        """`levels` are the shares kriged from the other rows, needed if any has one trial."""
        self.shares, self.trials, self.chances = shares, trials, shares.copy()
        variances, self.single = shares * (1 - shares) / np.maximum(trials - 1, 1), trials == 1
        self._least = least = min(_LEAST_CHANCE, shares.mean() / 4, (1 - shares.mean()) / 4)
        if levels is not None:
            assert per_unit is not None
            self.chances[self.single] = chances = np.clip(levels[self.single], least, 1 - least)
            pattern = chances * (1 - chances)
            size = _mean_variance(shares[self.single], chances, per_unit, self.single)
            variances[self.single] = np.minimum(pattern * size / pattern.mean(), 0.25)
        super().__init__(variances, per_unit, np.ones(len(shares)))

    def _tells_dispersion(self) -> Array:
        return ~self.single

    def new_measurement(
        self, means: Array, lasting: Array, effort: Array
    ) -> tuple[Array, Array, Array]:
        chances = np.clip(means, self._least, 1 - self._least)
        whole = chances * (1 - chances)
        return chances, np.minimum(lasting, whole), np.maximum(whole - lasting, 0)

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        return _Redraws(self, seed, min(_REDRAWN_PER_ALPHA * alpha, 1.0))


def _mean_variance(labels: Array, chances: Array, per_unit: Noise, rows: Array) -> float:
    """Of single trials: the nugget, which is some share of the error of the kriged chances.

    Labels say little about that share, so it is pooled with what logistic fields usually have.
    """
    assert per_unit.matern is not None
    assert per_unit.nuggets is not None
    assert per_unit.layout is not None
    nugget, record = float(per_unit.nuggets[rows].mean()), record_of(per_unit.matern)
    if not (record.method and labels.var()):
        return nugget
    most = float(np.mean((labels - chances) ** 2))
    usual = _USUAL_SHARE * min(most / labels.var(), 1) ** _SHARE_POWER
    share = min(nugget / most, 1)
    alone = np.mean(np.bincount(site_numbers(per_unit.layout.points)) == 1)
    # A few close pairs that happen to agree can put the nugget near zero, with confidence.
    doubt = max((record.errors.get("nugget", 0.0) / most) ** 2 - 2 * share**2 / len(labels), 0)
    doubt += alone * (_SHARE_SD**2 + max(0.75 - share, 0) ** 2)
    return float(most * (usual + (share - usual) * _SHARE_SD**2 / (_SHARE_SD**2 + doubt)))


class _Redraws(Perturbations):
    """Each trial is drawn again with chance α, which shows how the fit follows it (Efron 2004)."""

    are_scored = False

    def __init__(self, noise: BinomialNoise, seed: int, alpha: float) -> None:
        self._trials, shares = noise.trials, noise.shares
        self._counts = np.round([shares * self._trials, (1 - shares) * self._trials]).astype(int)
        self._flips = alpha * np.array([1 - noise.chances, noise.chances])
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
