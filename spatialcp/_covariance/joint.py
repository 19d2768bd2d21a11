"""The covariance of two surveys, given as matrices."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from spatialcp._storage import Stored, public


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class JointCovariance(Stored):
    """The joint covariance of the observed survey Y and a new survey Y*.

    Each matrix has one row and column for every row of the data.

    Parameters
    ----------
    y : array_like of shape (n, n)
        Cov(Y).
    star : array_like of shape (n, n), optional
        Cov(Y*). By default the same as `y`.
    cross : array_like of shape (n, n), optional
        Cov(Y*, Y): entry (i, j) is the covariance of Y*[i] and Y[j]. It need not be
        symmetric. By default zero.

    Examples
    --------
    A new survey that shares the spatial field but is measured twice as precisely:

    >>> import numpy as np
    >>> from spatialcp import JointCovariance, Matern
    >>> field = Matern(1.0, 2.0, 1.5, 0.0).matrix(np.arange(20))
    >>> noise = np.eye(20)
    >>> cov = JointCovariance(y=field + noise, star=field + noise / 4, cross=field)
    """

    y: ArrayLike
    star: ArrayLike | None = None
    cross: ArrayLike | None = None
