"""Progress bars, which any layer can advance without being handed one."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from spatialcp._checks import check_choice

_QUIET_SECONDS = 2.0  # a bar on shorter work only flickers
_current: ContextVar[Any] = ContextVar("progress bar", default=None)


@contextmanager
def stage(label: str, unit: str, progress: bool | str, count: int | None = None) -> Iterator[None]:
    """Show a bar; under "auto", only on long work that someone is watching."""
    if not isinstance(progress, bool):
        check_choice("progress", progress, ["auto"])
    bar = None
    if progress is True:
        bar = _new_bar(label, unit, count, delay=0)
    elif progress == "auto" and _is_watched():
        bar = _new_bar(label, unit, count, delay=_QUIET_SECONDS)
    token = _current.set(bar)
    try:
        yield
    finally:
        _current.reset(token)
        if bar is not None:
            bar.close()


def expect(count: int) -> None:
    """Add to the work that the bar awaits."""
    bar = _current.get()
    if bar is None:
        return
    bar.total = (bar.total or 0) + count
    if hasattr(bar, "container"):  # a widget keeps its own total
        bar.container.children[1].max = bar.total


def advance(count: int = 1, unit: str | None = None) -> None:
    """Given a `unit`, only a bar that counts in it moves."""
    bar = _current.get()
    if bar is not None and unit in (None, bar.unit.strip()):
        bar.update(count)


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def _is_watched() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def _new_bar(label: str, unit: str, count: int | None, *, delay: float) -> Any:
    has_widgets = _in_notebook() and importlib.util.find_spec("ipywidgets") is not None
    module = importlib.import_module("tqdm.notebook" if has_widgets else "tqdm")
    return module.tqdm(desc=label, unit=unit, total=count, leave=False, delay=delay)
