"""Tuning."""

from typing import Any

from spatialcp._fitting.settings import DEFAULT_NOISE
from spatialcp._results.comparison import Comparison
from spatialcp._study.naming import tuned
from spatialcp._study.settings import sort_arguments
from spatialcp._study.steps import assess_models
from spatialcp.cv._schemes import DEFAULT_CV


def tune(
    formula: str,
    data: Any,
    coords: Any,
    model: Any,
    grid: Any,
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
    """Rank the settings of a model, as :func:`compare` ranks models.

    The least of many estimates is a little too low, as with any tuning.

    Parameters
    ----------
    formula, data, coords
        As in :func:`gencp`.
    model : str, regressor or Kriged
        A scikit-learn regressor or pipeline, or a name such as "forest", whose
        parameters are those of its regressor.
    grid : dict of lists, or a list of them
        As in :class:`sklearn.model_selection.ParameterGrid`.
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
        With ``best_params``. Its plot is the error against the parameters.

    Examples
    --------
    >>> from spatialcp import datasets, tune
    >>> meuse, grid = datasets.load_meuse(), {"max_depth": [1, 3]}
    >>> tune("log(zinc) ~ dist + elev", meuse, ["x", "y"], "tree", grid, random_state=0).best_params
    {'max_depth': 3}
    """
    rows, settings = sort_arguments(locals())
    return Comparison(assess_models([formula], tuned(model, grid), data, rows, settings))
