"""Warnings about the covariance, which can be given before any model is fitted."""

import numpy as np
from scipy.spatial.distance import pdist

from spatialcp._covariance.kernel import field_correlation
from spatialcp._covariance.layout import layout_of
from spatialcp._covariance.matern import Matern, parameters_of, record_of
from spatialcp._covariance.parameters import declared
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._fitting.validation import agrees
from spatialcp._geometry import shuffled_order
from spatialcp._inputs.inputs import Inputs
from spatialcp._noise.matern import GaussianNoise
from spatialcp._noise.noise import Noise
from spatialcp._notices import Notices
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

_MEAN_CORRELATION = 0.25  # between sites, at which the area holds only a few patches
_SAMPLED_SITES = 200  # whose 20,000 pairs settle that mean
_FAINT_FIELD = 0.1  # of the nugget; such a field moves no estimate far


def check_noise(
    noise: Noise, inputs: Inputs, settings: CovarianceSettings, notices: Notices
) -> None:
    matern = noise.matern
    if settings.noise_is_stated and noise.kind in ("replicate", "survey"):
        notices.warn(
            f"noise={settings.noise!r} is ignored, because {noise.kind}= shows which "
            "noise is drawn afresh. Leave out one of them."
        )
    if matern is None or not record_of(matern).method:
        return
    check_matern(matern, notices)
    if not isinstance(noise, GaussianNoise):
        return
    for message in bound_messages(matern):
        notices.note(message)
    if inputs.sites and noise.kind == "independent":
        _check_range(matern, inputs.sites, notices)


def check_matern(matern: Matern, notices: Notices) -> None:
    record = record_of(matern)
    if record.method == "reml" and not agrees(record.foresight):
        notices.warn(
            f"Kriging each row from the others, the covariance expects {record.foresight:.2g} "
            "times the squared error that is seen, so it describes the noise badly. Look for "
            "skew or outliers with plot_qq(), and check any nugget= or variance=."
        )
    elif record.rescaled != 1:
        notices.note(
            f"The fitted variances were multiplied by {record.rescaled:.2f} to match the errors "
            "seen, as skew or outliers can require; see plot_qq()."
        )
    if not record.converged:
        notices.warn(
            "The covariance fit did not converge. Fix a parameter (smoothness=0.5, or a "
            "known nugget=), and check plot_variogram()."
        )


def bound_messages(matern: Matern) -> list[str]:
    messages = []
    for name, side in matern.at_bounds.items():
        meaning = declared(name).meanings.get(side, "the data do not determine it")
        value = getattr(matern, name)
        messages.append(f"The fitted {name} is on its {side} bound ({value:.4g}): {meaning}.")
    return messages


def in_ranges(matern: Matern, sites: Sites) -> Array:
    """Points whose distances are multiples of the range, in every direction."""
    parameters = parameters_of(matern)
    layout = layout_of(sites, np.ones(0))
    return np.asarray(layout.centred().points @ layout.stretch(parameters) / parameters["range"])


def _check_range(matern: Matern, sites: Sites, notices: Notices) -> None:
    if matern.sill <= _FAINT_FIELD * matern.nugget:
        return
    points = in_ranges(matern, sites)
    lags = pdist(points[shuffled_order(points)[:_SAMPLED_SITES]])
    parameters = parameters_of(matern)
    if field_correlation(lags * parameters["range"], parameters).mean() > _MEAN_CORRELATION:
        longest = matern.broad_range or matern.range
        notices.warn(
            f"The fitted range ({longest:.4g}) is too long for the surveyed area: "
            "one survey says little about the variance of such a field, so under "
            "independent noise the estimate may be off by half or more. Give a repeat "
            "survey (replicate=), or add large-scale terms to the formula."
        )
