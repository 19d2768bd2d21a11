"""A whole design, from which surveys are drawn."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialcp._checks import check_choice, check_count, check_number, generator
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._covariance.vecchia import VecchiaSolver
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._linalg.operators import Dense, Factorised
from spatialcp._storage import public
from spatialcp._typing import Array
from spatialcp.simulate._designs import friedman_mean, grid, linear_mean, spike_features

_MOST_EXACT_ROWS = 3_000  # a dense factor then takes about a second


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
        fresh, signal = np.sqrt(self.cov.nugget) * white[1], self.mean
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
        fresh = self.cov.nugget + (
            0 if CovarianceSettings(noise=self.noise).shared else self.cov.sill
        )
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
    sites, rng = grid(n, side), generator(random_state)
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
