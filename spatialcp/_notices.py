"""Warnings and notes gathered during a call, for the caller and for the summary."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from types import FrameType
from typing import Any, NamedTuple

from spatialcp._storage import stored


class SpatialCpWarning(UserWarning):
    """Category of every warning that spatialcp issues.

    Examples
    --------
    >>> import warnings
    >>> from spatialcp import SpatialCpWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", SpatialCpWarning)
    """


@stored("notices")
@dataclass
class Notices:
    """What a summary repeats: warnings, which are also issued, and quieter notes."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            warnings.warn(message, SpatialCpWarning, stacklevel=find_caller().stacklevel)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)


class Caller(NamedTuple):
    """The nearest frame outside this package, and its depth as `warnings.warn` counts it."""

    frame: FrameType
    stacklevel: int


def find_caller() -> Caller:
    frame = sys._getframe(1)
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("spatialcp."):
        frame = frame.f_back
        depth += 1
    return Caller(frame, stacklevel=depth)


def listed(values: Iterable[Any], most: int = 3) -> str:
    """The first few values, quoted, for a message."""
    first = list(islice(values, most + 1))
    plain = [value.item() if hasattr(value, "item") else value for value in first]
    shown = ", ".join(repr(value) for value in plain[:most])
    return f"{shown}, ..." if len(first) > most else shown


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"
