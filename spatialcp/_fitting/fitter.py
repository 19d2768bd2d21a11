"""Every fit of a Matérn that one call needs, under that call's settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialcp._covariance.layout import Layout, layout_of
from spatialcp._covariance.matern import (
    Matern,
    check_axes,
    parameters_of,
    record_of,
    with_even_nugget,
)
from spatialcp._covariance.parameters import Parameters
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.local_means import driver_values
from spatialcp._fitting.problem import Options
from spatialcp._fitting.reml import fit_reml, resume
from spatialcp._fitting.sample import Sample, survey_sample
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._fitting.variogram_fit import fit_variogram
from spatialcp._formula.design import Design, joined
from spatialcp._inputs.inputs import Inputs
from spatialcp._notices import Notices, listed
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array, Columns

FEWEST_ROWS = 10  # twice the parameters of a Matérn and a mean


class ResponseCovariance(NamedTuple):
    """A Matérn on the data's rows, with the fit by likelihood behind it if there is one."""

    matern: Matern
    fit: MaternFit | None
    layout: Layout


class MaternFitter:
    """The Matérn is of the response over its `effort`. `residuals` gives the first model's."""

    def __init__(
        self,
        inputs: Inputs,
        settings: CovarianceSettings,
        effort: Array,
        learns_drivers: bool,
        residuals: Callable[[], tuple[Array, str]],
        notices: Notices,
    ) -> None:
        self.inputs = inputs
        self.settings = settings
        self.effort = effort
        self._learns_drivers = learns_drivers
        self._residuals = residuals
        self._notices = notices
        self.dense = settings.is_dense(len(inputs))
        self.fixed: Parameters = {}
        if settings.smoothness:
            self.fixed["smoothness"] = settings.smoothness
        if inputs.nugget is not None:
            self.fixed["nugget"] = self._known_nugget(inputs.nugget)
        self.layout = layout_of(inputs.sites, self._nugget_shape())
        self._fits: dict[tuple[str, ...], MaternFit] = {}  # by the names of the trend's columns
        self._given: ResponseCovariance | None = None  # in place of a fit by likelihood

    def _known_nugget(self, known: Array) -> float:
        if self.settings.has_variance_formula:
            raise ValueError(
                f"variance={self.settings.variance!r} asks for the nugget to be learnt, but "
                "nugget= gives it. Leave out one of them."
            )
        # The mean of equal values can differ from them in its last digit.
        return float(known.mean() if np.ptp(known) else known[0])

    def _nugget_shape(self) -> Array:
        """Each row's nugget over their mean, as far as that is known without a fit."""
        known = self.inputs.nugget
        if known is not None and known.any():
            return known / self.fixed["nugget"]
        shape = 1 / (self.effort * self.inputs.trials)
        return np.asarray(shape / shape.mean())

    def of_response(self) -> ResponseCovariance:
        """The Matérn that the settings give or ask for, from one survey."""
        cov = self.settings.cov
        covariance = self._adapted(cov) if isinstance(cov, Matern) else self._estimated()
        if covariance.fit is not None:
            self._fits[tuple(joined(self.inputs.designs).names)] = covariance.fit
        if not self.settings.fits_by_likelihood:
            self._given = covariance
        return covariance

    def _estimated(self) -> ResponseCovariance:
        self.inputs.needed_sites("fitting the covariance")
        if len(self.inputs) < FEWEST_ROWS:
            raise ValueError(
                f"data has too few rows to fit a covariance: {len(self.inputs)} are complete. "
                f"Give at least {FEWEST_ROWS}, or state the covariance with cov=."
            )
        if self.settings.fits_by_likelihood:
            fit = self.reml(self.sample, self.settings.trend)
            return self._on_rows(fit.matern, fit)
        points = self.layout.points @ self.layout.stretch({"range": 1.0})
        residuals, model_name = self._residuals()
        return self._on_rows(fit_variogram(points, residuals, model_name, self.fixed), fit=None)

    def _adapted(self, matern: Matern) -> ResponseCovariance:
        """A given Matérn for these rows, with its fit if it was made on them."""
        if self.inputs.sites:
            check_axes(matern, self.layout)
        known = self.fixed.get("nugget")
        drivers = record_of(matern).drivers
        is_even = known is not None or self.settings.variance == "constant"
        is_overridden = known is not None and known != matern.nugget
        if is_overridden or (drivers and is_even):
            matern = with_even_nugget(matern, known)
        elif drivers:
            values = driver_values(matern, self.sample, dense=self.dense)
            if values is not None:
                return self._on_rows(matern, resume(matern, self.sample), values)
            self._notices.warn(
                f"The nugget of cov varies with {listed(d.column for d in drivers)}, which this "
                "call lacks, so its mean is used in every row. Give the terms and the variance= "
                "that it was fitted with, or fit it again."
            )
            matern = with_even_nugget(matern)
        can_resume = record_of(matern).optimum and self.inputs.sites
        fit = resume(matern, self.sample) if can_resume else None
        return self._on_rows(matern, fit)

    def _on_rows(
        self, matern: Matern, fit: MaternFit | None, drivers: Columns | None = None
    ) -> ResponseCovariance:
        return ResponseCovariance(matern=matern, fit=fit, layout=self.layout_for(matern, drivers))

    @cached_property
    def sample(self) -> Sample:
        """With several formulas, the trend has the columns of them all."""
        return self._sample_under(joined(self.inputs.designs))

    def _sample_under(self, design: Design) -> Sample:
        nugget_design = self.inputs.variance or design
        per_effort = self.inputs.response / self.effort
        return survey_sample(self.layout, per_effort, design.matrix, nugget_design.columns)

    def under(self, design: Design) -> MaternFit:
        """A trend in `design` and a Matérn for the response itself, as kriging needs."""
        key = tuple(design.names)
        if key not in self._fits:
            sample = self._sample_under(design)
            if self._given is None:
                self._fits[key] = self.reml(sample, self.settings.trend)
            else:
                self._fits[key] = self._trend_only(sample, self._given)
        return self._fits[key]

    def _trend_only(self, sample: Sample, given: ResponseCovariance) -> MaternFit:
        """A fit that holds every parameter of the Matérn."""
        nuggets = given.layout.nuggets(parameters_of(given.matern))
        mean_nugget = nuggets.mean()
        fixed = parameters_of(with_even_nugget(given.matern, mean_nugget))
        if mean_nugget:
            layout = replace(self.layout, nugget_shape=nuggets / mean_nugget)
            sample = replace(sample, layout=layout)
        options = Options(
            trend=self.settings.trend,
            dense=self.dense,
            fixed=fixed,
            third_range="third_range" in fixed,
        )
        return fit_reml(sample, options)

    def reml(self, sample: Sample, trend: str, fixed: Parameters | None = None) -> MaternFit:
        fixed = self.fixed if fixed is None else fixed
        direction = self._when_direction()
        if direction == "always" and self.layout.compass is None:
            raise ValueError("anisotropy=True, but coords has one axis. Give east and north.")
        options = Options(
            trend=trend,
            dense=self.settings.is_dense(len(sample)),
            fixed=fixed,
            direction=direction,
            drivers=self._when_drivers(fixed),
            third_range=bool(self.settings.anisotropy),
        )
        return fit_reml(sample, options)

    def _when_direction(self) -> str:
        settings = self.settings
        if settings.anisotropy == "auto":
            return "never" if settings.trend == "linear" else "if shown"
        return "always" if settings.anisotropy else "never"

    def _when_drivers(self, fixed: Parameters) -> str:
        settings = self.settings
        if "nugget" in fixed or settings.variance == "constant":
            return "never"
        if settings.has_variance_formula:
            return "always"
        if settings.trend == "linear" or not self._learns_drivers:
            return "never"
        return "if shown"

    def layout_for(self, matern: Matern, drivers: Columns | None = None) -> Layout:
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
            self._notices.note(
                f"{problem}, so it counts in the unit of the other coordinates. {remedy}"
            )
