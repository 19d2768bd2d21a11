"""Change a copy of an SQLite database, and then make that change in one transaction.

A GIS may have the database open, and committed edits may lie in a log beside it. So SQLite does
all the copying, and the file is never moved. Nor is it opened in any other way, since closing it
would release this process's locks.
"""

import errno
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

_WAIT_SECONDS = 3.0  # for another program to finish a write
_LOGS = ("-wal", "-shm", "-journal")
_LOCKED = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


@contextmanager
def editing_copy(database: Path, copy: Path) -> Iterator[None]:
    """Other writers are held off meanwhile, since their edits would be lost."""
    try:
        with connected(database) as guard:
            guard.execute("BEGIN IMMEDIATE")
            with connected(database) as reader, connected(copy) as writer:
                reader.backup(writer, progress=_stop_if_locked)
                writer.execute("PRAGMA journal_mode = DELETE")
            yield
            with connected(copy) as reader:
                guard.rollback()
                reader.backup(guard, progress=_stop_if_locked)
    except sqlite3.Error as error:
        raise _as_system_error(error) from error


def connected(database: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(database, timeout=_WAIT_SECONDS, isolation_level=None))


def object_names(database: Path) -> set[str]:
    """Of its tables, views, indexes and triggers, which share one set of names."""
    with connected(database) as connection:
        return {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}


def remove_logs(database: Path) -> None:
    """Those left by a deleted database would be replayed into the next of that name."""
    for ending in _LOGS:
        Path(f"{database}{ending}").unlink(missing_ok=True)


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _stop_if_locked(status: int, remaining: int, total: int) -> None:
    """Python would otherwise try again for ever."""
    if status in _LOCKED:
        raise _locked()


def _locked() -> OSError:
    return OSError(errno.EBUSY, "another program has it locked")


def _as_system_error(error: sqlite3.Error) -> OSError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # without its extension
    if code in _LOCKED:
        return _locked()
    if code == sqlite3.SQLITE_FULL:
        return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if code == sqlite3.SQLITE_IOERR:
        return OSError(errno.EIO, "the disk failed or is full, or the file is too large for it")
    return OSError(str(error))
