"""A known truth, from which surveys are drawn and against which predictions are scored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialcp._checks import generator
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._covariance.vecchia import VecchiaSolver
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._linalg.operators import Dense, Factorised
from spatialcp._storage import public
from spatialcp._typing import Array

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
        CovarianceSettings(noise=self.noise)  # refuses an unknown word
        shapes = [np.shape(part) for part in (self.sites, self.features, self.mean)]
        n = len(self.mean)
        p = np.shape(self.features)[-1]
        if shapes != [(n, 2), (n, p), (n,)]:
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

    @property
    def _is_shared(self) -> bool:
        return CovarianceSettings(noise=self.noise).shared

    @cached_property
    def _field(self) -> Factorised:
        shape = replace(self.cov, sill=1.0, nugget=0.0)
        if len(self.sites) <= _MOST_EXACT_ROWS:
            return Dense(shape.matrix(self.sites))
        layout = Layout(self.sites, nugget_shape=np.ones(len(self.sites)), compass=np.eye(2))
        parameters = parameters_of(shape)
        return VecchiaSolver(layout, parameters).at(parameters)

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
        # Each has a column for the survey, and one for the new survey.
        for_field, for_nugget = generator(random_state).standard_normal((2, len(self.mean), 2))
        fields = np.sqrt(self.cov.sill) * self._field.colour(for_field)
        nuggets = np.sqrt(self.cov.nugget) * for_nugget
        if self._is_shared:
            signal = self.mean + fields[:, 0]
            fresh = nuggets
        else:
            signal = self.mean
            fresh = nuggets + fields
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
        if test is not None:
            misfit = misfit[np.asarray(test)]
        fresh_variance = self.cov.nugget if self._is_shared else self.cov.nugget + self.cov.sill
        return float(np.mean(misfit**2)) + fresh_variance
