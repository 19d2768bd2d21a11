"""Replace a file so that a failure spoils nothing, and its mode, owner and links are kept."""

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_LACKS_OF_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your share of the disk is full",
    errno.EFBIG: "it would be larger than this system allows a file to be",
}


@contextmanager
def replacing(path: Any) -> Iterator[Path]:
    """Give a draft to write, which takes the place of `path` if the block raises nothing."""
    target = writable_target(path)
    with drafts_folder(path) as folder:
        draft = folder / target.name
        yield draft
        put_in_place(draft, target)


def writable_target(path: Any) -> Path:
    """The file that `path` leads to through any symbolic links, if it may be written."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} is not valid. Give a file name, as text or a Path.")
    target = _resolved(path)
    named = f"path={os.fspath(path)!r}"
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{named} is in no folder that exists. Create it first.")
    if target.is_dir():
        raise IsADirectoryError(f"{named} is a folder. Give the name of a file.")
    if os.path.lexists(target) and not target.is_file():
        raise FileExistsError(f"{named} exists, and is not an ordinary file. Give another name.")
    if is_read_only(target):
        raise PermissionError(f"{named} is read-only. Give another name, or make it writable.")
    return target


def is_read_only(file: Path) -> bool:
    """By its mode too, since the system lets root write to anything."""
    if not file.exists():
        return False
    return not (file.stat().st_mode & _WRITE_BITS and os.access(file, os.W_OK))


@contextmanager
def drafts_folder(path: Any) -> Iterator[Path]:
    """A temporary folder on the same disk as `path`. Errors within are told as that file's."""
    try:
        with tempfile.TemporaryDirectory(prefix=".spatialcp-", dir=_resolved(path).parent) as name:
            yield Path(name)
    except OSError as error:
        raise _explained(error, path) from error


def put_in_place(draft: Path, target: Path) -> None:
    """Move a finished draft over `target`, or into it where a move would lose its identity."""
    with draft.open("r+b") as file:
        os.fsync(file.fileno())  # a network disk may report only now that it is full
    if target.exists():
        has_other_names = target.stat().st_nlink > 1
        if has_other_names or not _copy_permissions(target, draft):
            _overwrite(target, draft)
            return
    draft.replace(target)


def _resolved(path: Any) -> Path:
    return Path(os.path.realpath(Path(path).expanduser()))


def _copy_permissions(source: Path, draft: Path) -> bool:
    """Whether the draft could be given the owner, mode and access lists of `source`."""
    old = source.stat()
    new = draft.stat()
    try:
        if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
            os.chown(draft, old.st_uid, old.st_gid)
        shutil.copystat(source, draft)
        os.utime(draft)
    except OSError:
        return False
    return True


def _overwrite(target: Path, draft: Path) -> None:
    backup = draft.with_name("old" if draft.name != "old" else "older")
    shutil.copyfile(target, backup)
    try:
        _copy_bytes(draft, target)
    except BaseException:
        _copy_bytes(backup, target)
        raise


def _copy_bytes(source: Path, target: Path) -> None:
    """The target is cut to length last, so that it keeps the room to be restored in."""
    with source.open("rb") as reader, target.open("r+b") as writer:
        shutil.copyfileobj(reader, writer)
        writer.truncate()


def _explained(error: OSError, path: Any) -> OSError:
    reason = (error.strerror or str(error)).rstrip(".")
    remedy = "Check that its folder is writable and its disk has room, or save it elsewhere."
    if error.errno == errno.EBUSY:
        remedy = "Finish or close what is using it, or give another name."
    if error.errno in _LACKS_OF_ROOM:
        reason = f"{_LACKS_OF_ROOM[error.errno]} ({reason})"
        remedy = "Free some space, or save it on another disk."
    message = (
        f"path={os.fspath(path)!r} could not be written: {reason}. Any file of that name is as "
        f"it was. {remedy}"
    )
    return OSError(error.errno, message) if error.errno else OSError(message)
