"""Copy users' estimators, with their seeds and threads pinned."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from spatialcp._checks import seeded_splitter
from spatialcp._models.nesting import grid_of, is_estimator, nested, parts, substituted

_SEEDS = ("random_state", "random_seed", "seed")
_THREADS = ("n_jobs", "nthread", "thread_count", "num_threads")
_CHATTER = ("verbose", "silent", "logging_level", "verbose_eval")


def faithful_copy(estimator: Any) -> Any:
    """An unfitted clone if that is the same model; some libraries' clones lose settings.

    It shares nothing with the original, though a clone may: a FrozenEstimator is its own.
    """
    try:
        cloned = clone(estimator)
    except (TypeError, RuntimeError, AttributeError):
        return copy.deepcopy(estimator)
    return copy.deepcopy(cloned if _is_same(estimator, cloned) else estimator)


def _is_same(original: Any, cloned: Any) -> bool:
    """In all that the user can have set, which leaves out what a fit has learnt."""
    if isinstance(original, list | tuple):
        return len(original) == len(cloned) and all(map(_is_same, original, cloned))
    if original is cloned or not hasattr(original, "get_params") or inspect.isclass(original):
        return type(original) is type(cloned)
    if not hasattr(original, "fit"):  # a part, such as a kernel or a list of terms
        shows_address = "0x" in repr(original)
        return shows_address or repr(original) == repr(cloned)
    ours = getattr(original, "__dict__", {})
    theirs = getattr(cloned, "__dict__", {})
    names = [name for name in ours if not name.startswith("_") and not name.endswith("_")]
    is_fitted = any(name.endswith("_") and name not in theirs for name in ours)
    if is_fitted:
        names = [name for name in names if name in theirs]
    return all(name in theirs and _is_same(ours[name], theirs[name]) for name in names)


def seeded_copy(estimator: Any, seed: int, *, override: bool = False) -> Any:
    """With every unset seed set; with `override`, every seed."""
    copied = faithful_copy(estimator)
    splitters = {}
    for value in nested(copied):
        if is_estimator(value):
            _seed(value, seed, override=override)
        elif hasattr(value, "get_n_splits"):
            splitters[id(value)] = seeded_splitter(value, seed)
    return substituted(copied, splitters) if splitters else copied


def _seed(part: Any, seed: int, *, override: bool) -> None:
    given = part.get_params(deep=False)
    changes = dict.fromkeys(_seeds_to_set(part, given, override=override), seed)
    changes |= _quiet_settings(part, given)
    if changes:
        part.set_params(**changes)
    _change_grid(part, _SEEDS, lambda tried: seed if tried is None else tried)


def _seeds_to_set(part: Any, given: dict[str, Any], *, override: bool) -> list[str]:
    chosen = [name for name in _SEEDS if given.get(name) is not None]
    if not chosen:
        return _first_taken(part, given, _SEEDS)
    return chosen if override else []


def _quiet_settings(part: Any, given: dict[str, Any]) -> dict[str, Any]:
    """CatBoost would print every round of every refit, and write a folder of logs."""
    settings: dict[str, Any] = {}
    if not _takes(part, given, "allow_writing_files"):
        return settings
    if "allow_writing_files" not in given:
        settings["allow_writing_files"] = False
    if given.keys().isdisjoint(_CHATTER):
        settings["verbose"] = False
    return settings


def single_threaded(estimator: Any) -> Any:
    """A copy whose own parallelism is off, for use inside a worker."""
    copied = copy.deepcopy(estimator)
    for part in parts(copied):
        names = _thread_counts_to_set(part)
        if names:
            part.set_params(**dict.fromkeys(names, 1))
        _change_grid(part, _THREADS, lambda tried: 1)
    return copied


def _thread_counts_to_set(part: Any) -> list[str]:
    given = part.get_params(deep=False)
    chosen = [name for name in _THREADS if given.get(name) is not None]
    # To scikit-learn, unset means one thread; to others, every core.
    if chosen or type(part).__module__.startswith(("sklearn", "spatialcp")):
        return chosen
    return _first_taken(part, given, _THREADS)


def _change_grid(part: Any, names: tuple[str, ...], change: Callable[[Any], Any]) -> None:
    """A search sets the values that it tries over those of its estimator, so they change too."""
    grids = grid_of(part)
    if not isinstance(grids, list | tuple):
        grids = [grids]
    for grid in grids:
        if not isinstance(grid, dict):
            continue
        for path, tried in grid.items():
            name = str(path).split("__")[-1]
            if name in names and isinstance(tried, list | tuple | range | np.ndarray):
                grid[path] = [change(value) for value in tried]


def _first_taken(part: Any, given: dict[str, Any], synonyms: tuple[str, ...]) -> list[str]:
    """One at most, since a library may refuse two names for one setting."""
    return [name for name in synonyms if _takes(part, given, name)][:1]


def _takes(part: Any, given: dict[str, Any], name: str) -> bool:
    """CatBoost's get_params lists only what was set."""
    if name in given:
        return True
    is_catboost = any(kind.__module__.startswith("catboost") for kind in type(part).__mro__)
    return is_catboost and name in inspect.signature(type(part)).parameters
