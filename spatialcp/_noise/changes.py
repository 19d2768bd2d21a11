"""The fresh noise of repeated measurements: a Matérn of what changes between surveys."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatialcp._covariance.drivers import LOCAL_MEAN
from spatialcp._covariance.matern import Matern, check_axes, with_even_nugget
from spatialcp._fitting.contrasts import Changes, changes_in, contrast_sample
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._geometry import canonical_order
from spatialcp._inputs.measurements import Measurements
from spatialcp._linalg.operators import Operator, Reordered
from spatialcp._noise.matern import GaussianNoise
from spatialcp._noise.noise import Noise, Uncertainty
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.repeats import Repeats, TotalOf, steadied_size


@dataclass(frozen=True, eq=False, kw_only=True)
class RepeatNoise(GaussianNoise):
    """What lasts between surveys, and so Cov(Y), takes another fit: `total_of`."""

    changes: Changes
    total_of: TotalOf | None

    source = "changes"

    @cached_property
    def spread(self) -> Operator:
        """Built in an order of its own, so that draws do not depend on the rows'."""
        if self.approximate:
            return self.on_rows.whole
        layout = self.on_rows.layout
        order = canonical_order(layout.separated, self.changes.measured.values[: len(layout)])
        ordered = replace(self.on_rows, layout=layout.subset(order))
        return Reordered(ordered.whole.factorised, order)

    @cached_property
    def total(self) -> Operator:
        return self.total_of(self.spread) if self.total_of else self.spread

    @property
    def knows_total(self) -> bool:
        return self.total_of is not None


def noise_of_changes(fitter: MaternFitter, repeats: Repeats) -> Noise:
    """The Matérn gives the pattern. Unless it was given, its size is the one that was seen."""
    cov = fitter.settings.cov
    is_given = isinstance(cov, Matern) and repeats.takes_matern
    if not (is_given or fitter.settings.fits_by_likelihood):
        raise ValueError(
            f"{repeats.argument}= learns the covariance from the repeat surveys, but cov= is "
            "given too. Leave out one of them."
        )
    if not is_given:
        repeats.check_count()
    changes = changes_in(repeats.measured, fitter.sample.design)
    if is_given:
        check_axes(cov, fitter.layout)
        fit = None
        matern = with_even_nugget(cov, fitter.fixed.get("nugget"))
    else:
        fit = _fit_changes(fitter, changes, repeats.argument)
        matern = fit.matern
    layout = replace(fitter.layout_for(matern), groups=repeats.surveys)
    on_rows = MaternOnRows(matern=matern, layout=layout, dense=fitter.dense, fit=fit)
    doubt = 0.0
    if not is_given:
        variance, doubt = steadied_size(changes, fitter)
        on_rows = _at_size(on_rows, variance, changes.measured)
    return RepeatNoise(
        kind=repeats.argument,
        on_rows=on_rows,
        uncertainty=Uncertainty(of_log_size=doubt, is_skewed=True),
        changes=changes,
        total_of=repeats.total_of(fitter),
    )


def _fit_changes(fitter: MaternFitter, changes: Changes, argument: str) -> MaternFit:
    measured = changes.measured
    if changes.variance <= 1e-24 * np.mean(measured.values**2):
        raise ValueError(
            f"{argument}= shows no noise: the surveys differ by the formula's terms "
            "alone. Check that they were measured separately."
        )
    candidates = fitter.sample.candidates
    if not fitter.settings.has_variance_formula:
        site_means = measured.site_means(measured.values[:, None])[: len(fitter.inputs), 0]
        candidates = candidates | {LOCAL_MEAN: site_means}
    sample = contrast_sample(fitter.layout, measured, changes.of_features, candidates)
    return fitter.reml(sample, "none")


def _at_size(on_rows: MaternOnRows, variance: float, measured: Measurements) -> MaternOnRows:
    variances = on_rows.layout.field_variances(on_rows.parameters) + on_rows.nuggets
    expected = np.average(variances[measured.rows], weights=1 - 1 / measured.visits)
    if not (variance and expected):
        return on_rows
    return replace(on_rows, factor=variance / expected)
