"""Which models are linear smoothers, and their smoother matrices."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from spatialcp._linalg.least_squares import Factors, linear_factors
from spatialcp._linalg.operators import densified
from spatialcp._typing import Array, Matrix


@runtime_checkable
class AdaptiveSmoother(Protocol):
    """What a regressor needs for ``refit="y"``.

    An adaptive linear smoother looks at the response to choose a matrix S, and then
    predicts ``S @ y``. Give your scikit-learn regressor a :meth:`smoother` method;
    there is no need to inherit from this class. Decision trees are recognised as
    they are.

    Examples
    --------
    Least squares on the one feature that correlates best with the response:

    >>> import numpy as np
    >>> from sklearn.base import BaseEstimator, RegressorMixin
    >>> from spatialcp import AdaptiveSmoother
    >>> class BestFeature(RegressorMixin, BaseEstimator):
    ...     def fit(self, X, y):
    ...         self.best_ = np.abs(X.T @ y / np.linalg.norm(X, axis=0)).argmax()
    ...         x = X[:, self.best_]
    ...         self.slope_ = x @ y / (x @ x)
    ...         return self
    ...
    ...     def predict(self, X):
    ...         return self.slope_ * X[:, self.best_]
    ...
    ...     def smoother(self, X_train, X):
    ...         x = X_train[:, [self.best_]]
    ...         return X[:, [self.best_]], x / (x.T @ x)
    >>> isinstance(BestFeature(), AdaptiveSmoother)
    True
    """

    def smoother(self, X_train: Array, X: Array) -> Any:
        """The matrix S that the fitted model chose.

        Parameters
        ----------
        X_train : ndarray of shape (n_train, p)
            The features that it was fitted to.
        X : ndarray of shape (n, p)
            Where to predict.

        Returns
        -------
        array, sparse array, or a pair of them
            S, of shape (n, n_train), such that ``S @ y_train`` equals ``predict(X)``;
            or ``(left, right)`` with ``S = left @ right.T``.
        """


def _as_factors(smoother: Any) -> Factors:
    if isinstance(smoother, tuple):
        left, right = smoother
    else:
        left = smoother
        right = sparse.eye_array(np.shape(smoother)[1])
    return Factors(_as_matrix(left), _as_matrix(right))


def _as_matrix(values: Any) -> Matrix:
    return sparse.csr_array(values) if sparse.issparse(values) else np.asarray(values)


def _linear(model: Any, X_train: Array, X: Array) -> Factors:
    penalty = float(np.ravel(getattr(model, "alpha", 0))[0])
    rank = getattr(model, "rank_", None)
    return linear_factors(densified(X_train), densified(X), model.fit_intercept, penalty, rank)


def _neighbours(model: Any, X_train: Array, X: Array) -> Factors:
    distances, neighbours = model.kneighbors(X)
    weights = _neighbour_weights(model.weights, distances)
    shares = weights / weights.sum(axis=1, keepdims=True)
    starts = np.arange(0, shares.size + 1, shares.shape[1])
    shape = X.shape[0], X_train.shape[0]
    return _as_factors(sparse.csr_array((shares.ravel(), neighbours.ravel(), starts), shape))


def _neighbour_weights(rule: Any, distances: Array) -> Array:
    if callable(rule):
        return rule(distances)
    if rule != "distance":
        return np.ones(distances.shape)
    # As in scikit-learn, neighbours at no distance take all the weight.
    coincides = distances == 0
    inverses = 1 / np.where(coincides, 1, distances)
    return np.where(coincides.any(axis=1, keepdims=True), coincides, inverses)


def _kernel_ridge(model: Any, X_train: Array, X: Array) -> Factors:
    from sklearn.metrics import pairwise_kernels

    if callable(model.kernel):
        options = model.kernel_params or {}
    else:
        options = {name: getattr(model, name) for name in ("gamma", "degree", "coef0")}
    gram = pairwise_kernels(X_train, X_train, model.kernel, filter_params=True, **options)
    cross = pairwise_kernels(X, X_train, model.kernel, filter_params=True, **options)
    gram[np.diag_indices_from(gram)] += model.alpha
    return _as_factors(np.linalg.solve(gram, cross.T).T)


def _leaves(model: Any, X_train: Array, X: Array) -> Factors:
    leaves, of_train = np.unique(model.apply(X_train), return_inverse=True)
    of_new = np.searchsorted(leaves, model.apply(X))

    def membership(leaf: Array, values: Array) -> Matrix:
        starts = np.arange(len(leaf) + 1)
        return sparse.csr_array((values, leaf, starts), shape=(len(leaf), len(leaves)))

    shares = 1 / np.bincount(of_train)[of_train]
    return Factors(membership(of_new, np.ones(len(of_new))), membership(of_train, shares))


# Known by exact class, since a subclass may tune itself.
_FIXED = {
    "LinearRegression": _linear,
    "Ridge": _linear,
    "KNeighborsRegressor": _neighbours,
    "KernelRidge": _kernel_ridge,
}
_TREES = ("DecisionTreeRegressor", "ExtraTreeRegressor")


def _sklearn_name(model: Any) -> str | None:
    kind = type(model)
    return kind.__name__ if kind.__module__.startswith("sklearn.") else None


def final_step(model: Any) -> Any:
    return final_step(model[-1]) if _sklearn_name(model) == "Pipeline" else model


def may_be_fixed_smoother(model: Any) -> bool:
    """Its last step is one; only a trial can tell whether earlier steps look at the response."""
    model = final_step(model)
    return _sklearn_name(model) in _FIXED and not getattr(model, "positive", False)


def is_smoother(model: Any) -> bool:
    model = final_step(model)
    if _sklearn_name(model) in _TREES:
        return model.criterion != "absolute_error" and model.monotonic_cst is None
    return may_be_fixed_smoother(model) or isinstance(model, AdaptiveSmoother)


def smoother_factors(model: Any, X_train: Array, X: Array) -> Factors:
    """The factors of a fitted model for which `is_smoother` holds."""
    if _sklearn_name(model) == "Pipeline":
        if len(model) > 1:
            X_train = model[:-1].transform(X_train)
            X = model[:-1].transform(X)
        return smoother_factors(model[-1], X_train, X)
    if isinstance(model, AdaptiveSmoother):
        return _as_factors(model.smoother(X_train, X))
    factors_of = _FIXED.get(type(model).__name__, _leaves)
    return factors_of(model, X_train, X)


def reproduces(values: Array, predictions: Array, response: Array) -> bool:
    """Whether two versions of the predictions agree, up to a solver's tolerance."""
    slack = 1e-3 * response.std() + 1e-9 * np.abs(response).max()
    return values.shape == predictions.shape and bool(np.abs(values - predictions).max() <= slack)
