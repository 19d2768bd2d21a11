"""Estimate models' errors on many surveys of a scenario, and compare them with the truth."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._api import gencp
from spatialcp._checks import check_count, check_number, generator
from spatialcp._models.candidate import model_name
from spatialcp._notices import SpatialCpWarning
from spatialcp._progress import advance, stage
from spatialcp._results.single import GenCpResults
from spatialcp._study.entries import by_name
from spatialcp._typing import Array
from spatialcp.cv._argument import DEFAULT_CV
from spatialcp.simulate._scenario import Scenario


class _Seeds(NamedTuple):
    survey: int
    added_noise: int
    fits: int


class _SurveyRow(NamedTuple):
    """One estimate of one model's error on one survey."""

    model: str
    estimator: str
    estimate: float
    se: float
    truth: float


@dataclass(frozen=True)
class _Experiment:
    """What is done with every survey."""

    scenario: Scenario
    models: Mapping[str, Any]
    estimators: Mapping[str, Mapping[str, Any]]
    train: Array | None
    cv: Any
    alpha: float

    def one_survey(self, seeds: _Seeds) -> list[_SurveyRow]:
        survey = self.scenario.draw(seeds.survey)
        noise = self.scenario.draw(seeds.added_noise)["y"] - self.scenario.mean
        noisier = survey.assign(y=survey["y"] + np.sqrt(self.alpha) * noise)
        outcomes = []
        for name in self.models:
            outcomes += self._one_model(name, survey, noisier, seeds.fits)
        return outcomes

    def _one_model(
        self, name: str, survey: pd.DataFrame, noisier: pd.DataFrame, seed: int
    ) -> list[_SurveyRow]:
        """Only the first estimator's call cross-validates, and the CV schemes share its truth."""
        model = self.models[name]
        results: list[GenCpResults] = []
        outcomes = []
        for estimator, options in self.estimators.items():
            cv = None if results else self.cv
            result = self._fit(survey, model, seed, {"cv": cv, **options})
            truth = self._true_error(survey, result)
            results.append(result)
            outcomes.append(
                _SurveyRow(
                    model=name,
                    estimator=estimator,
                    estimate=result.mse,
                    se=result.mse_se,
                    truth=truth,
                )
            )
        first = outcomes[0]
        for scheme, mse, se in results[0].cv.itertuples():
            outcomes.append(first._replace(estimator=scheme, estimate=mse, se=se))
        elevated = self._true_error(survey, self._fit(noisier, model, seed, {"n_draws": 2}))
        outcomes.append(first._replace(estimator="elevated", estimate=elevated, se=np.nan))
        return outcomes

    def _fit(
        self, data: pd.DataFrame, model: Any, seed: int, options: dict[str, Any]
    ) -> GenCpResults:
        scenario = self.scenario
        defaults: dict[str, Any] = {
            "cov": scenario.cov,
            "noise": scenario.noise,
            "train": self.train,
            "alpha": self.alpha,
            "cv": None,
            "n_jobs": 1,
            "progress": False,
            "random_state": seed,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpatialCpWarning)
            return gencp(scenario.formula, data, scenario.coords, model, **(defaults | options))

    def _true_error(self, survey: pd.DataFrame, result: GenCpResults) -> float:
        test = None if self.train is None else ~self.train
        return self.scenario.error(survey, result.fittedvalues, test)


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
    seeds = generator(random_state).integers(2**31, size=(count, len(_Seeds._fields)))
    experiment = _Experiment(
        scenario=scenario,
        models=by_name(models, model_name, "models"),
        estimators=estimators or {"gencp": {}},
        train=None if train is None else np.asarray(train, dtype=bool),
        cv=cv,
        alpha=alpha,
    )
    check_number("alpha", alpha)
    tasks = (delayed(experiment.one_survey)(_Seeds(*row)) for row in seeds.tolist())
    rows = []
    with stage("Simulating", " surveys", progress, count):
        for replicate, outcomes in enumerate(Parallel(n_jobs, return_as="generator")(tasks)):
            rows += [(replicate, *outcome) for outcome in outcomes]
            advance()
    return pd.DataFrame(rows, columns=["replicate", *_SurveyRow._fields])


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
        estimate = group["estimate"]
        truth = group["truth"]
        ratio = estimate.mean() / truth.mean()
        ratio_se = (estimate - ratio * truth).sem() / truth.mean()
        rmse = np.sqrt(((estimate - truth) ** 2).mean()) / truth.mean()
        rows[key] = [ratio, ratio_se, rmse]
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "estimator"])
    return pd.DataFrame(list(rows.values()), index=index, columns=["ratio", "ratio_se", "rmse"])
