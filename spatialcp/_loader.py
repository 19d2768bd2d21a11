"""Open stored results. This is the only module that knows of older formats."""

import os
import pickle
from pathlib import Path
from typing import Any

from spatialcp import _compat
from spatialcp._storage import NewerFormatError, Stored

# Here and not in `load`, since pickle's own functions must open them too.
_compat.install()


def load(path: Any) -> Any:
    """Open a result or comparison that was saved by this release or an earlier one.

    The model inside is loaded only when it is needed, so all but ``predict`` and ``estimator``
    works without the module that defines it. The file is a pickle, which can run any code:
    open only those that you trust.

    Parameters
    ----------
    path : str, Path or binary file
        What :meth:`GenCpResults.save` or :meth:`Comparison.save` wrote, or any pickle of a
        result, comparison, summary or covariance.

    Returns
    -------
    GenCpResults, Comparison, Summary or Matern

    Examples
    --------
    >>> import tempfile
    >>> from spatialcp import datasets, gencp, load
    >>> res = gencp("log(zinc) ~ sqrt(dist)", datasets.load_meuse(), ["x", "y"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/zinc.pkl")
    ...     load(f"{folder}/zinc.pkl").mse == res.mse
    True
    """
    if hasattr(path, "read"):
        return _read(path, "path")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path={path!r} is not valid. Give a file name, such as 'result.pkl'.")
    named = f"path={os.fspath(path)!r}"
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"{named} is not a file. Give the one that save() wrote.")
    with source.open("rb") as file:
        return _read(file, named)


def _read(file: Any, named: str) -> Any:
    try:
        found = pickle.load(file)
    except NewerFormatError:
        raise
    except Exception as error:  # another kind of file can fail in any way
        raise ValueError(
            f"{named} is not a saved result, is damaged, or needs a library that is missing "
            f"({type(error).__name__}: {error}). Give the file that save() wrote, whole."
        ) from error
    if not isinstance(found, Stored):
        raise ValueError(
            f"{named} holds a {type(found).__name__}, and not a result of spatialcp. Open it "
            "with pickle.load."
        )
    return found
