"""What designs with several surveys share: the fresh noise is learnt from their changes.

Surveys differ in how noisy they are. Few of them cannot show by how much, so what they
do show is pooled with an allowance; docs/method.rst has the formulas.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from spatialcp._covariance.drivers import LEVEL
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, check_axes, with_even_nugget
from spatialcp._fitting.contrasts import changing_columns, contrast_sample, deviations
from spatialcp._fitting.fit import Fit
from spatialcp._fitting.fitter import FEWEST_ROWS, Fitter
from spatialcp._inputs.repeats import Measurements
from spatialcp._linalg.operators import Operator
from spatialcp._noise.field import MaternNoise
from spatialcp._noise.fresh import DrawPlan, Noise
from spatialcp._noise.repeats import Changes, RepeatNoise
from spatialcp._surveys.single import SurveyDesign
from spatialcp._typing import Array

# The standard deviation of a survey's noise variance, as a share of its mean, is about this in
# real weather. It counts for a few surveys, so that a dozen outweigh it.
ALLOWANCE, ALLOWANCE_DF = 0.4, 4


class RepeatedSurveys(SurveyDesign):
    argument: str  # that asks for this design
    draws: DrawPlan
    measured: Measurements
    takes_matern = False  # as the covariance of the changes
    how_sites_match = ""

    @abstractmethod
    def _total_of(self, fitter: Fitter) -> Callable[[Operator], Operator] | None:
        """What makes Cov(Y) of the fresh noise, unless the sites are too few."""

    def _grouped(self, layout: Layout) -> Layout:
        return layout

    def noise(self, fitter: Fitter) -> Noise:
        cov, measured = fitter.settings.cov, self.measured
        if not (
            fitter.settings.fits_by_likelihood or (isinstance(cov, Matern) and self.takes_matern)
        ):
            raise ValueError(
                f"{self.argument}= learns the covariance from the repeat surveys, but cov= is "
                "given too. Leave out one of them."
            )
        of_features = changing_columns(measured, fitter.sample.design)
        changes, fit = Changes(measured, *deviations(measured, of_features)), None
        self.features_change = bool(of_features.size)
        if isinstance(cov, Matern):
            check_axes(cov, fitter.layout)
            matern = with_even_nugget(cov, fitter.fixed.get("nugget"))
        else:
            fit = self._fit_changes(fitter, changes, of_features)
            matern = fit.matern
        layout = self._grouped(fitter.layout_for(matern))
        noise = RepeatNoise(matern, fit, layout, fitter.dense, changes, self._total_of(fitter))
        noise.kind, noise.draws = self.argument, self.draws
        return noise

    def _fit_changes(self, fitter: Fitter, changes: Changes, of_features: Array) -> Fit:
        measured, candidates = self.measured, fitter.sample.candidates
        if not fitter.settings.has_variance_formula:
            levels = measured.site_means(measured.values[:, None])[: len(self.inputs), 0]
            candidates = candidates | {LEVEL: levels}
        sample = contrast_sample(fitter.layout, measured, of_features, candidates)
        if len(sample) < FEWEST_ROWS:
            raise ValueError(
                f"{self.argument} has {len(sample)} repeat measurements in complete rows, too few "
                f"to learn from.{self.how_sites_match} Give at least {FEWEST_ROWS}, or use noise= "
                "instead."
            )
        if changes.variance <= 1e-24 * np.mean(measured.values**2):
            raise ValueError(
                f"{self.argument}= shows no noise: the surveys differ by the formula's terms "
                "alone. Check that they were measured separately."
            )
        return fitter.reml(sample, "none")


def covariance_of(fit: Fit) -> Operator:
    """Of all the noise in its sample, lasting or not."""
    return MaternNoise(fit.matern, None, fit.whole_layout, fit.problem.options.dense).total


def survey_variance(expected: float, scores: Array, sizes: Array, df: int) -> float:
    """The variance of one survey's score: as expected, or more if the scores say so."""
    if df < 1:
        return expected
    deviations = scores - np.average(scores, weights=sizes)
    seen = float(np.average(deviations**2, weights=sizes)) * len(scores) / df
    return max((ALLOWANCE_DF * expected + df * seen) / (ALLOWANCE_DF + df), seen)
