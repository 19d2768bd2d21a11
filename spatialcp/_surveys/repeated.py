"""What designs with several surveys share: the fresh noise is learnt from their changes.

Surveys differ in how noisy they are. Few of them cannot show by how much, so what they
do show is pooled with an allowance; docs/method.rst has the formulas.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spatialcp._covariance.drivers import LOCAL_MEAN
from spatialcp._covariance.matern import Matern, check_axes, with_even_nugget
from spatialcp._families.base import Family
from spatialcp._fitting.contrasts import Changes, changes_in, contrast_sample
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.fitter import FEWEST_ROWS, MaternFitter
from spatialcp._formula.design import joined
from spatialcp._inputs.measurements import Measurements
from spatialcp._linalg.operators import Operator
from spatialcp._noise.matern import MaternNoise
from spatialcp._noise.noise import DrawPlan, Noise
from spatialcp._noise.repeats import RepeatNoise
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._surveys.single import SurveyDesign
from spatialcp._typing import Array

ALLOWANCE_DF = 4  # surveys that the allowance counts for, so that a dozen outweigh it
# Real surveys redraw about half of the error of kriging, give or take a factor of e.
_USUALLY_FRESH = 0.5
_PRIOR_VARIANCE = 1.0
_WIDEST_GAP = 4.0  # in the logarithm; laboratory duplicates lie further off, and are believed
_GLM_STEPS = 12  # of at most 1 on the scale of the link; sites on a bound would never settle
_LEAST_MEAN = 1e-3  # of the overall mean: keeps those sites finite
_LEAST_DOUBT = 0.02  # the prior would then count for under 2%, which is not worth its fit


class RepeatedSurveys(SurveyDesign):
    argument: str  # that asks for this design
    draws: DrawPlan
    measured: Measurements
    takes_matern = False  # as the covariance of the changes
    how_sites_match = ""
    _surveys: Array | None = None  # each row's, if the rows are of several
    _doubt: float  # the variance of the logarithm of the fresh variance

    @abstractmethod
    def _total_of(self, fitter: MaternFitter) -> Callable[[Operator], Operator] | None:
        """What makes Cov(Y) of the fresh noise, unless the sites are too few."""

    def _survey_variance(self, expected: float, scores: Array, sizes: Array, df: int) -> float:
        """The variance of one survey's score: as expected, or more if the scores say so."""
        if df < 1:
            return expected
        deviations = scores - np.average(scores, weights=sizes)
        seen = float(np.average(deviations**2, weights=sizes)) * len(scores) / df
        return max((ALLOWANCE_DF * expected + df * seen) / (ALLOWANCE_DF + df), seen)

    def noise(self, fitter: MaternFitter) -> Noise:
        build = self._rescaled if self.family.has_own_variance else self._learnt
        noise, self._doubt = build(fitter)
        noise.kind = self.argument
        noise.draws = noise.draws or self.draws
        return noise

    def _rescaled(self, fitter: MaternFitter) -> tuple[Noise, float]:
        """The family keeps its pattern of variances and its draws, at the size that was seen."""
        rows = self.measured.rows
        weights = 1 / fitter.layout.nugget_shape
        of_unit = replace(self.measured, values=self.measured.values / fitter.effort[rows])
        changes = self._changes_in(replace(of_unit, weights=weights[rows]), fitter)
        if changes.of_features.size:
            changes = changes_in(_less_features(changes, self.family), np.empty((len(weights), 0)))
        noise = super().noise(fitter)
        assert isinstance(noise, RowwiseNoise)
        own = np.mean(weights * noise.spread.diagonal / fitter.effort**2)
        if not own:
            raise ValueError(
                f"{self.argument}= cannot be scaled to this response: every row's trials are all "
                "successes or all failures, so they act as one. Write I(successes > 0) ~ ..."
            )
        variance, doubt = _steadied(changes, fitter)
        noise.rescale(variance / own)
        return noise, doubt

    def _learnt(self, fitter: MaternFitter) -> tuple[Noise, float]:
        """A Matérn of the changes gives the pattern."""
        cov = fitter.settings.cov
        is_fitted = fitter.settings.fits_by_likelihood
        if not (is_fitted or (isinstance(cov, Matern) and self.takes_matern)):
            raise ValueError(
                f"{self.argument}= learns the covariance from the repeat surveys, but cov= is "
                "given too. Leave out one of them."
            )
        changes = self._changes_in(self.measured, fitter)
        fit = None
        variance = None
        doubt = 0.0
        if isinstance(cov, Matern):
            check_axes(cov, fitter.layout)
            matern = with_even_nugget(cov, fitter.fixed.get("nugget"))
        else:
            fit = self._fit_changes(fitter, changes)
            matern = fit.matern
            variance, doubt = _steadied(changes, fitter)
        layout = replace(fitter.layout_for(matern), groups=self._surveys)
        total_of = self._total_of(fitter)
        return RepeatNoise(matern, fit, layout, fitter.dense, changes, variance, total_of), doubt

    def _changes_in(self, measured: Measurements, fitter: MaternFitter) -> Changes:
        count = len(measured.values) - len(np.unique(measured.sites))
        learns = self.family.has_own_variance or fitter.settings.fits_by_likelihood
        if learns and count < FEWEST_ROWS:
            raise ValueError(
                f"{self.argument} has {count} repeat measurements in complete rows, too few to "
                f"learn from.{self.how_sites_match} Give at least {FEWEST_ROWS}, or leave it out."
            )
        return changes_in(measured, fitter.sample.design)

    def _fit_changes(self, fitter: MaternFitter, changes: Changes) -> MaternFit:
        measured = self.measured
        candidates = fitter.sample.candidates
        if changes.variance <= 1e-24 * np.mean(measured.values**2):
            raise ValueError(
                f"{self.argument}= shows no noise: the surveys differ by the formula's terms "
                "alone. Check that they were measured separately."
            )
        if not fitter.settings.has_variance_formula:
            levels = measured.site_means(measured.values[:, None])[: len(self.inputs), 0]
            candidates = candidates | {LOCAL_MEAN: levels}
        sample = contrast_sample(fitter.layout, measured, changes.of_features, candidates)
        return fitter.reml(sample, "none")


