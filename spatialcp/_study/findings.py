"""Gather what was found about one model."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.sensitivity import sensitivity_of
from spatialcp._estimators.target import Target
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.coefficients import FittedLearner
from spatialcp._linalg.operators import Diagonal, inner
from spatialcp._maps.map import Map
from spatialcp._models.candidate import Candidate
from spatialcp._noise.changes import RepeatNoise
from spatialcp._notices import Notices, listed
from spatialcp._results.findings import Context, Findings, FormulaText, Setting
from spatialcp._scoring import one_fold
from spatialcp._storage import Deferred
from spatialcp._study import cautions
from spatialcp._study.assessment import Assessment
from spatialcp._surveys.single import SurveyDesign
from spatialcp.cv._schemes import UNREPORTED


def _degrees_of_freedom(estimate: Estimate, target: Target, inputs: Inputs) -> tuple[float, float]:
    """The trace of the Jacobian, and the penalty in units of the mean fresh variance.

    They are the same only if every row counts alike, and has like noise of its own.
    """
    jacobian = estimate.jacobian
    noise = target.noise
    fresh = target.fresh_variance
    in_units = len(inputs.test) * estimate.penalty / fresh if fresh else np.nan
    parts = noise.spread, target.loss.theta
    is_even = all(isinstance(p, Diagonal) and not np.ptp(p.diagonal) for p in parts)
    df = in_units if is_even else np.nan
    if jacobian.draws is None:
        df = inner(jacobian.left, jacobian.right)
    return df, df if isinstance(noise, RepeatNoise) else in_units


def findings_of(
    candidate: Candidate,
    assessment: Assessment,
    surveys: SurveyDesign,
    context: Context,
    notices: Notices,
    diff_errors: dict[str, float],
    found_map: Map | None,
) -> Findings:
    estimate = assessment.estimate
    refits = assessment.refits
    target = assessment.target
    inputs = candidate.inputs
    family = candidate.family
    scorer = surveys.scorer
    held_out = {name: held for name, held in assessment.held_out.items() if name != UNREPORTED}
    scores = {name: scorer.score(held) for name, held in held_out.items()}
    if (offset := inputs.offset) is not None:
        for name, held in held_out.items():
            held_out[name] = held._replace(predictions=held.predictions + offset[held.rows])
    cautions.check_fit(assessment, scores, inputs, notices)
    fit = FittedLearner(
        learner=assessment.learner, fitted=assessment.fitted, predictions=assessment.predictions
    )
    coefficients = family.coefficients(fit, inputs, target.noise, notices)
    if coefficients and np.isnan(coefficients.values).any():
        aliased = np.array(coefficients.names)[np.isnan(coefficients.values)]
        notices.warn(
            "Some columns are collinear with earlier ones and get no coefficient: "
            f"{listed(aliased)}. Predictions are unaffected; drop them from the formula."
        )
    repeat_score = surveys.repeat_score(assessment.predictions)
    df, df_eff = _degrees_of_freedom(estimate, target, inputs)
    formula = inputs.formulas[candidate.formula]
    return Findings(
        context=replace(context, skewed=True) if assessment.note else context,
        name=candidate.name,
        formula=FormulaText(
            text=formula.text,
            response_name=formula.response_name,
            response_is_transformed=formula.response_is_transformed,
            columns=list(map(str, formula.trained)),
        ),
        model=Deferred(assessment.fitted),
        terms=Deferred(formula),
        predictions=inputs.with_offset(assessment.predictions),
        mse=estimate.value,
        se=assessment.error,
        mc_se=float(np.sqrt(estimate.monte_carlo_variance)),
        train_mse=scorer.score(one_fold(inputs.train, assessment.predictions)).mse,
        df=df,
        df_eff=df_eff,
        n_draws=len(refits) if refits else 0,
        alpha=refits.perturbations.alpha if refits else None,
        refit="y" if refits and refits.refits_on_y else "w",
        scores=scores,
        held_out=held_out,
        repeat_score=repeat_score if repeat_score[1] else None,
        sensitivity=sensitivity_of(estimate, target),
        coefficients=coefficients,
        notices=notices,
        setting=None if candidate.params is None else _setting(candidate.params),
        diff_errors=diff_errors,
        map=found_map,
    )


def _setting(params: dict[str, Any]) -> Setting:
    shown = {
        name: value if isinstance(value, numbers.Real) else str(value)
        for name, value in params.items()
    }
    return Setting(values=Deferred(params), shown=shown)
