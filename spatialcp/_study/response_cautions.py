"""Warnings that the response is not what its family assumes."""

import numpy as np

from spatialcp._inputs.formula import Formula
from spatialcp._inputs.gather import Inputs
from spatialcp._models.coefficients import Coefficients
from spatialcp._models.glm import variance_of
from spatialcp._noise.discrete import DiscreteNoise
from spatialcp._noise.fresh import Noise
from spatialcp._notices import Notices, counted
from spatialcp._results.panels import number
from spatialcp._study.assessment import Assessment
from spatialcp._typing import Array


def check_response(inputs: Inputs, noise: Noise, notices: Notices) -> None:
    if inputs.family != "gaussian" or inputs.has_outliers:
        return
    response = inputs.unshifted(inputs.response)
    name = inputs.formulas[0].response_name
    distinct = len(np.unique(response))
    whole = bool((response == response.round()).all() and response.min() >= 0)
    is_fitted = noise.fit and not inputs.measured
    residuals = noise.fit.residuals if noise.fit and is_fitted else response
    skewness = _skewness(residuals)
    if distinct == 2:
        problem, remedy = "is binary", "Use family='binomial'."
    elif distinct < min(6, len(response) / 4) or (
        whole and np.median(response) < 10 and response.min() <= 1
    ):
        problem = "looks like counts or scores"
        remedy = "For counts use family='poisson'; for scores, rely on cross-validation."
    elif (
        abs(skewness) > (1.25 if is_fitted else 2)
        and _skewness(response) / skewness > 0.5
        and _is_lopsided(residuals)
    ):
        problem = f"is heavily skewed (skewness {skewness:.1f})"
        remedy = _remedy_for_skew(inputs.formulas[0], response, skewness)
        remedy = "If it is a count, use family='poisson'. " * whole + remedy
    else:
        return
    notices.warn(
        f"The response {name} {problem}, but the estimate assumes Gaussian noise. {remedy}"
    )


def _remedy_for_skew(formula: Formula, response: Array, skewness: float) -> str:
    if formula.response_is_transformed or skewness < 0 or response.min() < 0:
        return "Look for outliers with plot_qq(), and try another transform, or none."
    name = formula.response_name if formula.response_name.isidentifier() else "y"
    return f"Transform it in the formula, as in {'log' if response.min() else 'sqrt'}({name}) ~ ..."


def check_dispersion(noise: Noise, assessments: list[Assessment], notices: Notices) -> None:
    if not isinstance(noise, DiscreteNoise) or noise.dispersion == 1:
        return
    extra, most = max(
        ((2 * (noise.dispersion - 1) * a.estimate.penalty, a) for a in assessments),
        key=lambda pair: pair[0],
    )
    what = (
        "counts vary {:.1f} times as much as Poisson"
        if noise.kind == "poisson"
        else "shares vary {:.1f} times as much as binomial"
    )
    (notices.warn if extra > most.error else notices.note)(
        f"The {what.format(noise.dispersion)} noise and the field explain. The estimate takes "
        "that excess to belong to the sites, and leaves out any that a new survey draws afresh; "
        f"if it all were, that of {most.learner.name} would be about "
        f"{number(most.estimate.value + extra, 3)}. See sensitivity(noise_scale=...)."
    )


def check_separation(
    assessment: Assessment, inputs: Inputs, found: Coefficients | None, notices: Notices
) -> None:
    rows = inputs.train
    variances = variance_of(
        inputs.family,
        (
            assessment.predictions / assessment.learner.design.effort
            if inputs.family == "poisson"
            else assessment.predictions
        )[rows],
    )
    scale = 1.0 if inputs.family == "binomial" else np.median(variances)
    if found and not np.isnan(found.errors).all() and (count := (variances < 1e-7 * scale).sum()):
        notices.warn(
            f"{assessment.learner.name} is certain of {counted(count, 'row')}: a level or a "
            "feature separates them from the events, so its coefficient is as good as infinite. "
            "Merge that level with another, or use model='ridge'."
        )


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / (values.std() ** 3 or 1))


def _is_lopsided(values: Array) -> bool:
    """Whether skew remains without the few outliers that heavy tails would give."""
    return bool(abs(_skewness(np.clip(values, *np.quantile(values, [0.02, 0.98])))) > 0.7)
