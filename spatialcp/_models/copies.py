"""Copy users' estimators, with their seeds and threads pinned."""

import copy
import inspect
from typing import Any

from sklearn.base import clone

from spatialcp._checks import seeded_splitter
from spatialcp._models.inspection import (
    parts,
)

_SEEDS = ("random_state", "random_seed", "seed")
_THREADS = ("n_jobs", "nthread", "thread_count", "num_threads")
_CHATTER = ("verbose", "silent", "logging_level", "verbose_eval")


def faithful_copy(estimator: Any) -> Any:
    """An unfitted clone if that is the same model; some libraries' clones lose settings."""
    try:
        cloned = clone(estimator)
    except (TypeError, RuntimeError, AttributeError):
        return copy.deepcopy(estimator)
    return cloned if _is_same(estimator, cloned) else copy.deepcopy(estimator)


def _is_same(original: Any, cloned: Any) -> bool:
    """In all that the user can have set, which leaves out what a fit has learnt."""
    if isinstance(original, list | tuple):
        return len(original) == len(cloned) and all(map(_is_same, original, cloned))
    if original is cloned or not hasattr(original, "get_params") or inspect.isclass(original):
        return type(original) is type(cloned)
    ours, theirs = (getattr(each, "__dict__", {}) for each in (original, cloned))
    is_fitted = any(name.endswith("_") and name not in theirs for name in ours)
    names = [k for k in ours if k[0] != "_" != k[-1] and (k in theirs or not is_fitted)]
    if not hasattr(original, "fit"):  # a part, such as a kernel or a list of terms
        return repr(original) == repr(cloned) or "0x" in repr(original)
    return all(name in theirs and _is_same(ours[name], theirs[name]) for name in names)


def seeded_copy(estimator: Any, seed: int, override: bool = False) -> Any:
    """With every unset seed set; with `override`, every seed."""
    estimator = faithful_copy(estimator)
    for part in parts(estimator):
        given = part.get_params(deep=False)
        changes = {}
        chosen = [name for name in _SEEDS if given.get(name) is not None]
        if chosen:
            changes = dict.fromkeys(chosen if override else [], seed)
        elif name := next((name for name in _SEEDS if _takes(part, name)), None):
            changes = {name: seed}
        splitters = [name for name in given if hasattr(given[name], "get_n_splits")]
        changes |= {name: seeded_splitter(given[name], seed) for name in splitters}
        # CatBoost would print every round of every refit, and write a folder of logs.
        if _takes(part, "allow_writing_files"):
            changes |= {} if "allow_writing_files" in given else {"allow_writing_files": False}
            changes |= {} if set(_CHATTER) & set(given) else {"verbose": False}
        if changes:
            part.set_params(**changes)
    return estimator


def single_threaded(estimator: Any) -> Any:
    """A copy whose own parallelism is off, for use inside a worker."""
    estimator = copy.deepcopy(estimator)
    for part in parts(estimator):
        # To scikit-learn, unset means one thread; to others, every core.
        given = part.get_params(deep=False)
        is_greedy = not type(part).__module__.startswith(("sklearn", "spatialcp"))
        names = [name for name in _THREADS if given.get(name) is not None]
        names = names or [name for name in _THREADS if is_greedy and _takes(part, name)][:1]
        if names:
            part.set_params(**dict.fromkeys(names, 1))
    return estimator


def _takes(part: Any, name: str) -> bool:
    """CatBoost's get_params lists only what was set."""
    is_catboost = any(kind.__module__.startswith("catboost") for kind in type(part).__mro__)
    unset = inspect.signature(type(part)).parameters if is_catboost else ()
    return name in part.get_params(deep=False) or name in unset
