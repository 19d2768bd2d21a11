"""Coefficients on the scale of a family's link, with sandwich standard errors."""

from dataclasses import replace

import numpy as np

from spatialcp._families.glm import GlmFit
from spatialcp._learners.coefficients import Coefficients, read_coefficients
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import Learner
from spatialcp._linalg.least_squares import estimable_columns, pseudo_inverse
from spatialcp._models.candidate import Candidate
from spatialcp._noise.noise import Noise
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._typing import Array

_MOST_GROUPS = 30  # of surveys, which give an error to within an eighth


def read_glm_coefficients(
    learner: Learner, fitted: FittedModel, predictions: Array, candidate: Candidate, noise: Noise
) -> Coefficients | None:
    """Of a model that is linear on the scale of the family's canonical link."""
    inputs = candidate.inputs
    family = candidate.family
    design = learner.design
    rows = inputs.train
    trials = inputs.trials
    link = family.link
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
    values = blank.copy()
    errors = blank.copy()
    df = np.full(len(blank), found.residual_df, float)
    assert isinstance(noise, RowwiseNoise)
    roots = np.sqrt(weights)[:, None]
    inverse = pseudo_inverse(roots * columns)
    # The field is taken to act on the scale of the link, with the Matérn's mean variance.
    to_link = 1 / np.mean((weights / trials / noise.units)[weights > 0] ** 2)
    moved = roots * inverse
    white = noise.white_share(weights, trials, to_link) @ inverse**2
    variances = white + to_link * (moved * noise.field(moved)).sum(axis=0)
    if inputs.measured:
        # That Matérn lacks what a survey's rows share, so the surveys' own spread must show it.
        groups = np.unique(inputs.measured.surveys[rows] % _MOST_GROUPS, return_inverse=True)[1]
        misses = (trials * (inputs.response - predictions))[rows] / (roots[rows, 0] + 1e-150)
        seen = _clustered_variances((roots * columns)[rows], inverse[rows], misses, groups)
        variances += np.maximum(seen - white, 0)
        doubt = ((seen > white) * seen / variances) ** 2 / max(groups.max() - 1, 1)
        df[kept] = 1 / (1 / df[kept] + doubt)
    values[kept] = found.values[kept]
    errors[kept] = np.sqrt(variances)
    return replace(found, values=values, errors=errors, residual_df=df)


def _clustered_variances(columns: Array, inverse: Array, misses: Array, groups: Array) -> Array:
    """A group's share in a coefficient is too small, and the move without it as much too large."""
    masks = (groups == group for group in range(groups.max() + 1))
    products = (misses[k] @ inverse[k] * (misses[~k] @ pseudo_inverse(columns[~k])) for k in masks)
    return -np.asarray(sum(products))
