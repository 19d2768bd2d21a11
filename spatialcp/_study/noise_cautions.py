"""Warnings that the estimates rest on fresh noise which one survey cannot settle."""

import numpy as np
from scipy.spatial import KDTree

from spatialcp._covariance.kernel import correlation
from spatialcp._covariance.matern import Matern, record_of
from spatialcp._estimators.estimates import Estimate
from spatialcp._families.base import Family
from spatialcp._geometry import informative_subset, site_numbers
from spatialcp._inputs.inputs import Inputs
from spatialcp._noise.noise import Noise
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._notices import Notices
from spatialcp._reports.panels import number
from spatialcp._results.facts import MANY_SHARED
from spatialcp._results.nugget import has_fitted_nugget
from spatialcp._sites.sites import Sites
from spatialcp._study.assessment import Assessment
from spatialcp._study.covariance_cautions import in_ranges

# A nugget is vague if its error exceeds both this share of it and this share of all the noise.
_NUGGET_RELATIVE_ERROR = 0.7
_NUGGET_ERROR_OF_NOISE = 0.03
_SPARSE = 0.4  # below this correlation between neighbours, their field looks like nugget
_MOST_SPACED_SITES = 5_000  # a subset that keeps close pairs shows the spacing as well as all do
_MATTERS = 0.25  # of an estimate; less is within a usual interval
_STEADY = 0.9  # of Poisson variance; Poisson counts often show a little less by chance


def check_nugget(noise: Noise, inputs: Inputs, estimates: list[Estimate], notices: Notices) -> None:
    """Under shared noise, the penalty is proportional to the nugget."""
    matern = noise.matern
    if matern is None or inputs.sites is None or inputs.has_outliers:
        return
    if noise.kind != "shared" or not has_fitted_nugget(matern):
        return
    remedy = "Give the measurement variance (nugget=) or field duplicates (replicate=)."
    if _lacks_close_pairs(matern, inputs.sites) or _is_too_vague(matern, estimates):
        notices.warn(
            f"The sites' spacing cannot determine the nugget ({matern.nugget:.3g}): too few are "
            "close enough to tell measurement noise from a fine-grained field. Under shared noise "
            f"the error of a flexible model rests on it. {remedy}"
        )
    elif matern.nugget == 0 and not all(estimate.penalty for estimate in estimates):
        notices.warn(
            "The fitted nugget is zero, on its bound, so a new survey is taken to repeat "
            f"this one exactly and the estimate is just the training error. {remedy}"
        )


def _lacks_close_pairs(matern: Matern, sites: Sites) -> bool:
    """Whether the sites are evenly spaced, and too far apart to share much of the field."""
    points = in_ranges(matern, sites)[informative_subset(sites.points, _MOST_SPACED_SITES)]
    gaps, _ = KDTree(points).query(points, k=[2])
    closest, usual = np.quantile(gaps, [0.05, 0.5])
    is_even = closest > usual / 2
    is_sparse = not matern.sill or correlation(usual, 1.0, matern.smoothness) < _SPARSE
    return bool(is_even and is_sparse)


def _is_too_vague(matern: Matern, estimates: list[Estimate]) -> bool:
    """Whether the nugget's error is large, and would move one of the estimates far."""
    nugget = matern.nugget
    error = record_of(matern).errors.get("nugget", 0.0)
    total = matern.sill + nugget
    is_vague = error > max(_NUGGET_RELATIVE_ERROR * nugget, _NUGGET_ERROR_OF_NOISE * total)
    matters = any(2 * each.penalty * error >= _MATTERS * nugget * each.value for each in estimates)
    return is_vague and matters


def check_shared_sites(
    noise: Noise, inputs: Inputs, estimates: list[Estimate], notices: Notices
) -> None:
    """Rows at one site can differ only by the nugget, whatever really sets them apart."""
    sites = inputs.sites
    n = len(inputs)
    if sites is None or noise.source != "matern":
        return
    count = site_numbers(sites.points).max() + 1 if sites.has_third else sites.count
    if count > (1 - MANY_SHARED) * n:
        return
    if sites.has_third:
        if_lasting = "If they differ in a way that lasts, add that column to the formula"
    else:
        if_lasting = (
            "If they are depths or times that a new survey would find the same, add that column "
            "as a third coordinate"
        )
    message = (
        f"The {n:,} rows are at {count:,} distinct points, and differences among the rows at one "
        f"count as fresh noise. {if_lasting}; if they are repeat surveys, name the column as "
        "survey=."
    )
    matters = any(2 * estimate.penalty > _MATTERS * estimate.value for estimate in estimates)
    if noise.kind == "shared" and has_fitted_nugget(noise.matern) and matters:
        notices.warn(f"{message} Over a quarter of the estimate rests on this.")
    else:
        notices.note(message)


def check_dispersion(family: Family, assessments: list[Assessment], notices: Notices) -> None:
    noise = assessments[0].target.noise
    if not isinstance(noise, RowwiseNoise):
        return
    if noise.fresh_ratio < _STEADY:
        notices.note(
            f"The {family.words.variation.format(noise.fresh_ratio)} noise would, even about their "
            "neighbours, so the estimate takes only that much to be fresh."
        )
    dispersion = noise.dispersion
    if dispersion == 1:
        return
    most = max(assessments, key=lambda each: each.estimate.penalty)
    extra = 2 * (dispersion - 1) * most.estimate.penalty
    message = (
        f"The {family.words.variation.format(dispersion)} noise and the field explain. The "
        "estimate takes that excess to belong to the sites, and leaves out any that a new survey "
        f"draws afresh; if it all were, that of {most.learner.name} would be about "
        f"{number(most.estimate.value + extra, 3)}. See sensitivity(noise_scale=...)."
    )
    if extra > most.error:
        notices.warn(message)
    else:
        notices.note(message)
