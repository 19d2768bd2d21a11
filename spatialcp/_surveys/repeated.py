"""What designs with several surveys share: the fresh noise is learnt from their changes.

Surveys differ in how noisy they are. Few of them cannot show by how much, so what they
do show is pooled with an allowance; docs/method.rst has the formulas.
"""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from spatialcp._fitting.fitter import MaternFitter
from spatialcp._noise.noise import DrawPlan, Noise
from spatialcp._noise.repeats import Repeats
from spatialcp._surveys.single import SurveyDesign
from spatialcp._typing import Array

ALLOWANCE_DF = 4  # surveys that the allowance counts for, so that a dozen outweigh it


class RepeatedSurveys(SurveyDesign):
    draws: DrawPlan  # unless the family has a plan of its own

    @abstractmethod
    def _repeats(self) -> Repeats: ...

    def noise(self, fitter: MaternFitter) -> Noise:
        noise = self.family.repeat_noise(fitter, self._repeats())
        return replace(noise, draws=noise.draws or self.draws)


def survey_variance(expected: float, *, scores: Array, sizes: Array, df: int) -> float:
    """The variance of one survey's score: as expected, or more if the scores say so."""
    if df < 1:
        return expected
    deviations = scores - np.average(scores, weights=sizes)
    seen = float(np.average(deviations**2, weights=sizes)) * len(scores) / df
    pooled = (ALLOWANCE_DF * expected + df * seen) / (ALLOWANCE_DF + df)
    return max(pooled, seen)
