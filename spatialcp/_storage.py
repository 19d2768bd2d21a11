"""What public objects put in a pickle: a format number, and a tree of plain data.

In the tree, a tuple is a tag and its content. No private class is named, so modules and classes
can move. A record's tag and fields are the format, which docs/format.rst describes: a new field
needs a default, and any other change needs a new FORMAT and an upgrade in `_compat`.
"""

import dataclasses
import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar, dataclass_transform

import cloudpickle
import numpy as np
import pandas as pd

VERSION = "0.4.0"
FORMAT = 4
# By format: takes an object's stored tree, and gives the next format's.
UPGRADES: dict[int, Callable[[Any], Any]] = {}

_RECORDS: dict[str, Any] = {}
_TAGS: dict[type, str] = {}
_PLAIN = (type(None), int, float, str, np.ndarray, np.generic, pd.Index, pd.Series, pd.DataFrame)
Class = TypeVar("Class", bound=type)
Value = TypeVar("Value")


class NewerFormatError(pickle.UnpicklingError):
    """A later release stored it."""


def stored(tag: str) -> Callable[[Class], Class]:
    """Let a private record be part of a stored object."""

    def register(kind: Class) -> Class:
        _RECORDS[tag] = kind
        _TAGS[kind] = tag
        return kind

    return register


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def stored_record(tag: str) -> Callable[[Class], Class]:
    """The same, for a class that is also to be a frozen dataclass."""
    freeze: Any = dataclasses.dataclass(frozen=True)
    return lambda kind: stored(tag)(freeze(kind))


def tag_of(kind: type) -> str:
    return _TAGS[kind]


def public(kind: Class) -> Class:
    """Have pickles name a class by its public address."""
    kind.__module__ = kind.__module__.partition("._")[0]
    return kind


class Stored:
    """A public object, which later releases must open."""

    def __getstate__(self) -> tuple[int, str, Any]:
        return FORMAT, VERSION, encoded(_attributes(self))

    def __setstate__(self, state: Any) -> None:
        # The first format was Python's default, which has no number.
        stored_format, version, tree = (1, "", state) if isinstance(state, dict) else state[:3]
        if stored_format > FORMAT:
            raise NewerFormatError(
                f"This {type(self).__name__} was saved by spatialcp {version}, in a format "
                f"that {VERSION} cannot read. Upgrade spatialcp to open it."
            )
        for earlier in range(stored_format, FORMAT):
            tree = UPGRADES[earlier](tree)
        vars(self).update(decoded(tree))


class Deferred(Generic[Value]):
    """A part that may hold a user's code, and so is opened only when it is asked for.

    Until then it stays as it was stored, and is stored again unchanged.
    """

    def __init__(self, value: Value | None = None, tree: Any = None) -> None:
        self._value = value
        self._tree = tree

    def open(self, what: str) -> Value:
        """`what` names it in an error."""
        tree = self._tree
        if tree is not None:
            try:
                self._value = decoded(tree)
            except Exception as error:  # unpickling runs whatever the user's classes do
                raise ImportError(
                    f"{what} was stored with this result, but cannot be loaded here "
                    f"({type(error).__name__}: {error}). Install or import what defines it, in "
                    "the version that made it. The rest of the result does not need it."
                ) from error
            self._tree = None
        return self._value  # type: ignore[return-value]

    def as_tree(self) -> Any:
        return encoded(self._value) if self._tree is None else self._tree


def encoded(value: Any) -> Any:
    kind = type(value)
    if kind in _TAGS:
        return _TAGS[kind], encoded(_attributes(value))
    if kind is Deferred:
        return "deferred", value.as_tree()
    if kind is dict:
        return {key: encoded(item) for key, item in value.items()}
    if kind is list:
        return [encoded(item) for item in value]
    if kind is tuple:
        return "tuple", [encoded(item) for item in value]
    if isinstance(value, (*_PLAIN, Stored)):
        return value
    # Users' models and functions may be lambdas, which pickle itself refuses.
    return "code", cloudpickle.dumps(value)


def decoded(tree: Any) -> Any:
    if type(tree) is dict:
        return {key: decoded(item) for key, item in tree.items()}
    if type(tree) is list:
        return [decoded(item) for item in tree]
    if type(tree) is not tuple:
        return tree
    tag, content = tree
    if tag == "deferred":
        return Deferred(tree=content)
    if tag == "code":
        return pickle.loads(content)
    if tag == "tuple":
        return tuple(decoded(content))
    return _rebuilt(_RECORDS[tag], decoded(content))


def _attributes(record: Any) -> dict[str, Any]:
    fields = record._asdict() if hasattr(record, "_asdict") else vars(record)
    kind = type(record)
    return {
        name: value
        for name, value in fields.items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _rebuilt(kind: Any, fields: dict[str, Any]) -> Any:
    if issubclass(kind, tuple):
        return kind(**fields)
    record = object.__new__(kind)
    # A plain default is found on the class, but a factory's is not.
    for declared in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if declared.name not in fields and declared.default_factory is not dataclasses.MISSING:
            vars(record)[declared.name] = declared.default_factory()
    vars(record).update(fields)
    return record
