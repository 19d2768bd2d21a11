"""What a survey design decides, and the simplest one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.loss import Loss
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import difference_error
from spatialcp._families.base import Family
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._inputs.inputs import Inputs
from spatialcp._noise.noise import Noise
from spatialcp._scoring import Score, Scorer
from spatialcp._typing import Array


class Finished(NamedTuple):
    """An estimate with all that the surveys show, and its standard error."""

    estimate: Estimate
    error: float


class SurveyDesign:
    """One survey. Subclasses have several."""

    n_surveys = 1
    df = np.inf  # of the standard error
    features_change = False  # between a site's surveys

    def __init__(self, inputs: Inputs, family: Family) -> None:
        self.inputs = inputs
        self.family = family
        self.scorer = Scorer(
            response=inputs.response,
            trials=inputs.trials,
            among_trials=family.among_trials(inputs.response),
            weights=inputs.weights,
        )
        self.loss = Loss.over(inputs.test, self._weights(), len(inputs))

    def _weights(self) -> Array | None:
        return self.scorer.weights_over(self.inputs.test)

    def check(self, method: str) -> None:
        """Refuse a method that does not suit it."""

    def noise(self, fitter: MaternFitter) -> Noise:
        """What a new survey redraws. One survey cannot show that, so the arguments say."""
        return self.family.noise(fitter)

    def finish(self, estimate: Estimate, target: Target) -> Finished:
        of_means, error = self._finish(estimate, target)
        among_trials = float(self.loss.theta.diagonal @ self.scorer.among_trials)
        return Finished(replace(of_means, value=of_means.value + among_trials), error)

    def _finish(self, estimate: Estimate, target: Target) -> Finished:
        """For the rows' means, without the variance among their trials."""
        return Finished(estimate, self.family.standard_error(estimate, target))

    def difference_error(self, first: Estimate, second: Estimate, target: Target) -> float:
        return difference_error(first, second, target)

    def repeat_score(self, predictions: Array) -> tuple[Score, int]:
        """The fit's error on measurements that it never saw, and how many rows have one."""
        return Score(np.nan, np.nan), 0
