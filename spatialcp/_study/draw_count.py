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
_FOR_NUGGET = DrawPlan(first=12, share=1 / 4)  # a quarter widens the standard error by 3%
# Draws of a field have few patterns, and the standard error itself rests on them.
_FOR_FIELD = DrawPlan(first=32, share=1 / 7)


def plan_of(noise: Noise, draws: Perturbations) -> DrawPlan:
    if noise.draws:
        return noise.draws
    covariance = draws.covariance
    is_white = covariance.is_diagonal or len(covariance.diagonal) > _MOST_ROWS_FOR_FIELD
    return _FOR_NUGGET if is_white else _FOR_FIELD


def extended(refits: Refits, method: str) -> tuple[Array, bool]:
    """The weight of every draw, those still to be made included, and whether the cap bit.

    A rule that stops when the draws look settled biases their mean, because a high mean
    comes with a high spread. So the first draws are split in two halves, each half decides
    how far the other is extended, and the two count equally whatever their lengths.
    """
    plan = plan_of(refits.target.noise, refits.perturbations)
    half = plan.first // 2
    affordable = min(_MOST_DRAWS, _MOST_STORED_VALUES // len(refits.target.response))
    longest = max(affordable // 2, half)
    halves = np.arange(plan.first).reshape(2, half)
    needs = [_length_needed(refits.only(draws), method, plan.share) for draws in halves]
    lengths = np.array([math.ceil(min(max(need, half), longest)) for need in reversed(needs)])
    half_of_draw = np.repeat([0, 1, 0, 1], [half, half, *(lengths - half)])
    return 1 / (2 * lengths[half_of_draw]), min(needs) > longest


def _length_needed(half: Refits, method: str, share: float) -> float:
    """Of each half, for the Monte Carlo error to be `share` of the rest of the standard error."""
    estimate = half.estimate(method)
    monte_carlo = estimate.monte_carlo_variance
    rest = max(standard_error(estimate, half.target) ** 2 - monte_carlo, 1e-300)
    return len(half) * monte_carlo / (2 * share**2 * rest)
