"""Warnings for the situations in which the estimate should not be trusted."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from spatialcp._covariance.kernel import correlation, field_correlation
from spatialcp._covariance.layout import layout_of
from spatialcp._covariance.matern import Matern, parameters_of, record_of
from spatialcp._covariance.parameters import declared
from spatialcp._estimators.estimates import Estimate
from spatialcp._families.base import Family
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._fitting.validation import agrees
from spatialcp._geometry import informative_subset, shuffled_order, site_numbers
from spatialcp._inputs.inputs import Inputs
from spatialcp._noise.matern import GaussianNoise
from spatialcp._noise.noise import Noise
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._notices import Notices
from spatialcp._reports.panels import number
from spatialcp._results.wording import MANY_SHARED
from spatialcp._scoring import Score
from spatialcp._sites.sites import Sites
from spatialcp._study.assessment import Assessment
from spatialcp._typing import Array
from spatialcp.cv._folds import Folds

_MEAN_CORRELATION = 0.25  # between sites, at which the area holds only a few patches
_FAINT_FIELD = 0.1  # of the nugget; such a field moves no estimate far
# A nugget is vague if its error exceeds both this share of it and this share of all the noise.
_NUGGET_RELATIVE_ERROR = 0.7
_NUGGET_ERROR_OF_NOISE = 0.03
_SPARSE = 0.4  # below this correlation between neighbours, their field looks like nugget
_MATTERS = 0.25  # of an estimate; less is within a usual interval
_STEADY = 0.9  # of Poisson variance; Poisson counts often show a little less by chance
_OVER_CV = 1.15  # a fitted nugget exceeds the true one by this much by chance
_INTERPOLATES = 0.4  # share of the noise followed, at which the variogram halves it


def bound_messages(matern: Matern) -> list[str]:
    return [
        f"The fitted {name} is on its {side} bound ({getattr(matern, name):.4g}): "
        f"{declared(name).meanings.get(side, 'the data do not determine it')}."
        for name, side in matern.at_bounds.items()
    ]


def _in_ranges(matern: Matern, sites: Sites) -> Array:
    """Points whose distances are multiples of the range, in every direction."""
    parameters = parameters_of(matern)
    layout = layout_of(sites, np.ones(0))
    return np.asarray(layout.centred().points @ layout.stretch(parameters) / parameters["range"])


def _correlation_in_ranges(lags: Array, matern: Matern) -> Array:
    parameters = parameters_of(matern)
    return field_correlation(lags * parameters["range"], parameters)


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
    if inputs.sites is None:
        return
    points = _in_ranges(matern, inputs.sites)
    if noise.kind == "independent" and matern.sill > _FAINT_FIELD * matern.nugget:
        lags = pdist(points[shuffled_order(points)[:200]])
        if _correlation_in_ranges(lags, matern).mean() > _MEAN_CORRELATION:
            longest = matern.broad_range or matern.range
            notices.warn(
                f"The fitted range ({longest:.4g}) is too long for the surveyed area: "
                "one survey says little about the variance of such a field, so under "
                "independent noise the estimate may be off by half or more. Give a repeat "
                "survey (replicate=), or add large-scale terms to the formula."
            )
    sited = np.column_stack([points, inputs.response])
    is_on_bound = noise.source == "matern" and "nugget" in matern.at_bounds
    if is_on_bound and (copies := len(sited) - len(np.unique(sited, axis=0))):
        notices.warn(
            f"{copies:,} {'rows repeat' if copies > 1 else 'row repeats'} another row's site and "
            "response exactly, which drives the nugget to zero. Remove any copies with "
            "drop_duplicates()."
        )


def check_nugget(noise: Noise, inputs: Inputs, estimates: list[Estimate], notices: Notices) -> None:
    """Under shared noise, the penalty is proportional to the nugget."""
    matern = noise.matern
    record = record_of(noise.matern)
    is_fitted = record.method and "nugget" not in record.fixed
    if noise.kind != "shared" or inputs.has_outliers or not (matern and is_fitted and inputs.sites):
        return
    nugget = matern.nugget
    error = record.errors.get("nugget", 0.0)
    total = matern.sill + nugget
    is_vague = error > max(_NUGGET_RELATIVE_ERROR * nugget, _NUGGET_ERROR_OF_NOISE * total)
    matters = any(2 * e.penalty * error >= _MATTERS * nugget * e.value for e in estimates)
    points = _in_ranges(matern, inputs.sites)[informative_subset(inputs.sites.points, 5_000)]
    gaps = np.asarray(KDTree(points).query(points, k=2)[0])[:, 1]
    closest, usual = np.quantile(gaps, [0.05, 0.5])
    is_even = closest > usual / 2
    is_sparse = not matern.sill or correlation(usual, 1.0, matern.smoothness) < _SPARSE
    remedy = "Give the measurement variance (nugget=) or field duplicates (replicate=)."
    if (is_even and is_sparse) or (is_vague and matters):
        notices.warn(
            f"The sites' spacing cannot determine the nugget ({nugget:.3g}): too few are close "
            "enough to tell measurement noise from a fine-grained field. Under shared noise "
            f"the error of a flexible model rests on it. {remedy}"
        )
    elif nugget == 0 and not all(e.penalty for e in estimates):
        notices.warn(
            "The fitted nugget is zero, on its bound, so a new survey is taken to repeat "
            f"this one exactly and the estimate is just the training error. {remedy}"
        )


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
    message = (
        f"The {n:,} rows are at {count:,} distinct points, and differences among the rows at one "
        "count as fresh noise. If they are depths or times that a new survey would find the "
        "same, add that column as a third coordinate; if they are repeat surveys, name the "
        "column as survey=."
    )
    is_learnt = record_of(noise.matern).method and "nugget" not in record_of(noise.matern).fixed
    matters = any(2 * e.penalty > _MATTERS * e.value for e in estimates)
    if noise.kind == "shared" and is_learnt and matters:
        notices.warn(f"{message} Over a quarter of the estimate rests on this.")
    else:
        notices.note(message)


def check_folds(folds: Folds, inputs: Inputs, notices: Notices) -> None:
    for design in inputs.designs:
        is_binary = ((design.matrix == 0) | (design.matrix == 1)).all(axis=0)
        dummies = [j for j, name in enumerate(design.names) if "[" in name and is_binary[j]]
        present = design.matrix[:, dummies] != 0
        for scheme, members in folds.items():
            for fold in members:
                unseen = present[fold.test].any(axis=0) & ~present[fold.train].any(axis=0)
                if unseen.any():
                    notices.note(
                        f"In {scheme} CV, a fold is tested on a level missing from its "
                        f"training rows ({design.names[dummies[unseen.argmax()]]}); it is "
                        "predicted with no effect of that level."
                    )
                    break


def check_fit(
    assessment: Assessment, scores: dict[str, Score], inputs: Inputs, notices: Notices
) -> None:
    name = assessment.learner.name
    target = assessment.target
    matern = target.noise.matern
    estimate = assessment.estimate
    scores = {k: v for k, v in scores.items() if k != "split"}
    if matern and scores and inputs.weights is None and target.noise.source == "matern":
        scheme = min(scores, key=lambda key: scores[key].mse)
        cv_error, cv_se = scores[scheme]
        if matern.nugget > max(_OVER_CV * cv_error, cv_error + cv_se):
            notices.warn(
                f"The nugget ({matern.nugget:.3g}) is above the {scheme} CV error of {name} "
                f"({cv_error:.3g}), which no model can achieve, so the nugget holds signal "
                "and the estimate is too high for flexible models. Give a smaller nugget= "
                "or a replicate=, and see sensitivity()."
            )
    if record_of(matern).method == "variogram":
        closeness = estimate.penalty / target.fresh_variance if target.fresh_variance else 0
        training = np.mean(estimate.residuals[inputs.train] ** 2)
        interpolates = closeness > _INTERPOLATES or training < 1e-3 * inputs.response.var()
        if interpolates and record_of(matern).description.endswith(f" of {name}"):
            notices.warn(
                f"The variogram was fitted to the residuals of {name}, which nearly "
                "interpolates the data, so the noise and the error are far too low. Use "
                "the default, cov='reml'."
            )
    if caveat := assessment.learner.caveat(assessment.fitted):
        notices.warn(caveat)
    if estimate.value < 0:
        notices.warn(
            f"The estimate for {name} is negative, which only chance or a wrong covariance "
            "can cause. Raise n_draws, and check cov."
        )
    if assessment.note:
        notices.note(assessment.note)
    if assessment.capped:
        notices.note(
            f"Draws for {name} stopped at the cap of {assessment.wanted}; their Monte Carlo "
            "error is included in the standard error. Set n_draws to make more."
        )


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
    (notices.warn if extra > most.error else notices.note)(
        f"The {family.words.variation.format(dispersion)} noise and the field explain. The "
        "estimate takes that excess to belong to the sites, and leaves out any that a new survey "
        f"draws afresh; if it all were, that of {most.learner.name} would be about "
        f"{number(most.estimate.value + extra, 3)}. See sensitivity(noise_scale=...)."
    )
