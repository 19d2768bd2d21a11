"""Find why GDAL failed to write, which it seldom says."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_BLOCK = 2**20
_MOST_BLOCKS = 64  # about what one part of a map takes, and a rollback gives back


class IncompleteError(Exception):
    """GDAL raised nothing, but the file lacks something."""


@contextmanager
def diagnosing(draft: Path, *errors: type[Exception]) -> Iterator[None]:
    """Turn `errors` into the system's own, if it too refuses to make the draft longer."""
    failures: tuple[type[Exception], ...] = (IncompleteError, *errors)
    try:
        yield
    except failures as error:
        with draft.open("ab") as file:
            for _ in range(_MOST_BLOCKS):
                file.write(bytes(_BLOCK))
        raise OSError(str(error.__cause__ or error)) from error
