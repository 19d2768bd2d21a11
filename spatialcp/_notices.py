"""Warnings and notes gathered during a call, for the caller and for the summary."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from types import FrameType
from typing import Any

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
            warnings.warn(message, SpatialCpWarning, stacklevel=find_caller()[1])

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)


def find_caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and its stack level."""
    frame = sys._getframe(1)
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("spatialcp."):
        frame = frame.f_back
        depth = depth + 1
    return frame, depth


def listed(values: Iterable[Any], most: int = 3) -> str:
    """The first few values, quoted, for a message."""
    shown = [repr(v.item() if hasattr(v, "item") else v) for v in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
