"""The paper's simulation designs, and a runner that compares estimates with the truth."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from spatialcp._api import gencp
from spatialcp._checks import check_choice, check_count, check_number, generator
from spatialcp._covariance.kernel import correlation
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._covariance.vecchia import VecchiaSolver
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._linalg.operators import Dense, Factorised
from spatialcp._models.candidate import model_name
from spatialcp._notices import SpatialCpWarning
from spatialcp._progress import advance, stage
from spatialcp._storage import public
from spatialcp._study.entries import by_name
from spatialcp._typing import Array
from spatialcp.cv._schemes import DEFAULT_CV

__all__ = [
    "Scenario",
    "clustered_split",
    "friedman_mean",
    "grid",
    "linear_mean",
    "random_split",
    "run",
    "scenario",
    "spike_features",
    "summarize",
]
_MOST_EXACT_ROWS = 3_000  # a dense factor then takes about a second


def grid(n: int = 100, side: float = 10.0) -> Array:
    """Equally spaced sites on a square.

    Parameters
    ----------
    n : int, default 100
        A perfect square.
    side : float, default 10
        The square is [0, side] x [0, side].

    Returns
    -------
    ndarray of shape (n, 2)

    Examples
    --------
    >>> from spatialcp import simulate
    >>> simulate.grid(4, side=1).tolist()
    [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]]
    """
    across = math.isqrt(check_count("n", n, 4))
    if across**2 != n:
        raise ValueError(
            f"n={n} does not fill a square grid. Use {across**2} or {(across + 1) ** 2}."
        )
    axis = np.linspace(0, check_number("side", side), across)
    return np.column_stack([axis.repeat(across), np.tile(axis, across)])


def spike_features(
    sites: ArrayLike,
    p: int,
    *,
    range: float = 1.0,
    smoothness: float = 0.5,
    random_state: Any = None,
) -> Array:
    """Spatially smooth features: each is a sum of Matérn bumps at 2 log(n) sites.

    Parameters
    ----------
    sites : array_like of shape (n, d)
    p : int
        The number of features.
    range, smoothness : float
        Of the bumps, whose heights are uniform on [-3, -1] and [1, 3].
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n, p)

    Examples
    --------
    >>> from spatialcp import simulate
    >>> simulate.spike_features(simulate.grid(100), 3, random_state=0).shape
    (100, 3)
    """
    points = np.asarray(sites, dtype=float)
    rng = generator(random_state)
    bump = Matern(1.0, range, smoothness, 0.0)
    count = round(2 * math.log(len(points)))
    features = np.empty((check_count("p", p, 1), len(points)))
    for feature in features:
        spikes = points[rng.choice(len(points), count, replace=False)]
        heights = rng.uniform(1, 3, count) * rng.choice([-1, 1], count)
        feature[:] = correlation(cdist(points, spikes), bump.range, bump.smoothness) @ heights
    return features.T


def linear_mean(X: ArrayLike, s: int = 5, *, random_state: Any = None) -> Array:
    """A sparse linear mean.

    Parameters
    ----------
    X : array_like of shape (n, p)
    s : int, default 5
        How many features, picked at random, get a coefficient uniform on [-1, 1].
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> import numpy as np
    >>> from spatialcp import simulate
    >>> int(np.count_nonzero(simulate.linear_mean(np.eye(10), s=3)))
    3
    """
    features = np.asarray(X, dtype=float)
    rng = generator(random_state)
    if check_count("s", s, 1) > features.shape[1]:
        raise ValueError(f"s={s} is more than the {features.shape[1]} features. Lower it.")
    return features[:, rng.choice(features.shape[1], s, replace=False)] @ rng.uniform(-1, 1, s)


def friedman_mean(X: ArrayLike) -> Array:
    """Friedman's (1991) function of the first five features, divided by 6.

    Parameters
    ----------
    X : array_like of shape (n, p)

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> from spatialcp import simulate
    >>> simulate.friedman_mean([[1, 0.5, 0.5, 0.2, 0]])
    array([2.])
    """
    features = np.asarray(X, dtype=float)
    if features.shape[1] < 5:
        raise ValueError(f"X has {features.shape[1]} features; Friedman's mean needs p=5 or more.")
    a, b, c, d, e = features.T[:5]
    return np.asarray(10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e) / 6


def random_split(sites: ArrayLike, fraction: float = 0.25, *, random_state: Any = None) -> Array:
    """A simple random sample of training sites.

    Parameters
    ----------
    sites : array_like of shape (n, d)
    fraction : float, default 0.25
        The share of sites to train on.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of bool
        True for training rows.

    Examples
    --------
    >>> from spatialcp import simulate
    >>> int(simulate.random_split(simulate.grid(100)).sum())
    25
    """
    n = len(np.asarray(sites))
    wanted = round(n * check_number("fraction", fraction, below=1))
    return generator(random_state).permutation(n) < wanted


def clustered_split(sites: ArrayLike, fraction: float = 0.25, *, random_state: Any = None) -> Array:
    """Training sites sampled from a share ``2 * fraction`` of 5 x 5 sub-squares.

    Parameters
    ----------
    sites : array_like of shape (n, 2)
    fraction : float, default 0.25
        The share of sites to train on.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of bool
        True for training rows.

    Examples
    --------
    >>> from spatialcp import simulate
    >>> int(simulate.clustered_split(simulate.grid(400)).sum())
    100
    """
    points = np.asarray(sites, dtype=float)
    rng = generator(random_state)
    wanted = round(len(points) * check_number("fraction", fraction, below=1))
    cells = np.minimum(5 * (points - points.min(axis=0)) // np.ptp(points, axis=0), 4) @ [5, 1]
    skipped = rng.permutation(25)[cells.astype(int)] >= math.ceil(50 * fraction)
    train = np.zeros(len(points), dtype=bool)
    train[np.argsort(skipped + rng.random(len(points)))[:wanted]] = True
    return train


@public
@dataclass(frozen=True, eq=False)
class Scenario:
    """Fixed sites, features and mean, from which surveys are drawn.

    Build the paper's with :func:`scenario`, or give your own parts. Beyond 3,000 sites
    the field is drawn by Vecchia's approximation.

    Parameters
    ----------
    sites : ndarray of shape (n, 2)
    features : ndarray of shape (n, p)
    mean : ndarray of shape (n,)
    cov : Matern
        The true covariance of the noise.
    noise : {"shared", "independent"}, default "shared"
        Whether a new survey meets the same spatial field.

    Examples
    --------
    >>> from spatialcp import gencp, simulate
    >>> world = simulate.scenario(p=5, random_state=0)
    >>> survey = world.draw(random_state=1)
    >>> res = gencp(world.formula, survey, world.coords, cov=world.cov)
    >>> abs(res.mse - world.error(survey, res.fittedvalues)) < 3 * res.mse_se
    True
    """

    sites: Array
    features: Array
    mean: Array
    cov: Matern
    noise: str = "shared"

    def __post_init__(self) -> None:
        CovarianceSettings(noise=self.noise)
        shapes = [np.shape(part) for part in (self.sites, self.features, self.mean)]
        n = len(self.mean)
        if shapes != [(n, 2), (n, shapes[1][-1]), (n,)]:
            raise ValueError(
                f"sites, features and mean have shapes {shapes}. Give (n, 2), (n, p) and (n,)."
            )

    @property
    def coords(self) -> list[str]:
        """The names of a survey's coordinate columns."""
        return ["east", "north"]

    @property
    def formula(self) -> str:
        """The response on every feature."""
        return "y ~ . - y_new - signal"

    @cached_property
    def _field(self) -> Factorised:
        shape = replace(self.cov, sill=1.0, nugget=0.0)
        if len(self.sites) <= _MOST_EXACT_ROWS:
            return Dense(shape.matrix(self.sites))
        layout = Layout(self.sites, np.ones(len(self.sites)), compass=np.eye(2))
        return VecchiaSolver(layout, parameters_of(shape)).at(parameters_of(shape))

    def draw(self, random_state: Any = None) -> pd.DataFrame:
        """Draw a survey, and a new survey of the same sites.

        Parameters
        ----------
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        DataFrame
            ``east``, ``north``, the features ``x1``, ``x2``, ..., the response ``y``, the
            new survey ``y_new``, and ``signal``: the part that the two have in common.
        """
        white = generator(random_state).standard_normal((2, len(self.mean), 2))
        fields = np.sqrt(self.cov.sill) * self._field.colour(white[0])
        fresh = np.sqrt(self.cov.nugget) * white[1]
        signal = self.mean
        if CovarianceSettings(noise=self.noise).shared:
            signal = signal + fields[:, 0]
        else:
            fresh += fields
        names = [f"x{j + 1}" for j in range(self.features.shape[1])]
        return pd.DataFrame(
            np.column_stack([self.sites, self.features, signal[:, None] + fresh, signal]),
            columns=[*self.coords, *names, "y", "y_new", "signal"],
        )

    def error(
        self, survey: pd.DataFrame, predictions: ArrayLike, test: ArrayLike | None = None
    ) -> float:
        """The true error of some predictions: their mean over all new surveys.

        Parameters
        ----------
        survey : DataFrame
            From :meth:`draw`.
        predictions : array_like of shape (n,)
        test : array_like of bool, optional
            The rows to score; by default all.

        Returns
        -------
        float
        """
        misfit = survey["signal"].to_numpy() - np.asarray(predictions)
        is_shared = CovarianceSettings(noise=self.noise).shared
        fresh = self.cov.nugget + (0 if is_shared else self.cov.sill)
        return float(np.mean((misfit if test is None else misfit[np.asarray(test)]) ** 2)) + fresh


