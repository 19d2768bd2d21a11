"""Private copies of users' estimators, with their randomness and their threads pinned."""

import copy
import inspect
from typing import Any

from sklearn.base import clone

from spatialcp._checks import seeded_splitter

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
    names = [
        name for name in ours if name[0] != "_" != name[-1] and (name in theirs or not is_fitted)
    ]
    if not hasattr(original, "fit"):  # a part, such as a kernel or a list of terms
        return repr(original) == repr(cloned) or "0x" in repr(original)
    return all(name in theirs and _is_same(ours[name], theirs[name]) for name in names)


def seeded_copy(estimator: Any, seed: int, override: bool = False) -> Any:
    """With every unset seed set; with `override`, every seed."""
    estimator = faithful_copy(estimator)
    for part in parts(estimator):
        given, changes = _own(part), {}
        chosen = [name for name in _SEEDS if given.get(name) is not None]
        if chosen:
            changes = dict.fromkeys(chosen if override else [], seed)
        elif name := next((name for name in _SEEDS if _takes(part, name)), None):
            changes = {name: seed}
        changes |= {
            k: seeded_splitter(v, seed) for k, v in given.items() if hasattr(v, "get_n_splits")
        }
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
        given = _own(part)
        is_greedy = not type(part).__module__.startswith(("sklearn", "spatialcp"))
        names = [name for name in _THREADS if given.get(name) is not None]
        names = names or [name for name in _THREADS if is_greedy and _takes(part, name)][:1]
        if names:
            part.set_params(**dict.fromkeys(names, 1))
    return estimator


def _own(part: Any) -> dict[str, Any]:
    return dict(part.get_params(deep=False))


def _takes(part: Any, name: str) -> bool:
    return name in _own(part) or (
        _is_catboost(part) and name in inspect.signature(type(part)).parameters
    )


def _is_catboost(part: Any) -> bool:
    """Its get_params lists only what was set."""
    return any(kind.__module__.startswith("catboost") for kind in type(part).__mro__)


def parts(estimator: Any) -> list[Any]:
    """The estimator and those nested in it."""
    found = [estimator, *parameters(estimator).values()]
    models = (part for part in found if hasattr(part, "fit") and hasattr(part, "set_params"))
    return [model for model in models if not inspect.isclass(model)]


def parameters(estimator: Any) -> dict[str, Any]:
    return dict(estimator.get_params(deep=True)) if hasattr(estimator, "get_params") else {}
