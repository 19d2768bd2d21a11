"""Leave out each row in turn, with its neighbours."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from spatialcp._checks import check_number
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.solvers import MOST_DENSE_ROWS
from spatialcp._fitting.problem import Options
from spatialcp._fitting.reml import fit_reml
from spatialcp._fitting.sample import survey_sample
from spatialcp._storage import public
from spatialcp._typing import Array
from spatialcp.cv._splitters import SiteSplitter

MOST_BUFFERED_ROWS = 20_000  # each takes a fit, and a mask of all the rows
_ROUNDING = 1e-9  # on a grid, rows lie at just the buffer's distance


def check_buffered_size(n: int) -> None:
    if n > MOST_BUFFERED_ROWS:
        raise ValueError(
            f"Buffered leave-one-out on {n:,} rows needs {n:,} fits, and {n**2 / 1e9:,.1f} "
            f"GB of memory to list their rows; the limit is {MOST_BUFFERED_ROWS:,} rows. "
            "Use cv='spatial' or cv='knndm' instead."
        )


@public
@dataclass(eq=False)
class BufferedLeaveOneOut(SiteSplitter):
    """Hold out one row at a time, and train on the rows beyond a buffer around it.

    Parameters
    ----------
    buffer : float, optional
        Rows at this distance or nearer are left out of training; in km for longitude
        and latitude. By default the range of the fitted Matérn: the call's own inside
        :func:`spatialcp.gencp`, and otherwise one fitted to X and y.
    coords, lonlat
        As in :class:`SpatialKFold`.

    Examples
    --------
    >>> from spatialcp.cv import BufferedLeaveOneOut
    >>> line = [0, 1, 2, 3, 4]
    >>> next(BufferedLeaveOneOut(1.5, coords=line).split(line))
    (array([2, 3, 4]), array([0]))
    """

    buffer: float | None = None
    _: KW_ONLY
    coords: Any = field(default=None, repr=False)
    lonlat: bool | None = None

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the training rows, and of the row held out."""
        sites = self._sites(X)
        is_one_borehole = sites.has_third and sites.count < 2
        points = sites.values[:, 2:] if is_one_borehole else sites.horizontal
        check_buffered_size(len(points))
        wanted = _fitted_range(points, X, y) if self.buffer is None else self.buffer
        buffer = check_number("buffer", wanted, allow_zero=True)
        radius = buffer * (1 + _ROUNDING)
        reach = min(np.linalg.norm(points - point, axis=1).max() for point in points)
        if reach <= radius:
            raise ValueError(
                f"buffer={buffer:.4g} leaves no training rows for some sites. Use "
                f"BufferedLeaveOneOut(buffer=...) with a buffer well below {reach:.4g}."
            )
        for row, point in enumerate(points):
            beyond = np.linalg.norm(points - point, axis=1) > radius
            yield np.flatnonzero(beyond), np.array([row])

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of rows."""
        return len(self._sites(X).values)


def _fitted_range(points: Array, X: Any, y: Any) -> float:
    columns = _complete_numbers(X, y)
    if columns is None:
        raise ValueError(
            "buffer=None fits a range to X and y, so both must be complete and numeric. "
            "Pass them to split(), or give a buffer."
        )
    layout = Layout(points, nugget_shape=np.ones(len(points)))
    sample = survey_sample(layout, values=columns[:, 0], design=columns[:, 1:], candidates={})
    options = Options(trend="auto", dense=len(points) <= MOST_DENSE_ROWS)
    return fit_reml(sample, options).matern.range


def _complete_numbers(X: Any, y: Any) -> Array | None:
    """With y as the first column."""
    try:
        columns = np.column_stack([y, X]).astype(float)
    except (TypeError, ValueError):
        return None
    return columns if np.isfinite(columns).all() else None
