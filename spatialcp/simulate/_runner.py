"""Compare estimates of error with the truth, over repeated surveys."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._api.gencp import gencp
from spatialcp._checks import check_count, check_number, generator
from spatialcp._models.candidate import model_name
from spatialcp._notices import SpatialCpWarning
from spatialcp._progress import advance, expect, stage
from spatialcp._study.naming import by_name
from spatialcp._typing import Array
from spatialcp.cv._schemes import DEFAULT_CV
from spatialcp.simulate._scenario import Scenario


def run(
    scenario: Scenario,
    models: Any = "ols",
    estimators: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    n_replicates: int = 100,
    train: Any = None,
    cv: Any = DEFAULT_CV,
    alpha: float = 0.05,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Draw surveys from a scenario, and estimate each model's error on each.

    Parameters
    ----------
    scenario : Scenario
    models : dict, list or one model, default "ols"
        As in :func:`spatialcp.compare`.
    estimators : dict of dict, optional
        Named sets of arguments for :func:`spatialcp.gencp`; by default
        ``{"gencp": {}}``. Each uses the true covariance unless it sets ``cov``.
    n_replicates : int, default 100
        The number of surveys.
    train : array_like of bool, optional
        The training rows; the others are tested.
    cv
        As in :func:`spatialcp.gencp`.
    alpha : float, default 0.05
        The added noise, for the estimators and for the noise-elevated error.
    random_state : int, Generator or RandomState, optional
    n_jobs : int, optional
        How many surveys to work on at once. Results do not depend on it.
    progress : bool or "auto", default "auto"

    Returns
    -------
    DataFrame
        A row for each ``replicate``, ``model`` and ``estimator``, with the ``estimate``,
        its ``se`` and the ``truth``. Each CV scheme counts as an estimator, and so does
        "elevated": the true error of the model fitted to a response with `alpha` times
        more of all the noise. Warnings about single surveys are suppressed.

    Examples
    --------
    >>> from spatialcp import simulate
    >>> runs = simulate.run(simulate.scenario(p=5, random_state=0), n_replicates=3)
    >>> list(runs.estimator.unique())
    ['gencp', 'kfold', 'spatial', 'elevated']
    """
    from joblib import Parallel, delayed

    count = check_count("n_replicates", n_replicates, 1)
    seeds = generator(random_state).integers(2**31, size=(count, 3))
    fixed = (
        scenario,
        by_name(models, model_name, "models"),
        estimators or {"gencp": {}},
        None if train is None else np.asarray(train, dtype=bool),
        cv,
        check_number("alpha", alpha),
    )
    rows = []
    with stage("Simulating", " surveys", progress):
        expect(count)
        outcomes = Parallel(n_jobs, return_as="generator")(
            delayed(_one_survey)(*fixed, own.tolist()) for own in seeds
        )
        for replicate, outcome in enumerate(outcomes):
            rows += [(replicate, *row) for row in outcome]
            advance()
    return pd.DataFrame(
        rows, columns=["replicate", "model", "estimator", "estimate", "se", "truth"]
    )


def _one_survey(
    scenario: Scenario,
    models: dict[str, Any],
    estimators: Mapping[str, Mapping[str, Any]],
    train: Array | None,
    cv: Any,
    alpha: float,
    seeds: list[int],
) -> list[tuple[str, str, float, float, float]]:
    survey, test = scenario.draw(seeds[0]), None if train is None else ~train
    extra = np.sqrt(alpha) * (scenario.draw(seeds[1])["y"] - scenario.mean)
    noisier = survey.assign(y=survey["y"] + extra)
    known: dict[str, Any] = {
        "cov": scenario.cov,
        "noise": scenario.noise,
        "alpha": alpha,
        "train": train,
    }
    known |= {"cv": None, "random_state": seeds[2], "n_jobs": 1, "progress": False}

    def fit(data: pd.DataFrame, model: Any, **options: Any) -> tuple[Any, float]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpatialCpWarning)
            result = gencp(scenario.formula, data, scenario.coords, model, **(known | options))
        return result, scenario.error(survey, result.fittedvalues, test)

    rows = []
    for name, model in models.items():
        fits = [
            fit(survey, model, **{"cv": None if position else cv, **options})
            for position, options in enumerate(estimators.values())
        ]
        for label, (result, truth) in zip(estimators, fits, strict=True):
            rows.append((name, label, result.mse, result.mse_se, truth))
        first, truth = fits[0]
        rows += [(name, scheme, mse, se, truth) for scheme, mse, se in first.cv.itertuples()]
        rows.append((name, "elevated", fit(noisier, model, n_draws=2)[1], np.nan, truth))
    return rows


def summarize(runs: pd.DataFrame) -> pd.DataFrame:
    """Each estimator's accuracy, relative to the mean true error.

    Parameters
    ----------
    runs : DataFrame
        From :func:`run`.

    Returns
    -------
    DataFrame
        By model and estimator: ``ratio``, the mean estimate over the mean true error;
        ``ratio_se``, its simulation error; and ``rmse``, the root mean square of
        estimate minus truth, over the mean true error.

    Examples
    --------
    >>> from spatialcp import simulate
    >>> world = simulate.scenario(p=5, random_state=0)
    >>> table = simulate.summarize(simulate.run(world, n_replicates=20, random_state=0))
    >>> ratio, error, _ = table.loc["ols", "gencp"]
    >>> abs(ratio - 1) < 3 * error
    True
    """
    rows = {}
    for key, group in runs.groupby(["model", "estimator"], sort=False):
        estimate, truth = group["estimate"], group["truth"]
        ratio = estimate.mean() / truth.mean()
        spread = ((estimate - ratio * truth).sem(), np.sqrt(((estimate - truth) ** 2).mean()))
        rows[key] = [ratio, *(value / truth.mean() for value in spread)]
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "estimator"])
    return pd.DataFrame(list(rows.values()), index, ["ratio", "ratio_se", "rmse"])
