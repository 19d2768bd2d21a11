"""Coefficients of any model that is linear in the design, in the design's own units."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialcp._formula.design import Design
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import Learner
from spatialcp._learners.smoothers import final_step, reproduces
from spatialcp._linalg.least_squares import estimable_columns, pseudo_inverse
from spatialcp._linalg.operators import densified
from spatialcp._noise.noise import Noise
from spatialcp._storage import stored_record
from spatialcp._typing import Array


@stored_record("coefficients")
class Coefficients:
    """`errors` is NaN unless the model is a fixed smoother; aliased terms are NaN."""

    names: list[str]
    values: Array
    errors: Array
    residual_df: Array | int  # of each error, or of all
    link: str | None = None


class FittedLearner(NamedTuple):
    """A learner, its fit to the training rows, and that fit's predictions of every row."""

    learner: Learner
    fitted: FittedModel
    predictions: Array


class _Extraction(NamedTuple):
    """`matrix` takes a model's values at the `probes` to the coefficients that `names` names."""

    names: list[str]
    probes: Design
    at_probes: Array
    matrix: Array


def read_coefficients(
    trained: FittedLearner,
    rows: Array,
    noise: Noise,
    link: Callable[[Array], Array] = np.asarray,
) -> Coefficients | None:
    """Read them off predictions, which sees through scalers in a pipeline.

    The predictions are on the scale of the `link`, less any offset.
    """
    learner, fitted, predictions = trained
    if not _declares_coefficients(fitted):
        return None
    reading = _reading(learner.design, lambda at: link(fitted.predict(at)), predictions)
    if reading is None:
        return None
    count = len(reading.names)
    kept = np.arange(count)
    has_own_terms = count == len(learner.design.names)
    if has_own_terms and learner.is_fixed_smoother and learner.is_least_squares(fitted):
        kept = estimable_columns(learner.design.matrix[rows], learner.design.has_intercept)
        if len(kept) < count:
            reading = reading._replace(matrix=_merging(learner.design, rows, kept) @ reading.matrix)

    values = np.full(count, np.nan)
    errors = np.full(count, np.nan)
    df = np.full(count, max(len(rows) - len(kept), 1), float)
    values[kept] = reading.matrix @ reading.at_probes
    if learner.is_fixed_smoother and noise.knows_total:
        weights = _response_weights(trained, rows, reading)
        errors[kept] = np.sqrt(np.abs(noise.total.variances_of(weights)))
        df[kept] = np.minimum(df[kept], noise.total.df_of(weights))
    found = Coefficients(names=reading.names, values=values, errors=errors, residual_df=df)
    return found if learner.is_fixed_smoother else _without_aliases(found, trained, rows)


def read_on_own_link(trained: FittedLearner, rows: Array) -> Coefficients | None:
    """They have no standard errors, since the call's noise is not a model of that scale."""
    if not _declares_coefficients(trained.fitted):
        return None
    link = trained.learner.own_link(trained.fitted)
    if link is None:
        return None
    design = trained.learner.design
    try:
        linear = link.predict(_without_offset(design, design.matrix))
    except ValueError:  # without its offset, a prediction may overflow
        return None
    reading = _reading(design, link.predict, linear)
    if reading is None:
        return None
    count = len(reading.names)
    found = Coefficients(
        names=reading.names,
        values=reading.matrix @ reading.at_probes,
        errors=np.full(count, np.nan),
        residual_df=max(len(rows) - count, 1),
        link=link.name,
    )
    return _without_aliases(found, trained, rows)


def _without_aliases(found: Coefficients, trained: FittedLearner, rows: Array) -> Coefficients:
    """Without a penalty, any split of an effect among collinear columns is as good as another."""
    design = trained.learner.design
    if found.names != design.names or not trained.learner.is_unpenalised(trained.fitted):
        return found
    kept = estimable_columns(design.matrix[rows], design.has_intercept)
    if len(kept) == len(found.names):
        return found
    values = np.full(len(found.names), np.nan)
    values[kept] = _merging(design, rows, kept) @ found.values
    return replace(found, values=values, residual_df=max(len(rows) - len(kept), 1))


def _declares_coefficients(fitted: FittedModel) -> bool:
    estimator = final_step(getattr(fitted.estimator, "regressor_", fitted.estimator))
    return hasattr(estimator, "coef_") or hasattr(estimator, "params")


def _reading(
    design: Design, predict: Callable[[Design], Array], predictions: Array
) -> _Extraction | None:
    """Probe the centre, and a step from it along each column. None if that misses `predictions`."""
    p = len(design.names)
    centre = design.matrix.mean(axis=0)
    steps = design.matrix.std(axis=0)
    steps[steps <= 1e-12 * np.abs(centre)] = 1
    probes = _without_offset(design, np.vstack([centre, centre + np.diag(steps)]))
    try:
        at_probes = predict(probes)
    except ValueError:  # an encoder may refuse values between its categories
        return None
    if not (np.isfinite(at_probes).all() and np.isfinite(predictions).all()):
        return None

    to_slopes = np.column_stack([-np.ones(p), np.eye(p)]) / steps[:, None]
    to_centre = np.eye(1, p + 1)[0]
    to_constant = to_centre - centre @ to_slopes
    constant = to_constant @ at_probes
    linear = design.matrix @ (to_slopes @ at_probes) + constant
    if not reproduces(linear, predictions, predictions):
        return None

    names = design.names
    matrix = to_slopes
    if design.has_intercept:
        matrix[0] += to_constant
    elif abs(constant) > 1e-8 * np.abs(predictions).max():
        names = ["Intercept", *names]
        matrix = np.vstack([to_constant, to_slopes])
    return _Extraction(names=names, probes=probes, at_probes=at_probes, matrix=matrix)


def _without_offset(design: Design, matrix: Array) -> Design:
    """Other rows of the design. A model that was given an offset needs one, so it is zero."""
    offset = None if design.offset is None else np.zeros(len(matrix))
    return replace(design, matrix=matrix, points=None, offset=offset)


def _merging(design: Design, rows: Array, kept: Array) -> Array:
    """Takes coefficients of every column to those of the `kept` ones that give the same fit."""
    centres = np.zeros(len(design.names))
    if design.has_intercept:
        centres[1:] = design.matrix.mean(axis=0)[1:]
    centred = design.matrix[rows] - centres
    merging = pseudo_inverse(centred[:, kept]).T @ centred
    merging[0] += centres - centres[kept] @ merging
    return np.asarray(merging)


def _response_weights(trained: FittedLearner, rows: Array, reading: _Extraction) -> Array:
    """A column for each coefficient of a fixed smoother: the weight of each row's response."""
    smoother = trained.learner.smoother(trained.fitted, rows, reading.probes)
    return smoother.right @ (reading.matrix @ densified(smoother.left)).T
