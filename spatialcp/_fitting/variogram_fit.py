"""The paper's recipe: a Matérn fitted to the binned variogram of a model's residuals."""

import warnings

import numpy as np
from scipy import optimize

from spatialcp._covariance.fit_record import FitRecord
from spatialcp._covariance.kernel import field_covariance
from spatialcp._covariance.matern import Matern, matern_from
from spatialcp._covariance.parameters import Parameters
from spatialcp._geometry import extent, informative_subset, snapped
from spatialcp._typing import Array

MOST_ROWS = 2_000  # whose two million pairs are all held in memory
_BINS = 15  # gstat's default


def empirical_variogram(points: Array, values: Array) -> tuple[Array, Array]:
    """Mean lags and semivariances, in bins up to the median distance.

    scikit-gstat places a bin at its upper edge, which biases the nugget down, and it
    misreads data in extreme units, so it is given standardised ones.
    """
    import skgstat

    rows = informative_subset(points, MOST_ROWS)
    points = points[rows]
    values = values[rows]
    unit = float(values.std()) or 1.0
    plane = np.column_stack([100 * snapped(points), np.zeros(len(points))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty bins, which are dropped below
        variogram = skgstat.Variogram(
            plane, values / unit, maxlag="median", n_lags=_BINS, fit_method=None
        )
        semivariances = variogram.experimental
        groups = variogram.lag_groups()
    binned = groups >= 0
    pairs = np.bincount(groups[binned], minlength=_BINS)
    total_lags = np.bincount(groups[binned], variogram.distance[binned], _BINS)
    filled = pairs > 0
    lags = total_lags[filled] / pairs[filled] * extent(points) / 100
    return lags, np.nan_to_num(semivariances[filled]) * unit**2


def fit_variogram(points: Array, residuals: Array, model_name: str, fixed: Parameters) -> Matern:
    description = f"variogram of the residuals of {model_name}"
    lags, semivariances = empirical_variogram(points, residuals)
    if len(lags) < 4:
        raise ValueError(
            f"cov='variogram' found only {len(lags)} distinct lags, too few to fit. Use "
            "cov='reml', or add sites."
        )
    length = lags[-1]
    unit = semivariances.max()
    if unit == 0:
        record = FitRecord("variogram", description, {"sill": "lower", "nugget": "lower"})
        silent = {"sill": 0, "range": length, "smoothness": 0.5, "nugget": 0}
        return matern_from(silent | fixed, record)
    lags = lags / length
    semivariances = semivariances / unit
    # A range below the first lag would let a field stand in for the nugget.
    bounds = {
        "sill": (0, 1.5),
        "range": (lags[lags > 0][0] / 2, 1),
        "smoothness": (0.2, 10),
        "nugget": (0, 1),
    }
    units = {"sill": unit, "range": length, "smoothness": 1.0, "nugget": unit}
    held = {name: value / units[name] for name, value in fixed.items()}
    free = [name for name in bounds if name not in fixed]
    lower, upper = np.transpose([bounds[name] for name in free])

    def misfit(values: Array) -> Array:
        trial = held | dict(zip(free, values, strict=True))
        return trial["nugget"] + trial["sill"] - field_covariance(lags, trial) - semivariances

    def solution(range_: float) -> optimize.OptimizeResult:
        start = [{"range": range_, "smoothness": 1.0}.get(name, 0.5) for name in free]
        return optimize.least_squares(misfit, np.clip(start, lower, upper), bounds=(lower, upper))

    best = min(map(solution, (0.1, 0.3, 0.8)), key=lambda solved: solved.cost)
    found = dict(zip(free, best.x, strict=True))
    at_bounds = {}
    # A field must halve the misfit of a flat variogram, or white noise stands.
    if "nugget" in free and 2 * best.cost > len(lags) * semivariances.var() / 2:
        found |= {"sill": 0, "nugget": semivariances.mean()}
        free = ["sill", "nugget"]
    for name in free:
        for side, bound in zip(("lower", "upper"), bounds[name], strict=True):
            if abs(found[name] - bound) < 1e-4 * bounds[name][1]:
                found[name] = bound
                at_bounds[name] = side
    values = {name: value * units[name] for name, value in found.items()}
    return matern_from(values | fixed, FitRecord("variogram", description, at_bounds))
