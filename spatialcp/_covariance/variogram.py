"""The paper's recipe: a Matérn fitted to the binned variogram of a model's residuals."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize

from spatialcp._covariance.family import Parameters
from spatialcp._covariance.kernel import correlation
from spatialcp._covariance.matern import FitRecord, Matern, with_record
from spatialcp._geometry import extent, informative_subset, snapped
from spatialcp._typing import Array

MOST_ROWS = 2_000
_BINS = 15


class Binned(NamedTuple):
    lags: Array
    semivariances: Array
    pairs: Array


def empirical_variogram(points: Array, values: Array) -> Binned:
    """Bins up to the median distance, each placed at its mean lag.

    scikit-gstat places a bin at its upper edge, which biases the nugget down, and it
    misreads data in extreme units, so it is given standardised ones.
    """
    import skgstat

    rows = informative_subset(points, MOST_ROWS)
    points, values = points[rows], values[rows]
    unit = float(values.std()) or 1.0
    plane = np.column_stack([100 * snapped(points), np.zeros(len(points))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty bins, which are dropped below
        variogram = skgstat.Variogram(
            plane, values / unit, maxlag="median", n_lags=_BINS, fit_method=None
        )
        semivariances, groups = variogram.experimental, variogram.lag_groups()
    binned = groups >= 0
    pairs = np.bincount(groups[binned], minlength=_BINS)
    total_lags = np.bincount(groups[binned], variogram.distance[binned], _BINS)
    filled = pairs > 0
    lags = total_lags[filled] / pairs[filled] * extent(points) / 100
    return Binned(lags, np.nan_to_num(semivariances[filled]) * unit**2, pairs[filled])


def fit_variogram(
    points: Array, residuals: Array, model_name: str, smoothness: float | None, nugget: float | None
) -> Matern:
    description = f"variogram of the residuals of {model_name}"
    lags, semivariances, _ = empirical_variogram(points, residuals)
    if len(lags) < 4:
        raise ValueError(
            f"cov='variogram' found only {len(lags)} distinct lags, too few to fit. Use "
            "cov='reml', or add sites."
        )
    length, unit = lags[-1], semivariances.max()
    if unit == 0:
        record = FitRecord("variogram", description, (("sill", "lower"), ("nugget", "lower")))
        return with_record(Matern(0.0, length, smoothness or 0.5, nugget or 0.0), record)
    lags, semivariances = lags / length, semivariances / unit
    # A range below the first lag would let a field stand in for the nugget.
    lower = np.array([0, lags[lags > 0][0] / 2, 0.2, 0])
    upper = np.array([1.5, 1.0, 10.0, 1.0])
    fixed = np.array([np.nan, np.nan, smoothness, nugget], dtype=float) / [1, 1, 1, unit]
    free = np.isnan(fixed)

    def misfit(values: Array) -> Array:
        parameters = fixed.copy()
        parameters[free] = values
        sill, range_, shape, floor = parameters
        return floor + sill * (1 - correlation(lags, range_, shape)) - semivariances

    starts = [np.clip([0.5, range_, 1.0, 0.5], lower, upper) for range_ in (0.1, 0.3, 0.8)]
    best = min(
        (
            optimize.least_squares(misfit, s[free], bounds=(lower[free], upper[free]))
            for s in starts
        ),
        key=lambda solution: solution.cost,
    )
    found = fixed.copy()
    found[free] = best.x
    # A field must halve the misfit of a flat variogram, or white noise stands.
    if nugget is None and 2 * best.cost > len(lags) * semivariances.var() / 2:
        found[[0, 3]] = 0, semivariances.mean()
        free[1:3] = False
    at_bounds = []
    for index in np.flatnonzero(free):
        for side, bound in (("lower", lower[index]), ("upper", upper[index])):
            if abs(found[index] - bound) < 1e-4 * upper[index]:
                found[index] = bound
                at_bounds.append((Parameters._fields[index], side))
    matern = Matern(*(found * [unit, length, 1, unit]))
    return with_record(matern, FitRecord("variogram", description, tuple(at_bounds)))
