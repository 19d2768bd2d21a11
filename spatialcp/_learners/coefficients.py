"""Coefficients of any model that is linear in the design, in the design's own units."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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


def read_coefficients(
    fit: FittedLearner,
    rows: Array,
    noise: Noise,
    link: Callable[[Array], Array] = np.asarray,
) -> Coefficients | None:
    """Read them off predictions, which sees through scalers in a pipeline.

    The predictions are on the scale of the `link`, less any offset.
    """
    learner, fitted, predictions = fit
    estimator = final_step(getattr(fitted.estimator, "regressor_", fitted.estimator))
    if not (hasattr(estimator, "coef_") or hasattr(estimator, "params")):
        return None
    design = learner.design
    matrix = design.matrix
    p = len(design.names)
    centre = matrix.mean(axis=0)
    step = matrix.std(axis=0)
    step[step <= 1e-12 * np.abs(centre)] = 1
    probes = replace(design, matrix=np.vstack([centre, centre + np.diag(step)]), points=None)
    slopes = np.column_stack([-np.ones(p), np.eye(p)]) / step[:, None]
    level = np.eye(1, p + 1)[0] - centre @ slopes
    probes = replace(probes, offset=None if design.offset is None else np.zeros(p + 1))
    try:
        at_probes = link(fitted.predict(probes))
    except ValueError:  # an encoder may refuse values between its categories
        return None
    if not np.isfinite([*at_probes, *predictions]).all():
        return None
    linear = matrix @ (slopes @ at_probes) + level @ at_probes
    if not reproduces(linear, predictions, predictions):
        return None

    names = design.names
    reading = slopes
    if design.has_intercept:
        reading[0] += level
    elif abs(level @ at_probes) > 1e-8 * np.abs(predictions).max():
        names = ["Intercept", *names]
        reading = np.vstack([level, slopes])
    kept = np.arange(len(names))
    if len(names) == p and learner.is_fixed_smoother and learner.is_least_squares(fitted):
        kept = estimable_columns(matrix[rows], design.has_intercept)
        if len(kept) < p:
            centres = centre * design.has_intercept * (np.arange(p) > 0)
            centred = matrix[rows] - centres
            merged = pseudo_inverse(centred[:, kept]).T @ centred
            merged[0] += centres - centres[kept] @ merged
            reading = merged @ reading
    values, errors = np.full((2, len(names)), np.nan)
    values[kept] = reading @ at_probes
    df = np.full(len(names), max(len(rows) - len(kept), 1), float)
    if learner.is_fixed_smoother and noise.knows_total:
        left, right = learner.smoother(fitted, rows, probes)
        weights = right @ (reading @ densified(left)).T  # of the response, in each coefficient
        errors[kept] = np.sqrt(np.abs(noise.total.of(weights)))
        df[kept] = np.minimum(df[kept], noise.total.df_of(weights))
    return Coefficients(names, values, errors, df)
