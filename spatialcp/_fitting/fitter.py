"""Every fit of a Matérn that one call needs, under that call's settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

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
        self.fixed: Parameters = {"smoothness": settings.smoothness} if settings.smoothness else {}
        known = inputs.nugget
        shape = 1 / (effort * inputs.trials)
        shape /= shape.mean()
        if known is not None:
            if settings.has_variance_formula:
                raise ValueError(
                    f"variance={settings.variance!r} asks for the nugget to be learnt, but "
                    "nugget= gives it. Leave out one of them."
                )
            self.fixed["nugget"] = float(known.mean() if np.ptp(known) else known[0])
            shape = known / self.fixed["nugget"] if known.any() else shape
        self.layout = layout_of(inputs.sites, shape)
        self._fits: dict[tuple[str, ...], MaternFit] = {}
        self._given: tuple[Matern, Layout] | None = None  # in place of a fit by likelihood

    def of_response(self) -> tuple[Matern, MaternFit | None, Layout]:
        """The Matérn that the settings give or ask for, from one survey."""
        cov = self.settings.cov
        fit = None
        drivers = None
        if isinstance(cov, Matern):
            matern, fit, drivers = self._adapted(cov)
        else:
            self.inputs.needed_sites("fitting the covariance")
            if len(self.inputs) < FEWEST_ROWS:
                raise ValueError(
                    f"data has too few rows to fit a covariance: {len(self.inputs)} are complete. "
                    f"Give at least {FEWEST_ROWS}, or state the covariance with cov=."
                )
            fit = self.reml(self.sample, self.settings.trend) if cov == "reml" else None
            points = self.layout.points @ self.layout.stretch({"range": 1.0})
            matern = fit.matern if fit else fit_variogram(points, *self._residuals(), self.fixed)
        layout = self.layout_for(matern, drivers)
        if fit:
            self._fits[tuple(joined(self.inputs.designs).names)] = fit
        if not self.settings.fits_by_likelihood:
            self._given = matern, layout
        return matern, fit, layout

    @cached_property
    def sample(self) -> Sample:
        """With several formulas, the trend has the columns of them all."""
        return self._sample_under(joined(self.inputs.designs))

    def _sample_under(self, design: Design) -> Sample:
        candidates = (self.inputs.variance or design).columns
        of_unit = self.inputs.response / self.effort
        return survey_sample(self.layout, of_unit, design.matrix, candidates)

    def under(self, design: Design) -> MaternFit:
        """A trend in `design` and a Matérn for the response itself, as kriging needs."""
        if (key := tuple(design.names)) in self._fits:
            return self._fits[key]
        sample = self._sample_under(design)
        if self._given is None:
            return self._fits.setdefault(key, self.reml(sample, self.settings.trend))
        matern, layout = self._given
        nuggets = layout.nuggets(parameters_of(matern))
        fixed = parameters_of(with_even_nugget(matern, mean := nuggets.mean()))
        if mean:
            sample = replace(sample, layout=replace(self.layout, nugget_shape=nuggets / mean))
        has_third = "third_range" in fixed
        options = Options(self.settings.trend, self.dense, fixed, third_range=has_third)
        return self._fits.setdefault(key, fit_reml(sample, options))

    def reml(self, sample: Sample, trend: str, fixed: Parameters | None = None) -> MaternFit:
        settings = self.settings
        fixed = self.fixed if fixed is None else fixed
        automatic = "never" if settings.trend == "linear" else "if shown"
        direction = {"auto": automatic, True: "always", False: "never"}[settings.anisotropy]
        drivers = {"auto": automatic, "constant": "never"}.get(settings.variance, "always")
        if settings.variance == "auto" and not self._learns_drivers:
            drivers = "never"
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

    def _adapted(self, matern: Matern) -> tuple[Matern, MaternFit | None, Columns | None]:
        """A given Matérn for these rows, its fit if it was made on them, and its drivers."""
        if self.inputs.sites:
            check_axes(matern, self.layout)
        known = self.fixed.get("nugget")
        drivers = record_of(matern).drivers
        is_even = known is not None or self.settings.variance == "constant"
        if known not in (None, matern.nugget) or (drivers and is_even):
            matern = with_even_nugget(matern, known)
        elif (
            drivers and (values := driver_values(matern, self.sample, dense=self.dense)) is not None
        ):
            return matern, resume(matern, self.sample), values
        elif drivers:
            self._notices.warn(
                f"The nugget of cov varies with {listed(d.column for d in drivers)}, which this "
                "call lacks, so its mean is used in every row. Give the terms and the variance= "
                "that it was fitted with, or fit it again."
            )
            matern = with_even_nugget(matern)
        can_resume = record_of(matern).optimum and self.inputs.sites
        return matern, resume(matern, self.sample) if can_resume else None, None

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
