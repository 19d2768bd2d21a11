"""Choose the smoothness by its posterior median when the data barely determine it.

A rough field with no nugget and a smooth one with a large nugget can fit almost
equally well. The maximum of the likelihood then jumps between those extremes, and
takes the nugget with it; the median moves far less.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from spatialcp._covariance.family import NUGGET, SMOOTHNESS
from spatialcp._covariance.likelihood import Likelihood
from spatialcp._covariance.scoring import Constraints, maximise
from spatialcp._typing import Array

_NODES = np.log([0.18, 0.35, 0.7, 1.5, 4.0, 14.0])
_NEGLIGIBLE = 6.0  # drop in log-likelihood beyond which a node has no weight


@dataclass(frozen=True)
class MedianFit:
    """The fit at the median, and the nugget's variance that is due to smoothness."""

    likelihood: Likelihood
    nugget_variance: float


def fit_at_median(mode: Likelihood, constraints: Constraints) -> MedianFit:
    """Weigh the profile likelihood by a prior that is flat in log smoothness above 0.45.

    Below that the prior rises as smoothness ** -2, which offsets the likelihood that
    rough fields lose because a nugget cannot be negative.
    """
    profile = _profile(mode, constraints)
    nodes = np.array([vector[SMOOTHNESS] for _, vector in profile])
    grid = np.linspace(nodes[0], nodes[-1], 400)
    log_density = PchipInterpolator(nodes, [value for value, _ in profile])(grid)
    log_density -= 2 * np.minimum(grid - np.log(0.45), 0)
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    median = float(np.interp(0.5, weights.cumsum() - weights / 2, grid))
    ridge = PchipInterpolator(nodes, [vector for _, vector in profile])
    held = constraints.holding({SMOOTHNESS: median})
    fit = maximise(mode.model, ridge(median), held, 1e-3)[0]
    # The mean deviation, unlike the variance, is not ruled by the long lower tail.
    deviation = weights @ np.abs(ridge(grid)[:, NUGGET] - fit.vector[NUGGET])
    return MedianFit(fit, float(np.pi / 2 * deviation**2))


def _profile(mode: Likelihood, constraints: Constraints) -> list[tuple[float, Array]]:
    centre = mode.vector[SMOOTHNESS]
    profile = []
    for nodes in (_NODES[centre > _NODES][::-1], _NODES[centre <= _NODES]):
        start = mode.vector
        for node in nodes:
            held = constraints.holding({SMOOTHNESS: node})
            fit = maximise(mode.model, start, held, 0.02)[0]
            profile.append((held.objective(fit), fit.vector))
            start = fit.vector
            if fit.value < mode.value - _NEGLIGIBLE and len(profile) > 1:
                break
    return sorted(profile, key=lambda point: point[1][SMOOTHNESS])
