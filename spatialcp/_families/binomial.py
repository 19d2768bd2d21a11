"""Presences and trials, which are judged by the Brier score."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._families.base import Words
from spatialcp._families.events import read_events, read_trials
from spatialcp._families.linked import CERTAIN, LEAST_MEAN, LinkedFamily, matern_if_sited
from spatialcp._families.links import LOGIT
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._fitting.local_means import local_means_of
from spatialcp._formula.design import Design, LeftSide, joined
from spatialcp._inputs.response import Response, one_column
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.trees import tree_classifier
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._noise.trials import BinomialNoise
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.outlook import Predictions
from spatialcp._predictive.parametric import Probabilities
from spatialcp._predictive.response_scale import ResponseScale
from spatialcp._typing import Array


class Binomial(LinkedFamily):
    name = "binomial"
    link = LOGIT
    output = "share"
    highest = 1.0
    allowance = 0.2  # a label's variance is bounded, and so differs less between surveys
    words = Words(
        measure="Brier",
        measure_in_full="Brier score",
        noise="binomial: a new survey makes fresh trials, with the same chances",
        draws="redraws of the trials",
        variation="shares vary {:.2f} times as much as binomial",
        offset_takers="a GLM",
    )
    _learns_drivers = False  # its variance is no log-linear function of the mean

    def read(self, left: LeftSide, index: pd.Index) -> Response:
        if left.values.shape[1] == 2:
            return read_trials(left, index)
        one_column(left._replace(levels=None))
        return read_events(left, index)

    def statsmodels(self) -> Any:
        from statsmodels.genmod import families

        return families.Binomial()

    def is_degenerate(self, response: Array) -> bool:
        return not response.any() or bool((response == 1).all())

    def is_certain(self, means: Array) -> Array:
        return self.link.variance(means) < CERTAIN

    def noise(self, fitter: MaternFitter) -> RowwiseNoise:
        inputs = fitter.inputs
        on_rows = matern_if_sited(fitter)
        kriged = None
        if inputs.trials.min() == 1:
            inputs.needed_sites("the variance of a single trial")
            least = self.least_mean(inputs.response, fitter.effort)
            kriged = local_means_of(fitter.under(joined(inputs.designs))).clip(least, 1 - least)
        return BinomialNoise.of(inputs.response, inputs.trials, on_rows, kriged)

    def tree(self, name: str, design: Design, response: Array) -> Any:
        return tree_classifier(name)

    def uses_as_classifier(self, model: Any, name: str, is_classifier: bool) -> bool:
        gives_probabilities = hasattr(model, "predict_proba")
        if is_classifier and not gives_probabilities:
            raise TypeError(
                f"model={name} has no predict_proba, which the Brier score needs. Wrap it in "
                "scikit-learn's CalibratedClassifierCV."
            )
        return gives_probabilities

    def among_trials(self, response: Array) -> Array:
        return self.link.variance(response)

    def standard_error(self, estimate: Estimate, target: Target) -> float:
        """For one trial, (y - g)² less its expectation is (y - π)(1 - 2g): linear in the label."""
        noise = target.noise
        assert isinstance(noise, BinomialNoise)
        followed = np.clip(estimate.penalty / (target.fresh_variance or np.inf), 0, 1)
        predictions = noise.response - estimate.residuals
        without_own = predictions - followed * (noise.response - noise.probabilities)
        variance = (target.loss.theta.diagonal * (1 - 2 * without_own)) ** 2 @ noise.spread.diagonal
        variance += 4 * max(estimate.jacobian.squared_trace(), 0)
        variance += estimate.monte_carlo_variance
        return float(np.sqrt(variance))

    def metrics(
        self, response: Array, predictions: Array, weights: Array, folds: Array
    ) -> dict[str, float]:
        """A row stands for its trials, so a share is a weighted event and a weighted non-event."""
        from sklearn.metrics import log_loss

        labels = np.repeat([1, 0], len(response))
        probabilities = np.tile(predictions, 2)
        weights = np.concatenate([weights * response, weights * (1 - response)])
        return {
            "mae": np.average(np.abs(labels - probabilities), weights=weights),
            "log_loss": log_loss(labels, probabilities.clip(0, 1), sample_weight=weights),
            "auc": _auc_within_folds(labels, probabilities, weights, np.tile(folds, 2)),
        }

    def note(self, has_single_trials: bool) -> str:
        if has_single_trials:
            return "The estimate is approximate: a row's chance is judged from its neighbours."
        return "Each trial counts once."

    def least_mean(self, response: Array, effort: Array) -> float:
        return float(min(LEAST_MEAN, response.mean() / 4, (1 - response.mean()) / 4))

    def _count_events(self, of_unit: Array) -> int:
        """Of the rarer kind."""
        return int(min(np.count_nonzero(of_unit), np.count_nonzero(of_unit < 1)))

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        probabilities = np.clip(of_unit.mean, least, 1 - least)
        variances = self.link.variance(probabilities)
        lasting = np.minimum(of_unit.lasting, variances)
        return Expectation(mean=probabilities, lasting=lasting, nugget=variances - lasting)

    def at_offsets(self, on_map: Expectation, offsets: Array, surveyed: Array) -> Expectation:
        """Probabilities were kriged at the survey's mean offset, and the map may have another."""
        link = self.link
        change = offsets.mean() - np.log(surveyed).mean()
        probabilities = link.mean(link.linear(on_map.mean) + change)
        factors = link.variance(probabilities) / link.variance(on_map.mean)
        return on_map.scaled(factors)._replace(mean=probabilities)

    def forecast(self, predictions: Predictions, scale: ResponseScale) -> Forecast:
        return Probabilities(predictions, scale)


def _auc_within_folds(labels: Array, probabilities: Array, weights: Array, folds: Array) -> float:
    """Over the pairs of an event and a non-event that one fit predicted.

    Across folds, a fit that lacks many events predicts fewer, and so seems to rank them last.
    """
    from sklearn.metrics import roc_auc_score

    events = np.bincount(folds, weights * labels)
    pairs = events * np.bincount(folds, weights * (1 - labels))
    if not pairs.any():
        return np.nan
    scores = np.zeros(len(pairs))
    for fold in np.flatnonzero(pairs):
        rows = folds == fold
        scores[fold] = roc_auc_score(labels[rows], probabilities[rows], sample_weight=weights[rows])
    return float(np.average(scores, weights=pairs))
