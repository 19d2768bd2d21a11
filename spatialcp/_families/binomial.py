"""Presences and trials, which are perturbed by redrawing, and judged by the Brier score."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from spatialcp._covariance import record_of
from spatialcp._estimators import Estimate, Target
from spatialcp._families.discrete import CERTAIN, LEAST_MEAN, DiscreteFamily, DiscreteNoise
from spatialcp._fitting import Expectation, Fitter, levels_of
from spatialcp._geometry import site_numbers
from spatialcp._inputs import joined
from spatialcp._inputs.response import LeftSide, Response, one_column, refuse_rows, whole_counts
from spatialcp._linalg import Diagonal
from spatialcp._noise import DrawPlan, MaternNoise, Noise, Perturbations
from spatialcp._notices import counted, listed
from spatialcp._typing import Array

_REDRAWN_PER_ALPHA = 4  # redrawing keeps the labels' distribution, so it can afford more
# The nugget's share in the Brier score of kriging, as simulated logistic fields have it.
_USUAL_SHARE, _SHARE_POWER, _SHARE_SD = 0.92, 0.25, 0.05
_LEAST_CREDIBLE_SHARE = 0.75  # a few close pairs that agree by chance give less, with confidence


class Binomial(DiscreteFamily):
    name, link_name, output, classifies = "binomial", "logit", "share", True
    learns_drivers = False  # its variance is no log-linear function of the level
    allowance = 0.2  # a label's variance is bounded, and so differs less between surveys
    measure, measure_in_words = "Brier", "Brier score"
    noise_in_words = "binomial: a new survey makes fresh trials, with the same chances"
    draws_in_words = "redraws of the trials"
    variation_in_words = "shares vary {:.2f} times as much as binomial"
    offset_takers = "a GLM"

    def read(self, left: LeftSide, labels: pd.Index) -> Response:
        if left.values.shape[1] == 2:
            return _of_trials(left, labels)
        one_column(left._replace(levels=None))
        return _of_labels(left, labels)

    def link(self, means: Any) -> Array:
        return np.asarray(logit(means))

    def mean(self, linear: Array) -> Array:
        return np.asarray(expit(linear))

    def variance(self, means: Array) -> Array:
        return means * (1 - means)

    def among_trials(self, response: Array) -> Array:
        return self.variance(response)

    def is_degenerate(self, response: Array) -> bool:
        return not response.any() or bool((response == 1).all())

    def is_certain(self, means: Array) -> Array:
        return self.variance(means) < CERTAIN

    def noise(self, fitter: Fitter, of_unit: Callable[[], Noise]) -> Noise:
        inputs, levels = fitter.inputs, None
        per_unit = of_unit() if inputs.sites else None
        if inputs.trials.min() == 1:
            inputs.needed_sites("the variance of a single trial")
            levels = levels_of(fitter.under(joined(inputs.designs)))
        return BinomialNoise(inputs.response, inputs.trials, per_unit, levels)

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        chances = np.clip(of_unit.mean, least, 1 - least)
        lasting = np.minimum(of_unit.lasting, self.variance(chances))
        return Expectation(chances, lasting, self.variance(chances) - lasting)

    def standard_error(self, estimate: Estimate, target: Target) -> float:
        """For one trial, (y - g)² less its expectation is (y - π)(1 - 2g): linear in the label."""
        noise, theta = target.noise, target.loss.theta.diagonal
        assert isinstance(noise, BinomialNoise)
        followed = np.clip(estimate.penalty / (target.fresh_variance or np.inf), 0, 1)
        without_own = noise.shares - estimate.residuals - followed * (noise.shares - noise.chances)
        variance = (theta * (1 - 2 * without_own)) ** 2 @ noise.spread.diagonal
        variance += 4 * max(estimate.jacobian.squared_trace(), 0)
        variance += estimate.monte_carlo_variance
        return float(np.sqrt(variance))

    def metrics(self, response: Array, predictions: Array, weights: Array) -> dict[str, float]:
        """A row stands for its trials, so a share is a weighted event and a weighted non-event."""
        from sklearn.metrics import log_loss, roc_auc_score

        labels, chances = np.repeat([1, 0], len(response)), np.tile(predictions, 2)
        weights = np.concatenate([weights * response, weights * (1 - response)])
        has_both = np.bincount(labels, weights).all()
        return {
            "mae": np.average(np.abs(labels - chances), weights=weights),
            "log_loss": log_loss(labels, chances.clip(0, 1), sample_weight=weights),
            "auc": roc_auc_score(labels, chances, sample_weight=weights) if has_both else np.nan,
        }

    def note(self, has_single_trials: bool) -> str:
        if has_single_trials:
            return "The estimate is approximate: a row's chance is judged from its neighbours."
        return "Each trial counts once."


def _of_trials(left: LeftSide, labels: pd.Index) -> Response:
    counts = whole_counts(left, labels, "binomial", "Write cbind(successes, trials - successes).")
    trials = counts.sum(axis=1)
    if not trials.all():
        raise ValueError(
            f"{left.name} has no trials in {counted((trials == 0).sum(), 'row')} (index "
            f"{listed(labels[trials == 0])}), so nothing was observed there. Remove them."
        )
    return Response(counts[:, 0] / trials, trials, f"a success, the first column of {left.name}")


def _of_labels(left: LeftSide, labels: pd.Index) -> Response:
    values, levels = left.values[:, 0], left.levels
    if levels is None:
        distinct = np.unique(values)
        if len(distinct) > 2 or (distinct % 1).any():
            remedy = "Give shares as cbind(successes, failures), and counts as I(count > 0)."
            need = "family='binomial' needs 0 or 1, or two labels"
            refuse_rows(left, ~np.isin(left.values, (0, 1)), labels, need, remedy)
        levels, values = [f"{value:.15g}" for value in distinct], values > distinct[0]
    if len(levels) > 2:
        raise ValueError(
            f"family='binomial' needs two labels, but {left.name} has {len(levels)}: "
            f"{listed(levels)}. Name the event, as in I({left.name} == {levels[0]!r}) ~ ..."
        )
    label = repr(levels[-1]) if left.levels and levels[-1] != "True" else levels[-1]
    event = f"{left.name} = {label}"
    return Response(values.astype(float), np.ones(len(values)), event, tuple(levels))


class BinomialNoise(DiscreteNoise):
    """Several trials show their own variance. One cannot, so its chance is kriged from the rest."""

    kind = Binomial.name
    draws = DrawPlan(12, 1 / 2)  # a label's own variance dwarfs that of the draws

    def __init__(
        self, shares: Array, trials: Array, per_unit: Noise | None, levels: Array | None
    ) -> None:
        """`levels` are the shares kriged from the other rows, needed if any has one trial."""
        self.shares, self.trials, self.chances = shares, trials, shares.copy()
        variances, self.single = shares * (1 - shares) / np.maximum(trials - 1, 1), trials == 1
        self.least_mean = least = min(LEAST_MEAN, shares.mean() / 4, (1 - shares.mean()) / 4)
        if levels is not None:
            assert isinstance(per_unit, MaternNoise)
            self.chances[self.single] = chances = np.clip(levels[self.single], least, 1 - least)
            pattern = chances * (1 - chances)
            size = _mean_variance(shares[self.single], chances, per_unit, self.single)
            variances[self.single] = np.minimum(pattern * size / pattern.mean(), 0.25)
        super().__init__(shares, variances, per_unit, np.ones(len(shares)))
        self._tells_dispersion = ~self.single

    def white_share(self, weights: Array, trials: Array, to_link: float) -> Array:
        """A trial's variance holds the field's too."""
        sill = self.matern.sill if self.matern else 0.0
        return np.asarray(np.maximum(max(self.white, 1) - to_link * sill * weights / trials**2, 0))

    def perturbations(self, seed: int, alpha: float, all_noise: bool = False) -> Perturbations:
        return _Redraws(self, seed, min(_REDRAWN_PER_ALPHA * alpha, 1.0))


def _mean_variance(labels: Array, chances: Array, per_unit: MaternNoise, rows: Array) -> float:
    """Of single trials: the nugget, which is some share of the error of the kriged chances.

    Labels say little about that share, so it is pooled with what logistic fields usually have.
    """
    nugget, record = float(per_unit.nuggets[rows].mean()), record_of(per_unit.matern)
    if not (record.method and labels.var()):
        return nugget
    most = float(np.mean((labels - chances) ** 2))
    usual = _USUAL_SHARE * min(most / labels.var(), 1) ** _SHARE_POWER
    share = min(nugget / most, 1)
    alone = np.mean(np.bincount(site_numbers(per_unit.layout.points)) == 1)
    doubt = max((record.errors.get("nugget", 0.0) / most) ** 2 - 2 * share**2 / len(labels), 0)
    doubt += alone * (_SHARE_SD**2 + max(_LEAST_CREDIBLE_SHARE - share, 0) ** 2)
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
