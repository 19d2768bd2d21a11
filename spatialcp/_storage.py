"""What public objects put in a pickle: a format number, and records known by a tag.

No private class is named, so modules and classes can move. A record's tag and fields
are the format: a new field needs a default, and any other change needs a new FORMAT
and an upgrade in `_migration`.
"""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, dataclass_transform

import cloudpickle
import numpy as np
import pandas as pd

VERSION = "0.4.0"
FORMAT = 4
UPGRADES: dict[int, Callable[[Any], dict[str, Any]]] = {}  # from a format to today's attributes
_RECORDS: dict[str, Any] = {}
_TAGS: dict[type, str] = {}
_PLAIN = (type(None), int, float, str, np.ndarray, np.generic, pd.Index, pd.Series, pd.DataFrame)
Class = TypeVar("Class", bound=type)


def stored(tag: str) -> Callable[[Class], Class]:
    """Let a private record be part of a stored object."""

    def register(kind: Class) -> Class:
        _RECORDS[tag] = kind
        _TAGS[kind] = tag
        return kind

    return register


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def stored_record(tag: str) -> Callable[[Class], Class]:
    """The same, for a class that is also to be a frozen dataclass."""
    freeze: Any = dataclass(frozen=True)
    return lambda kind: stored(tag)(freeze(kind))


def public(kind: Class) -> Class:
    """Have pickles name a class by its public address."""
    kind.__module__ = kind.__module__.partition("._")[0]
    return kind


class Stored:
    def __getstate__(self) -> tuple[int, str, Any]:
        return FORMAT, VERSION, _encoded(_attributes(self))

    def __setstate__(self, state: Any) -> None:
        format_, version, content = (1, "", state) if isinstance(state, dict) else state[:3]
        if format_ > FORMAT:
            raise pickle.UnpicklingError(
                f"This {type(self).__name__} was saved by spatialcp {version}, in a format "
                f"that {VERSION} cannot read. Upgrade spatialcp to open it."
            )
        vars(self).update(decoded(content) if format_ == FORMAT else UPGRADES[format_](content))


def _attributes(record: Any) -> dict[str, Any]:
    fields = record._asdict() if hasattr(record, "_asdict") else vars(record)
    cached = {k for k in fields if isinstance(getattr(type(record), k, None), cached_property)}
    return {name: value for name, value in fields.items() if name not in cached}


def _encoded(value: Any) -> Any:
    """Plain data, in which a tuple is a tag and its content."""
    kind = type(value)
    if kind in _TAGS:
        return _TAGS[kind], _encoded(_attributes(value))
    if kind is dict:
        return {key: _encoded(item) for key, item in value.items()}
    if kind in (list, tuple):
        items = [_encoded(item) for item in value]
        return items if kind is list else ("tuple", items)
    # Users' models and functions may be lambdas, which pickle itself refuses.
    return value if isinstance(value, (*_PLAIN, Stored)) else ("code", cloudpickle.dumps(value))


def decoded(value: Any, renamed: Mapping[tuple[str, str], str] = {}) -> Any:
    """`renamed` gives today's name of a record's field, by its tag and its old name."""
    if type(value) is dict:
        return {key: decoded(item, renamed) for key, item in value.items()}
    if type(value) is list:
        return [decoded(item, renamed) for item in value]
    if type(value) is not tuple:
        return value
    tag = value[0]
    content = decoded(value[1], renamed)
    if tag in ("tuple", "code"):
        return tuple(content) if tag == "tuple" else pickle.loads(content)
    return rebuilt(_RECORDS[tag], {renamed.get((tag, k), k): v for k, v in content.items()})


def rebuilt(kind: Any, fields: dict[str, Any]) -> Any:
    if issubclass(kind, tuple):
        return kind(**fields)
    record = object.__new__(kind)
    vars(record).update(fields)
    return record
