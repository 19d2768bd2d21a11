"""Parametric bagging: each member is fitted to the response plus a draw of its noise."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from spatialcp._checks import check_choice, check_count, check_number, generator
from spatialcp._covariance.matern import Matern
from spatialcp._inputs.by_row import read_matrix
from spatialcp._learners.smoothers import is_smoother, smoother_factors
from spatialcp._linalg.least_squares import Factors, linear_factors
from spatialcp._linalg.operators import Dense, Diagonal, Factorised
from spatialcp._models.copies import seeded_copy
from spatialcp._storage import public
from spatialcp._tables.table import Table
from spatialcp._typing import Array


class Bag(RegressorMixin, BaseEstimator):
    """What the public bags share. Each says only what its members are."""

    n_estimators: int
    refit: str
    cov: Any
    random_state: Any
    n_jobs: int | None
    _takes_frames = False  # for members that select columns by name

    def _member(self) -> Any:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike, coords: ArrayLike | None = None) -> Self:
        """Fit the members.

        Parameters
        ----------
        X : array_like of shape (n, p)
        y : array_like of shape (n,)
        coords : array_like of shape (n, d), optional
            Planar sites of the rows; needed when `cov` is a :class:`Matern`.

        Returns
        -------
        self
        """
        features, response = validate_data(self, X, y, y_numeric=True, dtype=float)
        count = check_count("n_estimators", self.n_estimators, 1)
        rng = generator(self.random_state)
        white = rng.standard_normal((len(response), count))
        noise = self._covariance(features, response, coords).colour(white)
        seed = int(rng.integers(2**31))
        return self._fit_members(features, response, noise, seed)

    def _covariance(self, X: Array, y: Array, coords: ArrayLike | None) -> Factorised:
        n = len(y)
        cov = self.cov
        if cov is None:
            cov = _residual_variance(X, y)
        if isinstance(cov, Matern):
            if coords is None:
                raise ValueError("cov is a Matern, but coords=None. Call fit(X, y, coords).")
            cov = cov.matrix(coords)
        if np.ndim(cov) == 0:
            return Diagonal(np.full(n, check_number("cov", cov, allow_zero=True)))
        rows = np.arange(n)
        table = Table({"row": rows}, "X")
        return Dense(read_matrix(np.asarray(cov), "cov", table, rows))

    def _fit_members(self, X: Array, y: Array, noise: Array, seed: int) -> Self:
        member = self._member()
        check_choice("refit", self.refit, ["w", "y"])
        if self.refit == "y" and not is_smoother(member):
            raise ValueError(
                f"refit='y' needs a linear smoother, and {type(member).__name__} is not "
                "one. Use refit='w', a tree, RelaxedLasso or an AdaptiveSmoother."
            )
        seeds = np.random.default_rng(seed).integers(2**31, size=[noise.shape[1]]).tolist()
        self.estimators_ = Parallel(self.n_jobs or 1)(
            delayed(_fit_member)(member, own_seed, X, y + draw)
            for own_seed, draw in zip(seeds, noise.T, strict=True)
        )
        self._training = (X.copy(), y.copy()) if self.refit == "y" else None
        self.n_features_in_ = X.shape[1]
        self._takes_frames = hasattr(X, "columns")
        return self

    def _smoother(self, member: Any, X: Array) -> Factors:
        assert self._training is not None
        X_train, _ = self._training
        return smoother_factors(member, X_train.copy(), X.copy())

    def _predict_member(self, member: Any, X: Any) -> Array:
        if self._training is None:
            return np.ravel(member.predict(X.copy()))
        _, y_train = self._training
        return self._smoother(member, X).apply(y_train)

    def predict(self, X: ArrayLike) -> Array:
        """The mean of the members' predictions."""
        check_is_fitted(self)
        features = X if self._takes_frames else validate_data(self, X, reset=False, dtype=float)
        total = sum(self._predict_member(member, features) for member in self.estimators_)
        return np.asarray(total) / len(self.estimators_)


def _residual_variance(X: Array, y: Array) -> float:
    """About a linear fit; or about the mean, if the features are too many for one."""
    n = len(y)
    columns = X if 2 * X.shape[1] < n else np.empty((n, 0))
    residuals = y - linear_factors(columns, columns, intercept=True).apply(y)
    return float(residuals @ residuals / max(n - columns.shape[1] - 1, 1))


def _fit_member(member: Any, seed: int, X: Array, y: Array) -> Any:
    member = seeded_copy(member, seed, override=True)
    member.fit(X.copy(), y)
    return member


@public
@dataclass(eq=False, repr=False)
class ParametricBagging(Bag):
    """The mean of models fitted to ``y + noise``, with noise like that of `y`.

    :func:`gencp` hands the bag its covariance, and estimates its error from the
    members' own fits.

    Parameters
    ----------
    estimator : regressor, optional
        The model to bag; by default a decision tree. Each member gets its own seed.
    n_estimators : int, default 100
        The number of members.
    refit : {"w", "y"}, default "w"
        With "y", each member chooses its smoother on the noisy response and applies
        it to the observed one. That needs an :class:`AdaptiveSmoother` or a tree.
    cov : float, array_like of shape (n, n) or Matern, optional
        The covariance of `y` when the bag is fitted outside :func:`gencp`. By
        default, independent noise with the residual variance of a linear fit.
    random_state : int, Generator or RandomState, optional
        Seeds the noise and the members.
    n_jobs : int, optional
        How many members to fit at once.

    Attributes
    ----------
    estimators_ : list
        The fitted members.

    Examples
    --------
    >>> from spatialcp import ParametricBagging, RelaxedLasso, datasets, gencp
    >>> bag = ParametricBagging(RelaxedLasso(0.01), n_estimators=20)
    >>> res = gencp("log(zinc) ~ dist + elev", datasets.load_meuse(), ["x", "y"], bag)
    >>> res.n_draws
    20
    """

    estimator: Any = None
    n_estimators: int = 100
    _: KW_ONLY
    refit: str = "w"
    cov: Any = None
    random_state: Any = None
    n_jobs: int | None = None

    def _member(self) -> Any:
        return DecisionTreeRegressor() if self.estimator is None else self.estimator


@public
@dataclass(eq=False, repr=False)
class ParametricForest(Bag):
    """A random forest whose trees see noisy responses instead of resampled rows.

    Parameters
    ----------
    n_estimators : int, default 100
        The number of trees.
    max_depth, min_samples_leaf, max_features
        As in :class:`sklearn.tree.DecisionTreeRegressor`.
    refit, cov, random_state, n_jobs
        As in :class:`ParametricBagging`.

    Attributes
    ----------
    estimators_ : list
        The fitted trees.

    Examples
    --------
    >>> from spatialcp import ParametricForest, datasets, gencp
    >>> forest = ParametricForest(n_estimators=50, max_depth=3)
    >>> res = gencp("log(zinc) ~ dist + elev", datasets.load_meuse(), ["x", "y"], forest)
    >>> len(res.estimator.estimators_)
    50
    """

    n_estimators: int = 100
    max_depth: int | None = None
    _: KW_ONLY
    min_samples_leaf: int | float = 1
    max_features: int | float | str | None = None
    refit: str = "w"
    cov: Any = None
    random_state: Any = None
    n_jobs: int | None = None

    def _member(self) -> Any:
        return DecisionTreeRegressor(
            max_depth=self.max_depth,
            min_samples_leaf=self.min_samples_leaf,
            max_features=self.max_features,
        )
