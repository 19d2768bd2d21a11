"""Decide what the noise is: fit it, learn it from a repeat survey, or take it as given."""

from dataclasses import dataclass, replace

import numpy as np

from spatialcp._api.settings import NoiseSettings
from spatialcp._covariance.family import NUGGET, Layout
from spatialcp._covariance.forms import Operator
from spatialcp._covariance.influence import Influence
from spatialcp._covariance.matern import JointCovariance, Matern, with_record
from spatialcp._covariance.noise import MaternNoise, MatrixNoise, Noise
from spatialcp._covariance.reml import Fit, Options, fit_reml, resume
from spatialcp._covariance.samples import Sample, contrast_sample, survey_sample
from spatialcp._covariance.variogram import fit_variogram
from spatialcp._inputs.matrices import is_semidefinite, is_symmetric, read_matrix
from spatialcp._inputs.survey import Survey
from spatialcp._models.catalogue import Candidate
from spatialcp._models.workers import Job, Workload
from spatialcp._typing import Array

_FEWEST_ROWS = 10


@dataclass(frozen=True)
class NoiseModel:
    """`kind` is "shared", "independent", "replicate" or "joint"."""

    noise: Noise
    kind: str
    matern: Matern | None = None
    fit: Fit | None = None


class NoiseBuilder:
    def __init__(self, survey: Survey, settings: NoiseSettings) -> None:
        self.survey, self.settings = survey, settings
        known = survey.nugget
        self.nugget = None if known is None else float(known.mean() if np.ptp(known) else known[0])
        self.shape = (
            known / self.nugget if known is not None and self.nugget else np.ones(len(survey))
        )

    def build(self, first: Candidate) -> NoiseModel:
        survey, cov = self.survey, self.settings.cov
        if survey.repeats is not None:
            if not (isinstance(cov, str) and cov == "reml"):
                raise ValueError(
                    "replicate= learns the covariance from the repeat survey, but cov= is "
                    "given too. Leave out one of them."
                )
            return self._from_repeats(survey.repeats)
        if isinstance(cov, Matern):
            matern = self._with_known_nugget(cov)
            fit = resume(matern, self._sample()) if matern._fit and survey.sites else None
            return self._from_matern(matern, fit)
        if not isinstance(cov, str):
            return self._from_matrices()
        return self._from_matern(*self.fit(cov, first))

    def fit(self, method: str, model: Candidate) -> tuple[Matern, Fit | None]:
        survey = self.survey
        points = survey.points("fitting the covariance")
        if len(survey) < _FEWEST_ROWS:
            raise ValueError(
                f"data has too few rows to fit a covariance: {len(survey)} are complete. "
                f"Give at least {_FEWEST_ROWS}, or state the covariance with cov=."
            )
        if method == "reml":
            fit = self._fit_reml(self._sample(), self.settings.trend)
            return fit.matern, fit
        workload = Workload([model.learner()], survey.response, np.arange(len(survey)))
        residuals = survey.response - workload.run(Job(0, "the data")).predictions
        residuals[np.abs(residuals) < 1e-12 * np.abs(survey.response).max()] = 0
        smoothness = self.settings.smoothness
        return fit_variogram(points, residuals, model.name, smoothness, self.nugget), None

    def _layout(self) -> Layout:
        return Layout(self.survey.points("fitting the covariance"), self.shape)

    def _sample(self) -> Sample:
        """With several formulas, the trend has the columns of them all."""
        columns = {
            name: column
            for design in self.survey.designs
            for name, column in zip(design.names, design.matrix.T, strict=True)
        }
        design = np.column_stack(list(columns.values()))
        return survey_sample(self._layout(), self.survey.response, design)

    def _fit_reml(self, sample: Sample, trend: str) -> Fit:
        dense = self.settings.is_dense(len(sample))
        return fit_reml(sample, Options(trend, dense, self.settings.smoothness, self.nugget))

    def _with_known_nugget(self, matern: Matern) -> Matern:
        if self.nugget is None or self.nugget == matern.nugget:
            return matern
        changed, record = replace(matern, nugget=self.nugget), matern._fit
        if record is None:
            return changed
        free = np.arange(4) != NUGGET
        covariance = None if record.covariance is None else record.covariance * np.outer(free, free)
        at_bounds = tuple(bound for bound in record.at_bounds if bound[0] != "nugget")
        fixed = (*record.fixed, "nugget")
        return with_record(
            changed,
            replace(record, covariance=covariance, at_bounds=at_bounds, fixed=fixed, optimum=None),
        )

    def _noise(self, matern: Matern, fit: Fit | None, shared: bool) -> MaternNoise:
        survey = self.survey
        points = survey.sites.points if survey.sites else None
        influence = Influence(fit, points, survey.response) if fit and points is not None else None
        dense = self.settings.is_dense(len(survey))
        return MaternNoise(matern, points, self.shape, shared, dense, influence)

    def _from_matern(self, matern: Matern, fit: Fit | None) -> NoiseModel:
        shared = self.settings.shared
        kind = "shared" if shared else "independent"
        return NoiseModel(self._noise(matern, fit, shared), kind, matern, fit)

    def _from_repeats(self, repeats: Array) -> NoiseModel:
        sample = contrast_sample(self._layout(), self.survey.response, repeats)
        if len(sample) < _FEWEST_ROWS:
            raise ValueError(
                f"replicate has {len(sample)} repeat measurements in complete rows, too few "
                f"to learn from. Give at least {_FEWEST_ROWS}, or use noise= instead."
            )
        fit = self._fit_reml(sample, "none")
        noise = self._noise(fit.matern, fit, shared=False)
        noise.fit_total = self._fit_total
        return NoiseModel(noise, "replicate", fit.matern, fit)

    def _fit_total(self) -> Operator:
        matern = self._fit_reml(self._sample(), self.settings.trend).matern
        return self._noise(matern, None, shared=False).whole

    def _from_matrices(self) -> NoiseModel:
        survey, settings, cov = self.survey, self.settings, self.settings.cov
        if self.nugget is not None:
            raise ValueError(
                "nugget= replaces a Matérn's nugget, but cov is a matrix. Put the "
                "measurement variance on the matrix's diagonal instead."
            )

        def matrix(value: object, argument: str, symmetric: bool = True) -> Array:
            return read_matrix(value, argument, survey.table, survey.kept, symmetric)

        is_joint = isinstance(cov, JointCovariance)
        if not is_joint and np.ndim(cov) == 0:
            raise TypeError(
                f"cov={cov!r} is not a covariance. Give 'reml', 'variogram', a Matern, an "
                "n x n array or a JointCovariance."
            )
        total = matrix(cov.y, "cov.y") if is_joint else matrix(cov, "cov")
        if not total.any():
            raise ValueError("cov is all zeros. Give the covariance of the response's noise.")
        if not is_joint:
            noise = MatrixNoise(total, total, True, None)
            if settings.noise_is_stated and settings.shared and noise.spread is noise.total:
                raise ValueError(
                    f"noise={settings.noise!r}, but a single matrix does not say which part "
                    "is shared. Give JointCovariance(y=..., cross=...) or a Matern, or use "
                    "noise='independent'."
                )
            return NoiseModel(noise, "independent")
        star = total if cov.star is None else matrix(cov.star, "cov.star")
        fresh = total
        if cov.cross is not None:
            cross = matrix(cov.cross, "cov.cross", symmetric=False)
            if not is_semidefinite(np.block([[star, cross], [cross.T, total]])):
                raise ValueError(
                    "cov.cross is too large for cov.y and cov.star: the joint matrix is not "
                    "positive semi-definite. Check that cross is Cov(Y*, Y)."
                )
            fresh = total - cross
            fresh[np.abs(fresh) < 1e-13 * np.abs(total).max()] = 0
        is_covariance = is_symmetric(fresh) and is_semidefinite(fresh)
        excess = None if star is total else star - total
        return NoiseModel(MatrixNoise(total, fresh, is_covariance, excess), "joint")
