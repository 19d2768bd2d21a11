"""Fit the covariance on its own."""

from typing import Any

from spatialcp._checks import check_choice
from spatialcp._covariance.matern import Matern
from spatialcp._study.settings import sort_arguments
from spatialcp._study.steps import fit_covariance


def fit_matern(
    formula: str,
    data: Any,
    coords: Any = None,
    *,
    method: str = "reml",
    trend: str = "auto",
    smoothness: float | None = None,
    survey: Any = None,
    site: Any = None,
    nugget: Any = None,
    variance: str = "auto",
    anisotropy: bool | str = "auto",
    model: Any = "ols",
    lonlat: bool | None = None,
    approximation: str = "auto",
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Matern:
    """Fit a Matérn covariance to the noise about a formula's mean.

    Pass the result as ``cov=`` to save refitting it. It carries its own uncertainty
    into the standard errors.

    Parameters
    ----------
    formula, data, coords
        As in :func:`gencp`.
    method : {"reml", "variogram"}, default "reml"
        Restricted maximum likelihood, or the paper's recipe: least squares on the
        binned variogram of the residuals of `model`.
    trend : {"auto", "linear"}, default "auto"
        For REML. "linear" is plain REML on the formula's design. "auto" adds the
        smooths and interactions of the features that the data support, so that
        nonlinear signal is not mistaken for noise; it allows more features than rows,
        and steadies the range and smoothness with weak priors.
    smoothness : float, optional
        Fixes the smoothness.
    nugget : float, str or array_like, optional
        Fixes the nugget. If it varies by row the result holds its mean, so pass the
        same `nugget` to :func:`gencp`.
    model : default "ols"
        For the variogram: anything that :func:`gencp` takes.
    survey, site, variance, anisotropy, lonlat, approximation, progress
        As in :func:`gencp`.
    random_state : int, Generator or RandomState, optional
        Seeds `model`. REML itself is deterministic.

    Returns
    -------
    Matern

    Warns
    -----
    SpatialCpWarning
        When a parameter ends on a bound.

    Examples
    --------
    >>> from spatialcp import datasets, fit_matern
    >>> meuse = datasets.load_meuse()
    >>> cov = fit_matern(
    ...     "log(zinc) ~ sqrt(dist)", meuse, ["x", "y"], trend="linear", smoothness=0.5
    ... )
    >>> round(cov.range, 1), round(cov.sill, 3), round(cov.nugget, 3)
    (192.5, 0.149, 0.049)
    """
    call = locals() | {
        "cov": check_choice("method", method, ["reml", "variogram"]),
        "method": "auto",
    }
    return fit_covariance(formula, model, data, *sort_arguments(call))
