"""Coefficients of any model that is linear in the design, in the design's own units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spatialcp._families.discrete import DiscreteNoise
from spatialcp._linalg import densified
from spatialcp._linalg.least_squares import estimable_columns, pseudo_inverse
from spatialcp._models.candidate import Candidate
from spatialcp._models.glm import GlmFit
from spatialcp._models.learner import Fitted, Learner
from spatialcp._models.smoothers import final_step, reproduces
from spatialcp._noise import Noise
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_MOST_GROUPS = 30  # of surveys, which give an error to within an eighth


@stored_record("coefficients")
class Coefficients:
    """`errors` is NaN unless the model is a fixed smoother; aliased terms are NaN."""

    names: list[str]
    values: Array
    errors: Array
    residual_df: Array | int  # of each error, or of all
    link: str | None = None


def read_coefficients(
    learner: Learner,
    fitted: Fitted,
    predictions: Array,
    rows: Array,
    noise: Noise,
    link: Callable[[Array], Array] = np.asarray,
) -> Coefficients | None:
    """Read them off predictions, which sees through scalers in a pipeline.

    `predictions` are on the scale of the `link`, less any offset.
    """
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

    names, reading = design.names, slopes
    if design.has_intercept:
        reading[0] += level
    elif abs(level @ at_probes) > 1e-8 * np.abs(predictions).max():
        names, reading = ["Intercept", *names], np.vstack([level, slopes])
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


def read_glm_coefficients(
    learner: Learner, fitted: Fitted, predictions: Array, candidate: Candidate, noise: Noise
) -> Coefficients | None:
    """Of a model that is linear on the scale of the family's canonical link."""
    inputs, family = candidate.inputs, candidate.family
    design, rows, trials, link = learner.design, inputs.train, inputs.trials, family.link
    own = fitted.estimator if isinstance(fitted.estimator, GlmFit) else None
    linear = link(predictions) - (0 if design.offset is None else design.offset)
    blank = np.full(len(design.names), np.nan)
    if own:
        found: Coefficients | None = Coefficients(design.names, own.params.copy(), blank, 1)
    else:
        found = read_coefficients(learner, fitted, linear, rows, noise, link)
    if found is None:
        return None
    kept = estimable_columns(design.matrix[rows], design.has_intercept)
    found = replace(found, residual_df=max(len(rows) - len(kept), 1), link=family.link_name)
    weights = np.isin(np.arange(len(inputs)), rows) * trials * family.variance(predictions)
    columns = design.matrix[:, kept]
    scores = columns[rows].T @ (trials * (inputs.response - predictions))[rows]
    is_level = (scores**2 <= 1e-8 * weights @ columns**2).all()
    is_most_likely = not own.is_penalised if own else is_level
    if not is_most_likely or found.names != design.names or (len(kept) < len(blank) and not own):
        return found
    values, errors, df = blank.copy(), blank.copy(), np.full(len(blank), found.residual_df, float)
    assert isinstance(noise, DiscreteNoise)
    roots = np.sqrt(weights)[:, None]
    inverse = pseudo_inverse(roots * columns)
    # The field is taken to act on the scale of the link, with the Matérn's mean variance.
    to_link = 1 / np.mean((weights / trials / noise.units)[weights > 0] ** 2)
    moved, white = roots * inverse, noise.white_share(weights, trials, to_link) @ inverse**2
    variances = white + to_link * (moved * noise.field(moved)).sum(axis=0)
    if inputs.measured:
        # That Matérn lacks what a survey's rows share, so the surveys' own spread must show it.
        groups = np.unique(inputs.measured.surveys[rows] % _MOST_GROUPS, return_inverse=True)[1]
        misses = (trials * (inputs.response - predictions))[rows] / (roots[rows, 0] + 1e-150)
        seen = _clustered_variances((roots * columns)[rows], inverse[rows], misses, groups)
        variances += np.maximum(seen - white, 0)
        doubt = ((seen > white) * seen / variances) ** 2 / max(groups.max() - 1, 1)
        df[kept] = 1 / (1 / df[kept] + doubt)
    values[kept], errors[kept] = found.values[kept], np.sqrt(variances)
    return replace(found, values=values, errors=errors, residual_df=df)


def _clustered_variances(columns: Array, inverse: Array, misses: Array, groups: Array) -> Array:
    """A group's share in a coefficient is too small, and the move without it as much too large."""
    masks = (groups == group for group in range(groups.max() + 1))
    products = (misses[k] @ inverse[k] * (misses[~k] @ pseudo_inverse(columns[~k])) for k in masks)
    return -np.asarray(sum(products))
