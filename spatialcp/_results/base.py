"""What every results object does: display as its summary, and save itself."""

import pickle
from collections.abc import Callable
from typing import Any

from spatialcp._replacing import replacing
from spatialcp._results.destination import check_destination
from spatialcp._results.summary import Summary
from spatialcp._storage import Stored


class Summarised(Stored):
    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def save(self, path: Any) -> None:
        """Write it to a file that :func:`spatialcp.load` opens, in this release and all later ones.

        If that fails, an existing file stays as it was. A file of another kind is not replaced.

        Parameters
        ----------
        path : str, Path or binary file

        Examples
        --------
        >>> import tempfile
        >>> from spatialcp import datasets, gencp
        >>> res = gencp("log(zinc) ~ sqrt(dist)", datasets.load_meuse(), ["x", "y"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/zinc.pkl")
        """
        if hasattr(path, "write"):
            pickle.dump(self, path, protocol=5)
            return
        check_destination(path)
        with replacing(path) as draft, draft.open("wb") as file:
            pickle.dump(self, file, protocol=5)
