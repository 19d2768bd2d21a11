"""Model selection."""

from collections.abc import Mapping
from typing import Any

from spatialcp._fitting.settings import DEFAULT_NOISE
from spatialcp._results.comparison import Comparison
from spatialcp._study.naming import compared
from spatialcp._study.settings import sort_arguments
from spatialcp._study.steps import assess_models
from spatialcp.cv._schemes import DEFAULT_CV


def compare(
    formula: str | Mapping[str, str] | None,
    data: Any,
    coords: Any = None,
    models: Any = "ols",
    *,
    rank_by: str = "gencp",
    family: str = "gaussian",
    noise: str = DEFAULT_NOISE,
    cov: Any = "reml",
    replicate: Any = None,
    survey: Any = None,
    site: Any = None,
    nugget: Any = None,
    smoothness: float | None = None,
    trend: str = "auto",
    variance: str = "auto",
    anisotropy: bool | str = "auto",
    train: Any = None,
    test: Any = None,
    weights: Any = None,
    method: str = "auto",
    refit: str = "w",
    alpha: float = 0.05,
    n_draws: int | str = "auto",
    cv: Any = DEFAULT_CV,
    groups: Any = None,
    predict_at: Any = None,
    lonlat: bool | None = None,
    approximation: str = "auto",
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """Rank models or formulas by their error at the same sites, or on a map.

    All are judged on the rows that are complete for every formula, with one covariance
    fit, the same folds and the same draws, so their differences are known better than
    their errors. With ``cov="variogram"``, the first model's residuals are used.

    Parameters
    ----------
    formula : str or dict of str
        One formula, or named formulas with the same response.
    data, coords
        As in :func:`gencp`.
    models : dict, list or one model, default "ols"
        Anything that :func:`gencp` takes as `model`. Given several formulas and several
        models, every pair is tried, named ``"formula: model"``. A ``(formula, model)``
        pair brings its own formula; if all do, `formula` may be None.
    rank_by : str, default "gencp"
        What sets the order, ``diff`` and ``best``: "gencp", the error at these sites;
        "map", the error at `predict_at`; or the name of a CV scheme.
    family, noise, cov, replicate, survey, site, nugget, smoothness, trend, variance, anisotropy
        As in :func:`gencp`.
    train, test, weights
        As in :func:`gencp`.
    method, refit, alpha, n_draws, cv, groups, predict_at, lonlat, approximation
        As in :func:`gencp`.
    random_state, n_jobs, progress
        As in :func:`gencp`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from spatialcp import compare, datasets
    >>> formulas = {"mean": "log(zinc) ~ 1", "river": "log(zinc) ~ sqrt(dist) + elev"}
    >>> compare(formulas, datasets.load_meuse(), ["x", "y"], random_state=0).best
    'river'
    """
    rows, settings = sort_arguments(locals())
    return Comparison(assess_models(*compared(formula, models), data, rows, settings))
