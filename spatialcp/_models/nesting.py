"""Find, and replace, what is nested in a user's estimator: in its steps and its grids alike."""

import copy
import inspect
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

_LEAVES = (type(None), int, float, str, bytes, range, type)


def nested(root: Any) -> list[Any]:
    """`root` and everything in it, each once, with a whole before its contents."""
    found: dict[int, Any] = {}

    def visit(value: Any) -> None:
        if id(value) not in found:
            found[id(value)] = value
            for content in _contents(value):
                visit(content)

    visit(root)
    return list(found.values())


def _contents(value: Any) -> Iterable[Any]:
    if isinstance(value, _LEAVES):
        return ()
    if hasattr(value, "get_params"):
        return parameters(value).values()
    if isinstance(value, Mapping):
        return value.values()
    if isinstance(value, Sequence | Set):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.flat
    is_distribution = hasattr(value, "rvs") or hasattr(value, "choices")  # it may draw estimators
    return getattr(value, "__dict__", {}).values() if is_distribution else ()


def parameters(estimator: Any) -> dict[str, Any]:
    """By the names that `set_params` takes, which do not reach into a grid."""
    return dict(estimator.get_params(deep=True)) if hasattr(estimator, "get_params") else {}


def is_estimator(value: Any) -> bool:
    return hasattr(value, "fit") and hasattr(value, "set_params") and not inspect.isclass(value)


def parts(estimator: Any) -> list[Any]:
    """The estimator and those nested in it."""
    return [value for value in nested(estimator) if is_estimator(value)]


def grid_of(model: Any) -> Any:
    """A search's dict of the values to try, or list of such dicts; None for any other model."""
    return getattr(model, "param_grid", getattr(model, "param_distributions", None))


def substituted(estimator: Any, replacements: Mapping[int, Any]) -> Any:
    """A deep copy, with each replacement wherever the object of that id() was."""
    return copy.deepcopy(estimator, memo=dict(replacements))
