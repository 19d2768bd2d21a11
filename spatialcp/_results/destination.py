"""Keep `save` from writing a pickle over a user's map, table or other file."""

import os
import pickle
from pathlib import Path
from typing import Any

from spatialcp._maps.files import SUFFIXES
from spatialcp._replacing import writable_target

_PICKLE_SUFFIXES = (".pkl", ".pickle")  # such a file may be replaced even if it is damaged


def check_destination(path: Any) -> None:
    target = writable_target(path)
    named = f"path={os.fspath(path)!r}"
    if Path(path).suffix.lower() in SUFFIXES:
        raise ValueError(
            f"{named} names a map or a table, but save() writes a pickle of the whole result. Use "
            "save_map() for a map, or give a name that ends in .pkl."
        )
    if target.suffix.lower() in _PICKLE_SUFFIXES or not target.exists():
        return
    with target.open("rb") as file:
        if file.read(1) not in (pickle.PROTO, b""):
            raise ValueError(
                f"{named} exists and is not a pickle, so it is not replaced. Give a name that "
                "ends in .pkl, or delete that file first."
            )
