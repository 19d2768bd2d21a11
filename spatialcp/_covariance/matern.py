"""The public descriptions of a covariance."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist, squareform

from spatialcp._checks import check_memory, check_number
from spatialcp._covariance.kernel import correlation
from spatialcp._covariance.parameters import PARAMETERS, Parameters
from spatialcp._storage import Stored, public, stored
from spatialcp._typing import Array


@stored("fit record")
@dataclass(frozen=True)
class FitRecord:
    """How a Matérn was fitted; `method` is empty if it was not.

    `covariance` is that of the `estimated` parameters, each on the scale of its search.
    `optimum` lets a later call on the same data rebuild the likelihood.
    """

    method: str = ""
    description: str = ""
    at_bounds: dict[str, str] = field(default_factory=dict)
    fixed: tuple[str, ...] = ()
    estimated: tuple[str, ...] = ()
    covariance: Array | None = None
    converged: bool = True
    optimum: Any = None


@public
@dataclass(frozen=True)
class Matern(Stored):
    r"""A Matérn covariance with a nugget.

    Two rows a distance :math:`d` apart have covariance

    .. math:: \sigma^2 \frac{2^{1-\nu}}{\Gamma(\nu)} t^\nu K_\nu(t),
              \qquad t = \sqrt{2\nu}\, d / \rho,

    and each row has the nugget added to its own variance. Two rows at one site do
    not share the nugget.

    Parameters
    ----------
    sill : float
        The partial sill :math:`\sigma^2 \ge 0`: the variance of the spatial field.
    range : float
        :math:`\rho > 0`, in the units of the coordinates (km for longitude and
        latitude). It equals scikit-learn's ``length_scale``, and scikit-gstat's
        effective range divided by :math:`2\sqrt{2}`.
    smoothness : float
        :math:`0 < \nu < 50`. A value of 0.5 gives the exponential model.
    nugget : float
        The variance of the measurement noise, 0 or more.

    See Also
    --------
    fit_matern : Estimate one from data.

    Examples
    --------
    >>> from spatialcp import Matern
    >>> cov = Matern(sill=2.0, range=1.0, smoothness=0.5, nugget=0.5)
    >>> cov.matrix([[0, 0], [0, 1]]).round(3)
    array([[2.5  , 0.736],
           [0.736, 2.5  ]])
    """

    sill: float
    range: float
    smoothness: float
    nugget: float
    _fit: FitRecord | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        checked = {
            "sill": check_number("sill", self.sill, allow_zero=True),
            "range": check_number("range", self.range),
            "smoothness": check_number("smoothness", self.smoothness, below=50),
            "nugget": check_number("nugget", self.nugget, allow_zero=True),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def at_bounds(self) -> dict[str, str]:
        """Each fitted parameter that ended on a bound, with "lower" or "upper"."""
        return dict(record_of(self).at_bounds)

    def semivariance(self, distance: ArrayLike) -> Array:
        """Half the expected squared difference between two rows `distance` apart.

        Parameters
        ----------
        distance : array_like
            In the units of the range.

        Returns
        -------
        ndarray
            Of the same shape. It is the nugget at distance 0.
        """
        field_part = 1 - correlation(np.asarray(distance), self.range, self.smoothness)
        return self.nugget + self.sill * field_part

    def matrix(self, coords: ArrayLike) -> Array:
        """The covariance matrix of rows at the given sites.

        Parameters
        ----------
        coords : array_like of shape (n, d)
            Planar coordinates, in the units of the range.

        Returns
        -------
        ndarray of shape (n, n)
        """
        points = np.asarray(coords, dtype=float)
        points = points.reshape(len(points), -1)
        if not np.isfinite(points).all():
            raise ValueError("coords has missing or infinite values. Remove those rows.")
        check_memory(
            4 * len(points) ** 2,
            f"The covariance matrix of {len(points):,} rows",
            "Pass the Matern itself as cov=, which needs no such matrix.",
        )
        lags, positions = np.unique(pdist(points), return_inverse=True)
        values = self.sill * correlation(lags, self.range, self.smoothness)
        matrix = np.asarray(squareform(values[positions]))
        np.fill_diagonal(matrix, self.sill + self.nugget)
        return matrix


def record_of(matern: Matern | None) -> FitRecord:
    return (matern and matern._fit) or FitRecord()


def parameters_of(matern: Matern) -> Parameters:
    return {name: getattr(matern, name) for name in PARAMETERS}


def matern_from(parameters: Parameters, record: FitRecord) -> Matern:
    matern = Matern(**parameters)
    object.__setattr__(matern, "_fit", record)
    return matern


def standard_errors(matern: Matern) -> dict[str, float]:
    """Of the parameters that were estimated by likelihood."""
    record, values = record_of(matern), parameters_of(matern)
    errors = () if record.covariance is None else np.sqrt(record.covariance.diagonal())
    return {
        name: float(error) * (values[name] if PARAMETERS[name].logged else 1)
        for name, error in zip(record.estimated, errors, strict=True)
    }


def with_known_nugget(matern: Matern, nugget: float) -> Matern:
    record = record_of(matern)
    kept = np.array([name != "nugget" for name in record.estimated], dtype=bool)
    record = replace(
        record,
        at_bounds={name: side for name, side in record.at_bounds.items() if name != "nugget"},
        fixed=(*record.fixed, "nugget"),
        estimated=tuple(name for name in record.estimated if name != "nugget"),
        covariance=None if record.covariance is None else record.covariance[np.ix_(kept, kept)],
        optimum=None,
    )
    return matern_from(parameters_of(matern) | {"nugget": nugget}, record)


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
