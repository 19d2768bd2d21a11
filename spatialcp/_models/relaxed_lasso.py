"""The relaxed lasso."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Lasso, LassoCV
from sklearn.utils.validation import check_is_fitted, validate_data

from spatialcp._checks import check_number
from spatialcp._linalg.least_squares import linear_factors, slopes_and_intercept
from spatialcp._storage import public
from spatialcp._typing import Array


@public
class RelaxedLasso(RegressorMixin, BaseEstimator):
    """Least squares on the features that the lasso selects.

    It is an :class:`AdaptiveSmoother`, so it allows ``refit="y"``.

    Parameters
    ----------
    alpha : float or "cv", default 1.0
        The lasso's penalty, as in :class:`sklearn.linear_model.Lasso`. With "cv" it
        is the one that five-fold cross-validation picks for the lasso.
    fit_intercept : bool, default True
        Whether to fit an unpenalised intercept.
    max_iter : int, default 10000
        The most passes of coordinate descent.

    Attributes
    ----------
    support_ : ndarray of bool
        Which features were selected.
    coef_ : ndarray
        Their least-squares coefficients, and zero for the others.
    intercept_ : float
    n_iter_ : int
        The passes that the lasso took.

    Examples
    --------
    >>> import numpy as np
    >>> from spatialcp import RelaxedLasso
    >>> X = np.random.default_rng(0).normal(size=(50, 3))
    >>> RelaxedLasso(alpha=0.5).fit(X, 2 * X[:, 1]).coef_.round(6)
    array([0., 2., 0.])
    """

    def __init__(
        self, alpha: float | str = 1.0, *, fit_intercept: bool = True, max_iter: int = 10_000
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Select features, then fit least squares to them."""
        features, response = validate_data(self, X, y, y_numeric=True, dtype=float)
        options = {"fit_intercept": self.fit_intercept, "max_iter": self.max_iter}
        if self.alpha == "cv":
            lasso = LassoCV(random_state=0, **options)
        else:
            lasso = Lasso(check_number("alpha", self.alpha), random_state=0, **options)
        lasso.fit(features, response)
        self.support_ = lasso.coef_ != 0
        self.n_iter_ = max(lasso.n_iter_, 1)
        self.coef_ = np.zeros(features.shape[1])
        chosen = features[:, self.support_]
        origin = np.zeros((1, chosen.shape[1]))
        at_origin = linear_factors(chosen, origin, self.fit_intercept)
        slopes, self.intercept_ = slopes_and_intercept(at_origin, response, self.fit_intercept)
        self.coef_[self.support_] = slopes
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Predict from the refitted coefficients."""
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False) @ self.coef_ + self.intercept_)

    def smoother(self, X_train: ArrayLike, X: ArrayLike) -> tuple[Array, Array]:
        """The least-squares smoother of the selected features, as two factors."""
        check_is_fitted(self)
        train = np.asarray(X_train, dtype=float)[:, self.support_]
        new = np.asarray(X, dtype=float)[:, self.support_]
        return linear_factors(train, new, self.fit_intercept)
