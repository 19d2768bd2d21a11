"""The paper's recipe: a Matérn fitted to the binned variogram of a model's residuals."""

import warnings
from typing import NamedTuple, TypeAlias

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
_START_RANGES = (0.1, 0.3, 0.8)  # of the last lag; the misfit can have several minima

_Bounds: TypeAlias = dict[str, tuple[float, float]]


class _Curve(NamedTuple):
    """Parameters that were fitted, and their sum of squared misfits."""

    estimates: Parameters
    misfit: float


def empirical_variogram(points: Array, values: Array) -> tuple[Array, Array]:
    """Mean lags and semivariances, in bins up to the median distance.

    scikit-gstat places a bin at its upper edge, which biases the nugget down, and it
    misreads data in extreme units, so it is given standardised ones.
    """
    import skgstat

    rows = informative_subset(points, MOST_ROWS)
    points = points[rows]
    values = values[rows]
    sd = float(values.std()) or 1.0
    plane = np.column_stack([100 * snapped(points), np.zeros(len(points))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty bins, which are dropped below
        variogram = skgstat.Variogram(
            plane, values / sd, maxlag="median", n_lags=_BINS, fit_method=None
        )
        semivariances = variogram.experimental
        groups = variogram.lag_groups()
    binned = groups >= 0
    pairs = np.bincount(groups[binned], minlength=_BINS)
    total_lags = np.bincount(groups[binned], variogram.distance[binned], _BINS)
    filled = pairs > 0
    lags = total_lags[filled] / pairs[filled] * extent(points) / 100
    return lags, np.nan_to_num(semivariances[filled]) * sd**2


def fit_variogram(points: Array, residuals: Array, model_name: str, fixed: Parameters) -> Matern:
    description = f"variogram of the residuals of {model_name}"
    lags, semivariances = empirical_variogram(points, residuals)
    if len(lags) < 4:
        raise ValueError(
            f"cov='variogram' found only {len(lags)} distinct lags, too few to fit. Use "
            "cov='reml', or add sites."
        )
    length = lags[-1]
    height = semivariances.max()
    if height == 0:
        at_bounds = {"sill": "lower", "nugget": "lower"}
        record = FitRecord(method="variogram", description=description, at_bounds=at_bounds)
        silent = {"sill": 0, "range": length, "smoothness": 0.5, "nugget": 0}
        return matern_from(silent | fixed, record)
    units = {"sill": height, "range": length, "smoothness": 1.0, "nugget": height}
    held = {name: value / units[name] for name, value in fixed.items()}
    estimates, at_bounds = _fit_in_unit_square(lags / length, semivariances / height, held)
    parameters = {name: value * units[name] for name, value in estimates.items()}
    record = FitRecord(method="variogram", description=description, at_bounds=at_bounds)
    return matern_from(parameters | fixed, record)


def _fit_in_unit_square(
    lags: Array, semivariances: Array, held: Parameters
) -> tuple[Parameters, dict[str, str]]:
    """The parameters that are not `held`, and the bounds that any are on."""
    # A range below the first lag would let a field stand in for the nugget.
    bounds: _Bounds = {
        "sill": (0, 1.5),
        "range": (lags[lags > 0][0] / 2, 1),
        "smoothness": (0.2, 10),
        "nugget": (0, 1),
    }
    free = {name: ends for name, ends in bounds.items() if name not in held}
    curve = _least_squares(lags, semivariances, held, free)
    # A field must halve the misfit of a flat variogram, or white noise stands.
    if "nugget" in free and curve.misfit > len(lags) * semivariances.var() / 2:
        white = curve.estimates | {"sill": 0, "nugget": semivariances.mean()}
        return _snapped_to_bounds(white, {name: bounds[name] for name in ("sill", "nugget")})
    return _snapped_to_bounds(curve.estimates, free)


def _least_squares(lags: Array, semivariances: Array, held: Parameters, free: _Bounds) -> _Curve:
    lower, upper = np.transpose(list(free.values()))

    def misfits(values: Array) -> Array:
        trial = held | dict(zip(free, values, strict=True))
        return trial["nugget"] + trial["sill"] - field_covariance(lags, trial) - semivariances

    def curve_from(range_: float) -> _Curve:
        start = {"sill": 0.5, "range": range_, "smoothness": 1.0, "nugget": 0.5}
        vector = np.clip([start[name] for name in free], lower, upper)
        solved = optimize.least_squares(misfits, vector, bounds=(lower, upper))
        return _Curve(dict(zip(free, solved.x, strict=True)), misfit=2 * solved.cost)

    return min(map(curve_from, _START_RANGES), key=lambda curve: curve.misfit)


def _snapped_to_bounds(estimates: Parameters, bounds: _Bounds) -> tuple[Parameters, dict[str, str]]:
    """The solver only ever comes near a bound."""
    estimates = dict(estimates)
    at_bounds = {}
    for name, (lower, upper) in bounds.items():
        for side, bound in (("lower", lower), ("upper", upper)):
            if abs(estimates[name] - bound) < 1e-4 * upper:
                estimates[name] = bound
                at_bounds[name] = side
    return estimates, at_bounds
