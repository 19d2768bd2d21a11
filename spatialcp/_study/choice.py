"""Decide what the noise is: fit it, learn it from a repeat survey, or take it as given."""

import numpy as np

from spatialcp._covariance.family import Layout
from spatialcp._covariance.matern import Matern, record_of, with_known_nugget
from spatialcp._covariance.parameters import Parameters
from spatialcp._fitting.reml import Fit, Options, fit_reml, resume
from spatialcp._fitting.samples import Sample, contrast_sample, survey_sample
from spatialcp._fitting.variogram import fit_variogram
from spatialcp._inputs.gather import Inputs
from spatialcp._models.catalogue import Candidate
from spatialcp._models.workers import Job, Workload
from spatialcp._noise.field import IndependentNoise, RepeatNoise, SharedNoise
from spatialcp._noise.fresh import Noise
from spatialcp._noise.given import MatrixNoise
from spatialcp._progress import stage
from spatialcp._study.settings import Settings
from spatialcp._typing import Array

_FEWEST_ROWS = 10


def choose_noise(inputs: Inputs, settings: Settings, first: Candidate) -> Noise:
    """The variogram recipe takes the residuals of the `first` model."""
    with stage("Fitting the covariance", " steps", settings.progress):
        return _Choice(inputs, settings).noise(first)


class _Choice:
    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self.inputs, self.settings = inputs, settings
        self.fixed: Parameters = {"smoothness": settings.smoothness} if settings.smoothness else {}
        known, shape = inputs.nugget, np.ones(len(inputs))
        if known is not None:
            self.fixed["nugget"] = float(known.mean() if np.ptp(known) else known[0])
            shape = known / self.fixed["nugget"] if known.any() else shape
        points = inputs.sites.points if inputs.sites else np.empty((len(inputs), 0))
        self.layout = Layout(points, shape)

    def noise(self, first: Candidate) -> Noise:
        cov = self.settings.cov
        if self.inputs.repeats is not None:
            return self._from_repeats(self.inputs.repeats)
        if isinstance(cov, Matern):
            if self.fixed.get("nugget", cov.nugget) != cov.nugget:
                cov = with_known_nugget(cov, self.fixed["nugget"])
            can_resume = record_of(cov).optimum and self.inputs.sites
            return self._from_matern(cov, resume(cov, self._sample()) if can_resume else None)
        if not isinstance(cov, str):
            return self._from_matrices()
        self.inputs.needed_sites("fitting the covariance")
        if len(self.inputs) < _FEWEST_ROWS:
            raise ValueError(
                f"data has too few rows to fit a covariance: {len(self.inputs)} are complete. "
                f"Give at least {_FEWEST_ROWS}, or state the covariance with cov=."
            )
        if cov == "variogram":
            return self._from_matern(self._fit_variogram(first), None)
        fit = self._fit_reml(self._sample(), self.settings.trend)
        return self._from_matern(fit.matern, fit)

    def _fit_variogram(self, model: Candidate) -> Matern:
        response = self.inputs.response
        workload = Workload([model.learner()], response, np.arange(len(response)))
        residuals = response - workload.run(Job(0, "the data")).predictions
        residuals[np.abs(residuals) < 1e-12 * np.abs(response).max()] = 0
        return fit_variogram(self.layout.points, residuals, model.name, self.fixed)

    def _sample(self) -> Sample:
        """With several formulas, the trend has the columns of them all."""
        columns = {
            name: column
            for design in self.inputs.designs
            for name, column in zip(design.names, design.matrix.T, strict=True)
        }
        return survey_sample(
            self.layout, self.inputs.response, np.column_stack([*columns.values()])
        )

    def _fit_reml(self, sample: Sample, trend: str) -> Fit:
        return fit_reml(sample, Options(trend, self.settings.is_dense(len(sample)), self.fixed))

    def _from_matern(self, matern: Matern, fit: Fit | None) -> Noise:
        kind = SharedNoise if self.settings.shared else IndependentNoise
        dense = self.settings.is_dense(len(self.inputs))
        return kind(matern, fit, self.layout, self.inputs.response, dense)

    def _from_repeats(self, repeats: Array) -> Noise:
        if not (isinstance(self.settings.cov, str) and self.settings.cov == "reml"):
            raise ValueError(
                "replicate= learns the covariance from the repeat survey, but cov= is "
                "given too. Leave out one of them."
            )
        self.inputs.needed_sites("fitting the covariance")
        sample = contrast_sample(self.layout, self.inputs.response, repeats)
        if len(sample) < _FEWEST_ROWS:
            raise ValueError(
                f"replicate has {len(sample)} repeat measurements in complete rows, too few "
                f"to learn from. Give at least {_FEWEST_ROWS}, or use noise= instead."
            )

        def whole() -> Noise:
            return self._from_matern(
                self._fit_reml(self._sample(), self.settings.trend).matern, None
            )

        fit, dense = self._fit_reml(sample, "none"), self.settings.is_dense(len(self.inputs))
        return RepeatNoise(fit, self.layout, self.inputs.response, dense, whole)

    def _from_matrices(self) -> Noise:
        settings = self.settings
        if "nugget" in self.fixed:
            raise ValueError(
                "nugget= replaces a Matérn's nugget, but cov is a matrix. Put the "
                "measurement variance on the matrix's diagonal instead."
            )
        noise = MatrixNoise(settings.cov, self.inputs)
        says_shared = settings.noise_is_stated and settings.shared
        if says_shared and noise.kind != "joint" and noise.spread is noise.total:
            raise ValueError(
                f"noise={settings.noise!r}, but a single matrix does not say which part "
                "is shared. Give JointCovariance(y=..., cross=...) or a Matern, or use "
                "noise='independent'."
            )
        return noise
