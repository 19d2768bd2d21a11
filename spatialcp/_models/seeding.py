"""Private copies of users' estimators, with their randomness pinned."""

from typing import Any

from sklearn.base import clone

from spatialcp._checks import seeded_splitter


def seeded_clone(estimator: Any, seed: int, override: bool = False) -> Any:
    """An unfitted copy with every unset seed set; with `override`, every seed."""
    estimator = clone(estimator, safe=False)
    changes = {}
    for name, value in parameters(estimator).items():
        if name.rpartition("__")[2] == "random_state" and (override or value is None):
            changes[name] = seed
        elif hasattr(value, "get_n_splits"):
            changes[name] = seeded_splitter(value, seed)
    return estimator.set_params(**changes) if changes else estimator


def single_threaded(estimator: Any) -> Any:
    """A copy whose own parallelism is off, for use inside a worker."""
    changes = {
        name: 1
        for name, value in parameters(estimator).items()
        if name.rpartition("__")[2] in ("n_jobs", "nthread") and value is not None
    }
    return clone(estimator).set_params(**changes) if changes else estimator


def parameters(estimator: Any) -> dict[str, Any]:
    return dict(estimator.get_params(deep=True)) if hasattr(estimator, "get_params") else {}