def _steadied(changes: Changes, fitter: MaternFitter) -> tuple[float, float]:
    """The variance seen, with its logarithm shrunk towards what is usual; and the doubt left."""
    if (doubt := changes.relative_variance) < _LEAST_DOUBT:
        return changes.variance, doubt
    usual = _USUALLY_FRESH * fitter.under(joined(fitter.inputs.designs)).left_out_error
    # Where nothing changed at all, the first change was still to come.
    seen = changes.variance or usual / np.count_nonzero(~np.isnan(changes.deviations))
    trust = 1 / (1 + doubt / _PRIOR_VARIANCE)
    gap = np.clip(np.log(usual / seen), -_WIDEST_GAP, _WIDEST_GAP)
    return float(seen * np.exp((1 - trust) * gap)), doubt * trust


def _less_features(changes: Changes, family: Family) -> Measurements:
    """Features act on the scale of the link, so fit a GLM with a level for each site.

    Its Pearson residuals are returned, each with the mean variance of its site.
    """
    measured = changes.measured
    features = changes.of_features
    values = measured.values
    least = _LEAST_MEAN * measured.values.mean()
    means = measured.site_means(values[:, None])[:, 0]
    linear = family.link(means + least * np.sign(values.mean() - means))
    for _ in range(_GLM_STEPS):
        means = family.mean(linear)
        variances = np.maximum(family.variance(means), _LEAST_MEAN * least)
        weighted = replace(measured, weights=measured.weights * variances)
        columns = np.column_stack([(values - means) / variances, features])
        levels = weighted.site_means(columns)
        within = np.sqrt(measured.weights * variances)[:, None] * (columns - levels)
        slopes = np.linalg.lstsq(within[:, 1:], within[:, 0])[0]
        linear += np.clip(levels[:, 0] + (features - levels[:, 1:]) @ slopes, -1, 1)
    kept = 1 - weighted.weights / np.bincount(measured.sites, weighted.weights)[measured.sites]
    usual = measured.site_means(variances[:, None])[:, 0] * (1 - 1 / measured.visits)
    return replace(measured, values=(values - means) * np.sqrt(usual / (variances * kept + 1e-300)))


def covariance_of(fit: MaternFit) -> Operator:
    """Of all the noise in its sample, lasting or not."""
    return MaternNoise(fit.matern, None, fit.whole_layout, fit.problem.options.dense).total
