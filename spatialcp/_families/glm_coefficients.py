"""Coefficients on the scale of a family's link, with sandwich standard errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialcp._families.glm import GlmFit
from spatialcp._families.links import Link
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.coefficients import Coefficients, FittedLearner, read_coefficients
from spatialcp._linalg.least_squares import estimable_columns, pseudo_inverse
from spatialcp._noise.noise import Noise
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._typing import Array

_MOST_GROUPS = 30  # of surveys, which give an error to within an eighth


def read_glm_coefficients(
    trained: FittedLearner, inputs: Inputs, link: Link, noise: RowwiseNoise
) -> Coefficients | None:
    """Of a model that is linear on the scale of a canonical link.

    They have standard errors only if they are those of maximum likelihood.
    """
    design = trained.learner.design
    found = _on_link(trained, inputs.train, link, noise)
    if found is None:
        return None
    kept = estimable_columns(design.matrix[inputs.train], design.has_intercept)
    found = replace(found, residual_df=max(len(inputs.train) - len(kept), 1), link=link.name)
    is_trained = np.isin(np.arange(len(inputs)), inputs.train)
    glm = _Glm(
        columns=design.matrix[:, kept],
        weights=is_trained * inputs.trials * link.variance(trained.predictions),
        misses=inputs.trials * (inputs.response - trained.predictions),
    )
    estimator = trained.fitted.estimator
    if isinstance(estimator, GlmFit):
        is_most_likely = not estimator.is_penalised
    else:
        is_unique = np.isfinite(found.values).sum() == len(kept)
        is_most_likely = is_unique and _has_no_score(glm, inputs.train)
    if not is_most_likely or found.names != design.names:
        return found
    values, errors = np.full((2, len(design.names)), np.nan)
    df = np.full(len(design.names), found.residual_df, float)
    variances, doubt = _sandwich(glm, inputs, noise)
    values[kept] = found.values[kept]
    errors[kept] = np.sqrt(variances)
    if doubt is not None:
        df[kept] = 1 / (1 / df[kept] + doubt)
    return replace(found, values=values, errors=errors, residual_df=df)


class _Glm(NamedTuple):
    """The estimable columns, and each row's working weight and residual over all its trials."""

    columns: Array
    weights: Array
    misses: Array


def _on_link(trained: FittedLearner, rows: Array, link: Link, noise: Noise) -> Coefficients | None:
    design = trained.learner.design
    estimator = trained.fitted.estimator
    if isinstance(estimator, GlmFit):
        unknown = np.full(len(design.names), np.nan)
        return Coefficients(
            names=design.names, values=estimator.params.copy(), errors=unknown, residual_df=1
        )
    offset = 0 if design.offset is None else design.offset
    linear = link.linear(trained.predictions) - offset
    return read_coefficients(trained._replace(predictions=linear), rows, noise, link.linear)


def _has_no_score(glm: _Glm, rows: Array) -> bool:
    scores = glm.columns[rows].T @ glm.misses[rows]
    return bool((scores**2 <= 1e-8 * glm.weights @ glm.columns**2).all())


def _sandwich(glm: _Glm, inputs: Inputs, noise: RowwiseNoise) -> tuple[Array, Array | None]:
    """The coefficients' variances and, in a long table, what few surveys add to 1 / df."""
    weights = glm.weights
    roots = np.sqrt(weights)[:, None]
    inverse = pseudo_inverse(roots * glm.columns)
    # The field is taken to act on the scale of the link, with the Matérn's mean variance.
    to_link = 1 / np.mean((weights / inputs.trials / noise.units)[weights > 0] ** 2)
    moved = roots * inverse
    white = noise.white_share(weights, inputs.trials, to_link) @ inverse**2
    variances = white + to_link * (moved * noise.field_product(moved)).sum(axis=0)
    if not inputs.measured:
        return variances, None
    # That Matérn lacks what a survey's rows share, so the surveys' own spread must show it.
    rows = inputs.train
    _, groups = np.unique(inputs.measured.surveys[rows] % _MOST_GROUPS, return_inverse=True)
    misses = glm.misses[rows] / (roots[rows, 0] + 1e-150)
    seen = _clustered_variances((roots * glm.columns)[rows], inverse[rows], misses, groups)
    variances += np.maximum(seen - white, 0)
    share_seen = np.where(seen > white, seen / variances, 0)
    return variances, share_seen**2 / max(groups.max() - 1, 1)


def _clustered_variances(columns: Array, inverse: Array, misses: Array, groups: Array) -> Array:
    """A group's share in a coefficient is too small, and the move without it as much too large."""
    masks = (groups == group for group in range(groups.max() + 1))
    products = (misses[k] @ inverse[k] * (misses[~k] @ pseudo_inverse(columns[~k])) for k in masks)
    return -np.asarray(sum(products))
