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
from spatialcp._linalg.operators import Diagonal, Operator, inner
from spatialcp._maps.map import Map
from spatialcp._models.candidate import Candidate
from spatialcp._noise.changes import RepeatNoise
from spatialcp._notices import Notices
from spatialcp._results.findings import Context, Findings, FormulaText, Setting
from spatialcp._scoring import HeldOut, one_fold
from spatialcp._storage import Deferred
from spatialcp._study.assessment import Assessment
from spatialcp._study.model_cautions import check_coefficients, check_model_estimate
from spatialcp._surveys.single import SurveyDesign
from spatialcp.cv._schemes import UNREPORTED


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
    scorer = surveys.scorer
    held_out = {name: held for name, held in assessment.held_out.items() if name != UNREPORTED}
    scores = {name: scorer.score(held) for name, held in held_out.items()}
    check_model_estimate(assessment, scores, inputs, notices)
    trained = FittedLearner(
        learner=assessment.learner, fitted=assessment.fitted, predictions=assessment.predictions
    )
    coefficients = candidate.family.coefficients(trained, inputs, target.noise, notices)
    check_coefficients(coefficients, notices)
    repeat_score, n_repeated = surveys.repeat_score(assessment.predictions)
    df, df_eff = _degrees_of_freedom(estimate, target, inputs)
    formula = inputs.formulas[candidate.formula]
    return Findings(
        context=replace(context, skewed=True) if assessment.has_relative_draws else context,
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
        held_out={name: _with_offset(held, inputs) for name, held in held_out.items()},
        repeat_score=(repeat_score, n_repeated) if n_repeated else None,
        sensitivity=sensitivity_of(estimate, target),
        coefficients=coefficients,
        notices=notices,
        setting=None if candidate.params is None else _setting(candidate.params),
        diff_errors=diff_errors,
        map=found_map,
    )


def _degrees_of_freedom(estimate: Estimate, target: Target, inputs: Inputs) -> tuple[float, float]:
    """The trace of the Jacobian, and the penalty in units of the mean fresh variance.

    They are the same only if every row counts alike, and has like noise of its own.
    """
    jacobian = estimate.jacobian
    noise = target.noise
    fresh = target.fresh_variance
    in_units = len(inputs.test) * estimate.penalty / fresh if fresh else np.nan
    if jacobian.draws is None:
        trace = inner(jacobian.left, jacobian.right)
    elif _is_even(noise.spread) and _is_even(target.loss.theta):
        trace = in_units
    else:
        trace = np.nan
    if isinstance(noise, RepeatNoise):
        return trace, trace
    return trace, in_units


def _is_even(matrix: Operator) -> bool:
    return isinstance(matrix, Diagonal) and not np.ptp(matrix.diagonal)


def _with_offset(held: HeldOut, inputs: Inputs) -> HeldOut:
    if inputs.offset is None:
        return held
    return held._replace(predictions=held.predictions + inputs.offset[held.rows])


def _setting(params: dict[str, Any]) -> Setting:
    shown = {
        name: value if isinstance(value, numbers.Real) else str(value)
        for name, value in params.items()
    }
    return Setting(values=Deferred(params), shown=shown)
