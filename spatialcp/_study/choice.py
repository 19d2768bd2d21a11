"""Decide what the noise is: fit it, learn it from a repeat survey, or take it as given."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from spatialcp._covariance.drivers import LEVEL
from spatialcp._covariance.layout import Layout, layout_of
from spatialcp._covariance.matern import (
    Matern,
    check_axes,
    parameters_of,
    record_of,
    with_even_nugget,
)
from spatialcp._covariance.parameters import Parameters
from spatialcp._fitting.contrasts import changing_columns, contrast_sample, deviations
from spatialcp._fitting.fit import Fit
from spatialcp._fitting.levels import driver_values, levels_of
from spatialcp._fitting.problem import Options
from spatialcp._fitting.reml import fit_reml, resume
from spatialcp._fitting.samples import Sample, survey_sample
from spatialcp._fitting.variogram import fit_variogram
from spatialcp._inputs.formula import Design, joined
from spatialcp._inputs.gather import Inputs
from spatialcp._inputs.repeats import Measurements
from spatialcp._inputs.sites import Sites
from spatialcp._linalg.operators import Operator
from spatialcp._models.catalogue import Candidate
from spatialcp._models.workers import Job, Workload
from spatialcp._noise.discrete import BinomialNoise, PoissonNoise
from spatialcp._noise.field import IndependentNoise, SharedNoise
from spatialcp._noise.fresh import Noise
from spatialcp._noise.given import MatrixNoise
from spatialcp._noise.repeats import Changes, LongTableNoise, RepeatNoise
from spatialcp._notices import Notices, listed
from spatialcp._progress import stage
from spatialcp._study.settings import Settings
from spatialcp._typing import Array

_FEWEST_ROWS = 10


def choose_noise(inputs: Inputs, settings: Settings, first: Candidate, notices: Notices) -> Noise:
    """The variogram recipe takes the residuals of the `first` model."""
    with stage("Fitting the covariance", " steps", settings.progress):
        choice = _Choice(inputs, settings, notices, first.design)
        noise = choice.noise(first) if inputs.sites or inputs.family == "gaussian" else None
        if noise and noise.matern and inputs.sites:
            noise.fit_under = partial(choice.fit_under, noise)
        if inputs.family == "poisson":
            return PoissonNoise(inputs.response, noise, choice.effort)
        if inputs.trials is not None:
            return BinomialNoise(inputs.response, inputs.trials, noise, _levels(inputs, noise))
    assert noise is not None
    return noise


def _levels(inputs: Inputs, noise: Noise | None) -> Array | None:
    """Each share kriged from the other rows, if there are single trials that need it."""
    if inputs.trials is None or inputs.trials.min() > 1:
        return None
    inputs.needed_sites("the variance of a single trial")
    assert noise is not None
    assert noise.fit_under is not None
    return levels_of(noise.fit_under(joined(inputs.designs)))


class _Choice:
    def __init__(self, inputs: Inputs, settings: Settings, notices: Notices, first: Design) -> None:
        self.inputs, self.settings, self.notices = inputs, settings, notices
        self.dense = settings.is_dense(len(inputs))
        self.fixed: Parameters = {"smoothness": settings.smoothness} if settings.smoothness else {}
        known, shape = inputs.nugget, np.ones(len(inputs))
        with_offsets = [d for d in (*inputs.designs, first) if d.offset is not None]
        self.effort = (
            with_offsets[0].effort if with_offsets and inputs.family == "poisson" else shape
        )
        if inputs.family != "gaussian":
            shape = 1 / (self.effort if inputs.trials is None else inputs.trials)
            shape = shape / shape.mean()
        if known is not None:
            if settings.has_variance_formula:
                raise ValueError(
                    f"variance={settings.variance!r} asks for the nugget to be learnt, but "
                    "nugget= gives it. Leave out one of them."
                )
            self.fixed["nugget"] = float(known.mean() if np.ptp(known) else known[0])
            shape = known / self.fixed["nugget"] if known.any() else shape
        self.layout = layout_of(inputs.sites, shape)
        self._fits: dict[tuple[str, ...], Fit] = {}

    def noise(self, first: Candidate) -> Noise:
        cov = self.settings.cov
        if self.inputs.repeats is not None:
            self.inputs.needed_sites("fitting the covariance")
        if self.inputs.measured is not None:
            return self._from_repeats(self.inputs.measured)
        if isinstance(cov, Matern):
            return self._from_given(cov)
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
        fit = self._fit_reml(self._sample, self.settings.trend)
        return self._from_matern(fit.matern, fit)

    def _fit_variogram(self, model: Candidate) -> Matern:
        response = self.inputs.response
        workload = Workload([model.learner()], response, np.arange(len(response)))
        residuals = response - workload.run(Job(0, "the data")).predictions
        residuals[np.abs(residuals) < 1e-12 * np.abs(response).max()] = 0
        points = self.layout.points @ self.layout.stretch({"range": 1.0})
        return fit_variogram(points, residuals, model.name, self.fixed)

    @cached_property
    def _sample(self) -> Sample:
        """With several formulas, the trend has the columns of them all."""
        return self._sample_under(joined(self.inputs.designs))

    def _sample_under(self, design: Design) -> Sample:
        candidates = (self.inputs.variance or design).columns
        return survey_sample(
            self.layout, self.inputs.response / self.effort, design.matrix, candidates
        )

    def fit_under(self, noise: Noise, design: Design) -> Fit:
        """The call's own fit if that has the design; else a new one, of the trend at least."""
        inputs, key = self.inputs, tuple(design.names)
        if key in self._fits:
            return self._fits[key]
        if noise.fit and not inputs.measured and design.names == joined(inputs.designs).names:
            fit = noise.fit
        elif self.settings.fits_by_likelihood or inputs.measured:
            fit = self._fit_reml(self._sample_under(design), self.settings.trend)
        else:
            assert noise.matern is not None
            assert noise.nuggets is not None
            mean = noise.nuggets.mean()
            fixed = parameters_of(with_even_nugget(noise.matern, mean))
            layout = replace(
                self.layout, nugget_shape=noise.nuggets / mean if mean else self.layout.nugget_shape
            )
            options = Options(
                self.settings.trend, self.dense, fixed, third_range="third_range" in fixed
            )
            fit = fit_reml(replace(self._sample_under(design), layout=layout), options)
        return self._fits.setdefault(key, fit)

    def _fit_reml(self, sample: Sample, trend: str, fixed: Parameters | None = None) -> Fit:
        settings, fixed = self.settings, self.fixed if fixed is None else fixed
        automatic = "never" if settings.trend == "linear" else "if shown"
        direction = {"auto": automatic, True: "always", False: "never"}[settings.anisotropy]
        drivers = {"auto": automatic, "constant": "never"}.get(settings.variance, "always")
        if settings.family == "binomial" and settings.variance == "auto":
            drivers = "never"  # its variance is no log-linear function of the level
        if direction == "always" and self.layout.compass is None:
            raise ValueError("anisotropy=True, but coords has one axis. Give east and north.")
        options = Options(
            trend,
            settings.is_dense(len(sample)),
            fixed,
            direction,
            "never" if "nugget" in fixed else drivers,
            third_range=bool(settings.anisotropy),
        )
        return fit_reml(sample, options)

    def _from_given(self, matern: Matern) -> Noise:
        if self.inputs.sites:
            check_axes(matern, self.layout)
        known, drivers = self.fixed.get("nugget"), record_of(matern).drivers
        is_even = known is not None or self.settings.variance == "constant"
        if known not in (None, matern.nugget) or (drivers and is_even):
            matern = with_even_nugget(matern, known)
        elif drivers and (values := driver_values(matern, self._sample, self.dense)) is not None:
            return self._from_matern(matern, resume(matern, self._sample), values)
        elif drivers:
            self.notices.warn(
                f"The nugget of cov varies with {listed(d.column for d in drivers)}, which this "
                "call lacks, so its mean is used in every row. Give the terms and the variance= "
                "that it was fitted with, or fit it again."
            )
            matern = with_even_nugget(matern)
        can_resume = record_of(matern).optimum and self.inputs.sites
        return self._from_matern(matern, resume(matern, self._sample) if can_resume else None)

    def _from_matern(
        self, matern: Matern, fit: Fit | None, drivers: dict[str, Array] | None = None
    ) -> Noise:
        kind = SharedNoise if self.settings.shared else IndependentNoise
        return kind(matern, fit, self._layout_for(matern, drivers), self.dense)

    def _layout_for(self, matern: Matern, drivers: dict[str, Array] | None = None) -> Layout:
        sites = self.inputs.sites
        if sites and sites.has_third and matern.sill and not matern.third_range:
            self._check_one_unit(sites)
        return replace(self.layout, drivers=drivers or record_of(matern).driver_values)

    def _check_one_unit(self, sites: Sites) -> None:
        if sites.count < 2 or not np.ptp(sites.values[:, 2]):
            return
        problem = f"The covariance has no range of its own for {sites.names[2]}"
        remedy = "Use cov='reml' with anisotropy='auto', or a Matern with third_range=."
        if sites.lonlat or sites.third_is_date:
            raise ValueError(f"{problem}, which is not in the unit of the distances. {remedy}")
        if self.settings.anisotropy == "auto":
            self.notices.note(
                f"{problem}, so it counts in the unit of the other coordinates. {remedy}"
            )

    def _from_repeats(self, measured: Measurements) -> Noise:
        inputs, cov, whole = self.inputs, self.settings.cov, self._sample
        argument = "survey" if inputs.is_long else "replicate"
        is_given = isinstance(cov, Matern) and inputs.is_long
        if not (self.settings.fits_by_likelihood or is_given):
            raise ValueError(
                f"{argument}= learns the covariance from the repeat surveys, but cov= is "
                "given too. Leave out one of them."
            )
        of_features = changing_columns(measured, whole.design)
        changes = Changes(measured, *deviations(measured, of_features), bool(of_features.size))
        if is_given:
            check_axes(cov, self.layout)
            matern, fit = with_even_nugget(cov, self.fixed.get("nugget")), None
        else:
            fit = self._fit_changes(changes, of_features, argument)
            matern = fit.matern
        layout = self._layout_for(matern)
        if not inputs.is_long:
            return RepeatNoise(
                matern, fit, layout, self.dense, changes, partial(self._total, whole)
            )
        first = np.unique(measured.sites, return_index=True)[1]
        means = measured.site_means(np.column_stack([whole.values, whole.design]))[first]
        by_site = replace(self.layout.subset(first), nugget_shape=np.ones(len(first)))
        by_site_sample = survey_sample(by_site, means[:, 0], means[:, 1:], {})
        lasting = partial(self._total, by_site_sample, {}) if len(first) >= _FEWEST_ROWS else None
        return LongTableNoise(
            matern, fit, replace(layout, groups=measured.surveys), self.dense, changes, lasting
        )

    def _fit_changes(self, changes: Changes, of_features: Array, argument: str) -> Fit:
        measured, candidates = changes.measured, self._sample.candidates
        if not self.settings.has_variance_formula:
            levels = measured.site_means(measured.values[:, None])[: len(self.inputs), 0]
            candidates = candidates | {LEVEL: levels}
        sample = contrast_sample(self.layout, measured, of_features, candidates)
        if len(sample) < _FEWEST_ROWS:
            same = (
                " Rows are at one site only if their coordinates are equal." * self.inputs.is_long
            )
            raise ValueError(
                f"{argument} has {len(sample)} repeat measurements in complete rows, too few "
                f"to learn from.{same} Give at least {_FEWEST_ROWS}, or use noise= instead."
            )
        if changes.variance <= 1e-24 * np.mean(measured.values**2):
            raise ValueError(
                f"{argument}= shows no noise: the surveys differ by the formula's terms alone. "
                "Check that they were measured separately."
            )
        return self._fit_reml(sample, "none")

    def _total(self, sample: Sample, fixed: Parameters | None = None) -> Operator:
        """The covariance of all the noise in `sample`, lasting or not."""
        trend = self.settings.trend if fixed is None else "auto"
        matern = self._fit_reml(sample, trend, fixed).matern
        layout = replace(sample.layout, drivers=record_of(matern).driver_values)
        return IndependentNoise(matern, None, layout, self.settings.is_dense(len(sample))).total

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
