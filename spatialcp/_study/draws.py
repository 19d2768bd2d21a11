"""How many draws ``n_draws="auto"`` makes.

A rule that stops when the draws look settled biases their mean, because a high mean
comes with a high spread. So the first draws are split in two halves, each half decides
how far the other is extended, and the two count equally whatever their lengths.
"""

import math

import numpy as np

from spatialcp._estimators.estimates import Refits
from spatialcp._estimators.uncertainty import standard_error
from spatialcp._noise.fresh import Noise
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.repeats import LongTableNoise, RepeatNoise
from spatialcp._typing import Array

_MOST_DRAWS = 200
_MOST_STORED_VALUES = 50_000_000  # rows x draws
_MOST_ROWS_FOR_FIELD = 20_000
# The first draws, and the Monte Carlo error aimed at, as a share of the standard error.
# Draws of a field have few patterns, and the standard error itself rests on them.
_FOR_NUGGET, _FOR_FIELD = (12, 1 / 4), (32, 1 / 7)
_FOR_REPEATS = (12, 1 / 2)  # the differences between surveys add far more
# Whole numbers make trees jump, so these draws are dear; and a label's variance adds more.
_FOR_FAMILIES = {"poisson": (12, 1 / 3), "binomial": (12, 1 / 2)}


def _plan(noise: Noise, draws: Perturbations) -> tuple[int, float]:
    if isinstance(noise, RepeatNoise):
        return _FOR_NUGGET if isinstance(noise, LongTableNoise) else _FOR_REPEATS
    if noise.kind in _FOR_FAMILIES:
        return _FOR_FAMILIES[noise.kind]
    covariance = draws.covariance
    is_white = covariance.is_diagonal or len(covariance.diagonal) > _MOST_ROWS_FOR_FIELD
    return _FOR_NUGGET if is_white else _FOR_FIELD


def first_count(noise: Noise, draws: Perturbations) -> int:
    return _plan(noise, draws)[0]


def extended(refits: Refits, method: str) -> tuple[Array, bool]:
    """The weight of every draw, those still to be made included, and whether the cap bit."""
    first, share = _plan(refits.target.noise, refits.perturbations)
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
