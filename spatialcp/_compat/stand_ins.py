"""Records that behave as those of versions 0.1 and 0.2 did."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from spatialcp._formula.operators import as_floats
from spatialcp._reports.panels import Panel
from spatialcp._reports.report import Report
from spatialcp._reports.text import RULE, THIN_RULE, WIDTH, blocks_of, wrapped
from spatialcp._storage import stored, stored_record


def _round(x: Any, digits: int = 0) -> Any:
    return np.round(as_floats(x), int(digits))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "round": _round,
    "as_numeric": lambda x: np.asarray(x).astype(float),
    "as_integer": lambda x: np.trunc(np.asarray(x).astype(float)),
}


@stored_record("0.2 function")
class EarlyFunction:
    """One that a formula was fitted with, and so must predict with."""

    name: str

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return _FUNCTIONS[self.name](*args, **kwargs)


def early_functions() -> dict[str, EarlyFunction]:
    return {name: EarlyFunction(name) for name in _FUNCTIONS}


class _NotKeptError(AttributeError, ValueError):
    """The first for a property, so that hasattr is false, and the second for a method."""


@stored("0.2 held out")
class NoHeldOut(Mapping[str, Any]):
    def __iter__(self) -> Iterator[str]:
        raise _NotKeptError(
            "This result was stored by spatialcp 0.2 or earlier, which kept no held-out "
            "predictions. Repeat the call."
        )

    def __getitem__(self, scheme: str) -> Any:
        raise KeyError(scheme)

    def __len__(self) -> int:
        return 0


@stored_record("0.2 report")
class EarlyReport(Report):
    """Its facts come first, and every table has a heavy rule."""

    def shown_panels(self) -> list[Panel]:
        return self.panels

    def as_text(self) -> str:
        indent = max(len(label) for label, _ in self.facts) + 3
        lines = [self.title.center(WIDTH).rstrip(), RULE]
        for label, text in self.facts:
            lines += wrapped(text, f"{label}:".ljust(indent))
        for block in chain(*map(blocks_of, self.panels)):
            lines += [RULE, *block.header, THIN_RULE, *block.body]
        lines.append(RULE)
        for heading, remarks in self.remarks.items():
            lines += ["", f"{heading}:"]
            for number, remark in enumerate(remarks, 1):
                lines += wrapped(remark, f"[{number}] ")
        return "\n".join(lines)
