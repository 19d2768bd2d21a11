"""Warnings about a model: its folds, its draws, its estimate and its coefficients."""

import numpy as np

from spatialcp._covariance.matern import record_of
from spatialcp._formula.design import Design
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.coefficients import Coefficients
from spatialcp._notices import Notices, listed
from spatialcp._scoring import Score
from spatialcp._study.assessment import Assessment
from spatialcp.cv._folds import Folds

_OVER_CV = 1.15  # a fitted nugget exceeds the true one by this much by chance
_INTERPOLATES = 0.4  # share of the noise followed, at which the variogram halves it
_NO_RESIDUALS = 1e-3  # of the response's variance; a smaller training error holds no noise


def check_folds(folds: Folds, inputs: Inputs, notices: Notices) -> None:
    for design in inputs.designs:
        for scheme, level in _untrained_levels(design, folds).items():
            notices.note(
                f"In {scheme} CV, a fold is tested on a level missing from its training rows "
                f"({level}); it is predicted with no effect of that level."
            )


def _untrained_levels(design: Design, folds: Folds) -> dict[str, str]:
    """By scheme, the first level that a fold is tested on but not trained on."""
    is_binary = ((design.matrix == 0) | (design.matrix == 1)).all(axis=0)
    dummies = [j for j, name in enumerate(design.names) if "[" in name and is_binary[j]]
    present = design.matrix[:, dummies] != 0
    levels = {}
    for scheme, members in folds.items():
        for fold in members:
            unseen = present[fold.test].any(axis=0) & ~present[fold.train].any(axis=0)
            if unseen.any():
                levels[scheme] = design.names[dummies[unseen.argmax()]]
                break
    return levels


def check_model_estimate(
    assessment: Assessment, scores: dict[str, Score], inputs: Inputs, notices: Notices
) -> None:
    _check_nugget_against_cv(assessment, scores, inputs, notices)
    _check_variogram_residuals(assessment, inputs, notices)
    caveat = assessment.learner.caveat(assessment.fitted)
    if caveat:
        notices.warn(caveat)
    _check_sign(assessment, notices)
    _note_draws(assessment, notices)


def _check_nugget_against_cv(
    assessment: Assessment, scores: dict[str, Score], inputs: Inputs, notices: Notices
) -> None:
    noise = assessment.target.noise
    matern = noise.matern
    schemes = [name for name in scores if name != "split"]
    if matern is None or noise.source != "matern" or inputs.weights is not None or not schemes:
        return
    scheme = min(schemes, key=lambda name: scores[name].mse)
    least = scores[scheme]
    if matern.nugget > max(_OVER_CV * least.mse, least.mse + least.se):
        notices.warn(
            f"The nugget ({matern.nugget:.3g}) is above the {scheme} CV error of "
            f"{assessment.learner.name} ({least.mse:.3g}), which no model can achieve, so the "
            "nugget holds signal and the estimate is too high for flexible models. Give a smaller "
            "nugget= or a replicate=, and see sensitivity()."
        )


def _check_variogram_residuals(assessment: Assessment, inputs: Inputs, notices: Notices) -> None:
    name = assessment.learner.name
    record = record_of(assessment.target.noise.matern)
    if record.method != "variogram" or not record.description.endswith(f" of {name}"):
        return
    estimate = assessment.estimate
    fresh = assessment.target.fresh_variance
    followed = estimate.penalty / fresh if fresh else 0
    training = np.mean(estimate.residuals[inputs.train] ** 2)
    if followed > _INTERPOLATES or training < _NO_RESIDUALS * inputs.response.var():
        notices.warn(
            f"The variogram was fitted to the residuals of {name}, which nearly "
            "interpolates the data, so the noise and the error are far too low. Use "
            "the default, cov='reml'."
        )


def _check_sign(assessment: Assessment, notices: Notices) -> None:
    if assessment.estimate.value < 0:
        # The exact formula makes no draws, and a bag's are its members.
        remedy = "Raise n_draws, and check cov." if assessment.wanted else "Check cov."
        notices.warn(
            f"The estimate for {assessment.learner.name} is negative, which only chance or a wrong "
            f"covariance can cause. {remedy}"
        )


def _note_draws(assessment: Assessment, notices: Notices) -> None:
    name = assessment.learner.name
    if assessment.has_relative_draws:
        notices.note(
            f"{name} needs a positive response, so its draws multiply the values, and larger ones "
            f"count as noisier. The fresh variance is {assessment.target.fresh_variance:.3g}."
        )
    if assessment.capped:
        notices.note(
            f"Draws for {name} stopped at the cap of {assessment.wanted}; their Monte Carlo "
            "error is included in the standard error. Set n_draws to make more."
        )


def check_coefficients(coefficients: Coefficients | None, notices: Notices) -> None:
    if coefficients is None:
        return
    aliased = np.array(coefficients.names)[np.isnan(coefficients.values)]
    if len(aliased):
        notices.warn(
            "Some columns are collinear with earlier ones and get no coefficient: "
            f"{listed(aliased)}. Predictions are unaffected; drop them from the formula."
        )
