"""Presences and trials, which are perturbed by redrawing, and judged by the Brier score."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._families.discrete import CERTAIN, DiscreteFamily
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._fitting.local_means import local_means_of
from spatialcp._formula.design import LeftSide, joined
from spatialcp._inputs.response import Response, one_column, refuse_rows, whole_counts
from spatialcp._kriging.moments import Expectation
from spatialcp._noise.noise import Noise
from spatialcp._noise.trials import (
    BinomialNoise,
)
from spatialcp._notices import counted, listed
from spatialcp._typing import Array


class Binomial(DiscreteFamily):
    name = "binomial"
    link_name = "logit"
    output = "share"
    classifies = True
    learns_drivers = False  # its variance is no log-linear function of the level
    allowance = 0.2  # a label's variance is bounded, and so differs less between surveys
    measure = "Brier"
    measure_in_words = "Brier score"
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

    def noise(self, fitter: MaternFitter, of_unit: Callable[[], Noise]) -> Noise:
        inputs = fitter.inputs
        levels = None
        per_unit = of_unit() if inputs.sites else None
        if inputs.trials.min() == 1:
            inputs.needed_sites("the variance of a single trial")
            levels = local_means_of(fitter.under(joined(inputs.designs)))
        return BinomialNoise(inputs.response, inputs.trials, per_unit, levels)

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        chances = np.clip(of_unit.mean, least, 1 - least)
        lasting = np.minimum(of_unit.lasting, self.variance(chances))
        return Expectation(chances, lasting, self.variance(chances) - lasting)

    def standard_error(self, estimate: Estimate, target: Target) -> float:
        """For one trial, (y - g)² less its expectation is (y - π)(1 - 2g): linear in the label."""
        noise = target.noise
        theta = target.loss.theta.diagonal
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

        labels = np.repeat([1, 0], len(response))
        chances = np.tile(predictions, 2)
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
    values = left.values[:, 0]
    levels = left.levels
    if levels is None:
        distinct = np.unique(values)
        if len(distinct) > 2 or (distinct % 1).any():
            remedy = "Give shares as cbind(successes, failures), and counts as I(count > 0)."
            need = "family='binomial' needs 0 or 1, or two labels"
            refuse_rows(left, ~np.isin(left.values, (0, 1)), labels, need, remedy)
        levels = [f"{value:.15g}" for value in distinct]
        values = values > distinct[0]
    if len(levels) > 2:
        raise ValueError(
            f"family='binomial' needs two labels, but {left.name} has {len(levels)}: "
            f"{listed(levels)}. Name the event, as in I({left.name} == {levels[0]!r}) ~ ..."
        )
    label = repr(levels[-1]) if left.levels and levels[-1] != "True" else levels[-1]
    event = f"{left.name} = {label}"
    return Response(values.astype(float), np.ones(len(values)), event, tuple(levels))
