"""Coefficients of any model that is linear in the design, in the design's own units."""

from dataclasses import dataclass, replace

import numpy as np

from spatialcp._linalg.least_squares import independent_columns, pseudo_inverse
from spatialcp._linalg.operators import densified
from spatialcp._models.learner import Fitted, Learner
from spatialcp._models.smoothers import final_step, reproduces
from spatialcp._noise.fresh import Noise
from spatialcp._storage import stored
from spatialcp._typing import Array


@stored("coefficients")
@dataclass(frozen=True)
class Coefficients:
    """`errors` is NaN unless the model is a fixed smoother; aliased terms are NaN."""

    names: list[str]
    values: Array
    errors: Array
    residual_df: int


def read_coefficients(
    learner: Learner, fitted: Fitted, predictions: Array, rows: Array, noise: Noise
) -> Coefficients | None:
    """Read them off predictions, which sees through scalers in a pipeline."""
    estimator = final_step(getattr(fitted.estimator, "regressor_", fitted.estimator))
    if not (hasattr(estimator, "coef_") or hasattr(estimator, "params")):
        return None
    design = learner.design
    matrix, p = design.matrix, len(design.names)
    centre, step = matrix.mean(axis=0), matrix.std(axis=0)
    step[step <= 1e-12 * np.abs(centre)] = 1
    probes = replace(design, matrix=np.vstack([centre, centre + np.diag(step)]), points=None)
    slopes = np.column_stack([-np.ones(p), np.eye(p)]) / step[:, None]
    level = np.eye(1, p + 1)[0] - centre @ slopes
    try:
        at_probes = fitted.predict(probes)
    except ValueError:  # an encoder may refuse values between its categories
        return None
    if not reproduces(matrix @ (slopes @ at_probes) + level @ at_probes, predictions, predictions):
        return None

    names, reading = design.names, slopes
    if design.has_intercept:
        reading[0] += level
    elif abs(level @ at_probes) > 1e-8 * np.abs(predictions).max():
        names, reading = ["Intercept", *names], np.vstack([level, slopes])
    kept = np.arange(len(names))
    if learner.is_least_squares and len(names) == p:
        kept = independent_columns(matrix[rows])
        if len(kept) < p:
            reading = pseudo_inverse(matrix[rows][:, kept]).T @ matrix[rows] @ reading
    values, errors = np.full((2, len(names)), np.nan)
    values[kept] = reading @ at_probes
    if learner.is_fixed_smoother and noise.knows_total:
        left, right = learner.smoother(fitted, rows, probes)
        weights = right @ (reading @ densified(left)).T
        errors[kept] = np.sqrt(np.abs((weights * noise.total.multiply(weights)).sum(axis=0)))
    return Coefficients(names, values, errors, max(len(rows) - len(kept), 1))