def scenario(
    n: int = 100,
    p: int = 200,
    s: int = 5,
    *,
    mean: str = "linear",
    features: str = "spikes",
    noise: str = "shared",
    snr: float = 0.4,
    range: float = 5.0,
    smoothness: float = 2.5,
    field_share: float = 0.75,
    side: float = 10.0,
    random_state: Any = None,
) -> Scenario:
    """One of the paper's designs; the defaults are those of its text.

    Parameters
    ----------
    n, side
        As in :func:`grid`.
    p : int, default 200
        The number of features.
    s : int, default 5
        How many of them enter a linear mean.
    mean : {"linear", "friedman"}, default "linear"
    features : {"spikes", "uniform", "normal"}, default "spikes"
        :func:`spike_features`, or independent draws.
    noise : {"shared", "independent"}, default "shared"
    snr : float, default 0.4
        The variance of the mean over that of the noise.
    range, smoothness : float
        Of the noise's Matérn field.
    field_share : float, default 0.75
        The field's share of the noise variance; the rest is the nugget.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    Scenario

    Examples
    --------
    >>> from spatialcp import simulate
    >>> world = simulate.scenario(400, 5, mean="friedman", snr=2, random_state=0)
    >>> round(float(world.mean.var() / (world.cov.sill + world.cov.nugget)), 6)
    2.0
    """
    sites = grid(n, side)
    rng = generator(random_state)
    if check_choice("features", features, ["spikes", "uniform", "normal"]) == "spikes":
        X = spike_features(sites, p, random_state=rng)
    else:
        X = getattr(rng, features)(size=(n, check_count("p", p, 1)))
    is_linear = check_choice("mean", mean, ["linear", "friedman"]) == "linear"
    signal = linear_mean(X, s, random_state=rng) if is_linear else friedman_mean(X)
    variance = float(signal.var()) / check_number("snr", snr)
    share = check_number("field_share", field_share, allow_zero=True, below=1 + 1e-12)
    cov = Matern(share * variance, range, smoothness, (1 - share) * variance)
    return Scenario(sites, X, signal, cov, noise)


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
    models = by_name(models, model_name, "models")
    estimators = estimators or {"gencp": {}}
    train = None if train is None else np.asarray(train, dtype=bool)
    check_number("alpha", alpha)

    def one_survey(seeds: list[int]) -> list[tuple[str, str, float, float, float]]:
        survey = scenario.draw(seeds[0])
        test = None if train is None else ~train
        extra = np.sqrt(alpha) * (scenario.draw(seeds[1])["y"] - scenario.mean)
        noisier = survey.assign(y=survey["y"] + extra)
        known: dict[str, Any] = {"cov": scenario.cov, "noise": scenario.noise, "train": train}
        known |= {"alpha": alpha, "cv": None, "n_jobs": 1, "progress": False}
        known["random_state"] = seeds[2]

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

    rows = []
    with stage("Simulating", " surveys", progress, count):
        outcomes = Parallel(n_jobs, return_as="generator")(map(delayed(one_survey), seeds.tolist()))
        for replicate, outcome in enumerate(outcomes):
            rows += [(replicate, *row) for row in outcome]
            advance()
    columns = ["replicate", "model", "estimator", "estimate", "se", "truth"]
    return pd.DataFrame(rows, columns=columns)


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
        spread = ((estimate - ratio * truth).sem(), np.sqrt(((estimate - truth) ** 2).mean()))
        rows[key] = [ratio, *(value / truth.mean() for value in spread)]
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "estimator"])
    return pd.DataFrame(list(rows.values()), index, ["ratio", "ratio_se", "rmse"])
