"""Choose the smoothness by its posterior median when the data barely determine it.

A rough field with no nugget and a smooth one with a large nugget can fit almost
equally well. The maximum of the likelihood then jumps between those extremes, and
takes the nugget with it; the median moves far less.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from spatialcp._covariance.parameters import Parameters
from spatialcp._covariance.space import Space
from spatialcp._fitting.ascent import maximise, objective
from spatialcp._fitting.likelihood import Likelihood

_NODES = np.array([0.18, 0.35, 0.7, 1.5, 4.0, 14.0])  # about even in the logarithm
_NODE_TOLERANCE = 0.3
_TOLERANCE = 0.01  # in log-likelihood; nodes only weigh the median
_NEGLIGIBLE_NUGGET = 0.02  # as a share of the sill
_NEGLIGIBLE = 6.0  # drop in log-likelihood beyond which a node has no weight
_ROUGH = 0.45  # just under the exponential model, which the prior should leave alone


def fit_at_median(mode: Likelihood, space: Space) -> tuple[Likelihood, float]:
    """The fit at the median, and the nugget's variance that is due to smoothness.

    The profile likelihood is weighed by a prior that is flat in log smoothness above
    0.45. Below that it rises as smoothness ** -2, which offsets the likelihood that
    rough fields lose because a nugget cannot be negative.
    """
    others = space.without("smoothness")
    values, fits = zip(*_profile(mode, others), strict=True)
    nodes = np.log([fit["smoothness"] for fit in fits])
    grid = np.linspace(nodes[0], nodes[-1], 400)
    log_density = PchipInterpolator(nodes, values)(grid) - 2 * np.minimum(grid - np.log(_ROUGH), 0)
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    median = float(np.interp(0.5, weights.cumsum() - weights / 2, grid))
    ridge = PchipInterpolator(nodes, [others.vector(fit) for fit in fits])
    start = others.moved(mode.parameters, ridge(median) - others.vector(mode.parameters))
    fit = maximise(mode.equation, start | {"smoothness": np.exp(median)}, others, _TOLERANCE).fit
    fit = _off_the_bound(fit, others)
    # The mean deviation, unlike the variance, is not ruled by the long lower tail.
    nuggets = ridge(grid) @ others.by_name({"nugget": 1})
    return fit, float(np.pi / 2 * (weights @ np.abs(nuggets - fit.parameters["nugget"])) ** 2)


def _off_the_bound(fit: Likelihood, others: Space) -> Likelihood:
    """A nugget that the data can barely tell from zero gets its posterior median instead.

    Zero would say that a new survey repeats this one exactly.
    """
    found = fit.parameters
    derivatives = fit.derivatives(others.names)
    _, pull, stiffness = others.penalty(found)
    stiffness = np.maximum(stiffness, [member.confinement for member in others.members])
    nugget = others.by_name({"nugget": 1})
    row = np.linalg.solve(derivatives.information + np.diag(stiffness), nugget)
    sd = np.sqrt(row @ nugget)
    peak = min((found["nugget"] + row @ (derivatives.score - pull)) / sd, 0)
    median = float(sd * (peak - ndtri(ndtr(peak) / 2))) if peak > -5 else 0.0
    if median <= max(found["nugget"], _NEGLIGIBLE_NUGGET * found["sill"]):
        return fit
    start = found | {"nugget": median}
    return maximise(fit.equation, start, others.without("nugget"), _TOLERANCE).fit


def _profile(mode: Likelihood, others: Space) -> list[tuple[float, Parameters]]:
    centre = mode.parameters["smoothness"]
    profile = []
    for nodes in (_NODES[centre > _NODES][::-1], _NODES[centre <= _NODES]):
        found = mode.parameters
        for node in nodes:
            # The last step is close enough to its forecast that it need not be evaluated.
            start = found | {"smoothness": node}
            fit, _, step, promised = maximise(mode.equation, start, others, _NODE_TOLERANCE)
            found = others.moved(fit.parameters, step)
            profile.append((objective(fit, others) + promised, found))
            if fit.value < mode.value - _NEGLIGIBLE and len(profile) > 1:
                break
    return sorted(profile, key=lambda point: point[1]["smoothness"])
