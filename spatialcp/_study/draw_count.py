"""How many draws to make."""

import math

import numpy as np

from spatialcp._estimators.refits import Refits
from spatialcp._estimators.uncertainty import standard_error
from spatialcp._noise.noise import DrawPlan, Noise
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array

PAPER_DRAWS = 100  # as in the paper
_MOST_DRAWS = 200  # twice the paper's
_MOST_STORED_VALUES = 50_000_000  # rows x draws; several such arrays are held, of 400 MB each
_MOST_ROWS_FOR_FIELD = 20_000  # beyond it, draws cost too much to make many
# A quarter widens the standard error by 3%. Draws of a field have few patterns, and the
# standard error itself rests on them.
_FOR_NUGGET = DrawPlan(12, 1 / 4)
_FOR_FIELD = DrawPlan(32, 1 / 7)


def plan_of(noise: Noise, draws: Perturbations) -> DrawPlan:
    covariance = draws.covariance
    is_white = covariance.is_diagonal or len(covariance.diagonal) > _MOST_ROWS_FOR_FIELD
    return noise.draws or (_FOR_NUGGET if is_white else _FOR_FIELD)


def extended(refits: Refits, method: str) -> tuple[Array, bool]:
    """The weight of every draw, those still to be made included, and whether the cap bit.

    A rule that stops when the draws look settled biases their mean, because a high mean
    comes with a high spread. So the first draws are split in two halves, each half decides
    how far the other is extended, and the two count equally whatever their lengths.
    """
    first, share = plan_of(refits.target.noise, refits.perturbations)
    half = first // 2
    most = max(min(_MOST_DRAWS, _MOST_STORED_VALUES // len(refits.target.response)) // 2, half)
    needs = []
    for draws in np.arange(first).reshape(2, half):
        estimate = refits.only(draws).estimate(method)
        monte_carlo = estimate.monte_carlo_variance
        rest = max(standard_error(estimate, refits.target) ** 2 - monte_carlo, 1e-300)
        needs.append(half * monte_carlo / (2 * share**2 * rest))
    lengths = np.array([math.ceil(min(max(need, half), most)) for need in reversed(needs)])
    stream = np.repeat([0, 1, 0, 1], [half, half, *(lengths - half)])
    return 1 / (2 * lengths[stream]), min(needs) > most
