"""The public Matérn, and the way between its figures and a fit's parameters."""

import numbers
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist, squareform

from spatialcp._checks import check_memory, check_number
from spatialcp._covariance.fit_record import FitRecord
from spatialcp._covariance.kernel import field_covariance
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import (
    DIRECTION,
    Parameters,
    has_broad_scale,
    has_direction,
    whole_sill,
)
from spatialcp._storage import Stored, public
from spatialcp._typing import Array, Columns

_RANGES = {"range", "broad_range"}  # which a direction stretches alike


@public
@dataclass(frozen=True, repr=False)
class Matern(Stored):
    r"""A Matérn covariance with a nugget.

    Two rows a distance :math:`d` apart have covariance

    .. math:: \sigma^2 \frac{2^{1-\nu}}{\Gamma(\nu)} t^\nu K_\nu(t),
              \qquad t = \sqrt{2\nu}\, d / \rho,

    and each row has the nugget added to its own variance. Two rows at one site do
    not share the nugget. Before :math:`d` is measured, separations across the long axis
    are divided by `ratio`, and those in a third coordinate are multiplied by
    ``range / third_range``. With a broad scale, a share :math:`b` of :math:`\sigma^2` has the
    correlation :math:`e^{-d / \rho_b}` instead. These go beyond the paper.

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
        The variance of the measurement noise, 0 or more. If a fit found that it varies
        by row, this is its mean, and the variation goes with the Matérn into :func:`gencp`.
    angle : float, default 0
        The direction of the long axis, in degrees clockwise from north, as in gstat.
        `range` is measured along it.
    ratio : float, default 1
        The range across that axis over the range along it: above 0, and at most 1.
    third_range : float, optional
        The range in a third coordinate, in that coordinate's units (days for dates).
        Without it, three coordinates are taken to be in one unit.
    broad_share : float, default 0
        The share :math:`b` of `sill` that is in a second, nested structure: 0 or more, and
        below 1. A fit to many rows finds one where the data show two scales.
    broad_range : float, optional
        That structure's range :math:`\rho_b`, measured like `range`.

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
    _: KW_ONLY
    angle: float = 0.0
    ratio: float = 1.0
    third_range: float | None = None
    broad_share: float = 0.0
    broad_range: float | None = None
    _fit: FitRecord | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        checked = {
            "sill": check_number("sill", self.sill, allow_zero=True),
            "range": check_number("range", self.range),
            "smoothness": check_number("smoothness", self.smoothness, below=50),
            "nugget": check_number("nugget", self.nugget, allow_zero=True),
            "ratio": check_number("ratio", self.ratio),
        }
        if checked["ratio"] > 1:
            raise ValueError(
                f"ratio={self.ratio!r} is above 1. Give the short range over the long one, "
                "with range and angle describing the long axis."
            )
        if not (isinstance(self.angle, numbers.Real) and np.isfinite(self.angle)):
            raise ValueError(
                f"angle={self.angle!r} is not valid. Give degrees clockwise from north."
            )
        checked["angle"] = float(self.angle) % 180
        if self.third_range is not None:
            checked["third_range"] = check_number("third_range", self.third_range)
        for name, value in (checked | self._checked_broad_scale()).items():
            object.__setattr__(self, name, value)

    def _checked_broad_scale(self) -> dict[str, float]:
        share = check_number("broad_share", self.broad_share, allow_zero=True, below=1)
        if bool(share) == (self.broad_range is None):
            raise ValueError(
                f"broad_share={self.broad_share!r} and broad_range={self.broad_range!r} describe "
                "half of a broad scale. Give both above 0, or neither."
            )
        if not share:
            return {"broad_share": share}
        return {"broad_share": share, "broad_range": check_number("broad_range", self.broad_range)}

    def __repr__(self) -> str:
        names = ["sill", "range", "smoothness", "nugget"]
        if self.ratio < 1:
            names += ["angle", "ratio"]
        if self.third_range:
            names.append("third_range")
        if self.broad_share:
            names += ["broad_share", "broad_range"]
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Matern({arguments})"

    @property
    def at_bounds(self) -> dict[str, str]:
        """Each fitted parameter that ended on a bound, with "lower" or "upper"."""
        return dict(record_of(self).at_bounds)

    def semivariance(self, distance: ArrayLike) -> Array:
        """Half the expected squared difference between two rows `distance` apart.

        Parameters
        ----------
        distance : array_like
            Along the long axis, in the units of the range.

        Returns
        -------
        ndarray
            Of the same shape. It is the nugget at distance 0.
        """
        covariance = field_covariance(np.asarray(distance), _along_long_axis(self))
        return self.nugget + (self.sill - covariance)

    def matrix(self, coords: ArrayLike) -> Array:
        """The covariance matrix of rows at the given sites.

        Parameters
        ----------
        coords : array_like of shape (n, d)
            East, north and any third coordinate, in the units of their ranges.

        Returns
        -------
        ndarray of shape (n, n)
            A nugget that was found to vary enters as its mean.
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
        axes = points.shape[1]
        parameters = parameters_of(self)
        layout = Layout(
            points=points,
            nugget_shape=np.ones(len(points)),
            compass=np.eye(axes, 2) if axes > 1 else None,
            third_unit=1.0 if axes > 2 else None,
        )
        check_axes(self, layout)
        lags, positions = np.unique(pdist(points @ layout.stretch(parameters)), return_inverse=True)
        values = field_covariance(lags, parameters)
        matrix = np.asarray(squareform(values[positions]))
        np.fill_diagonal(matrix, self.sill + self.nugget)
        return matrix


def check_axes(matern: Matern, layout: Layout) -> None:
    if matern.third_range and layout.third_unit is None:
        raise ValueError(
            f"The Matérn has third_range={matern.third_range:.4g}, but coords has no third "
            "coordinate. Add that column to coords."
        )
    if matern.ratio < 1 and layout.compass is None:
        raise ValueError(
            f"The Matérn has ratio={matern.ratio:.4g}, but coords has one axis. Give two."
        )


def record_of(matern: Matern | None) -> FitRecord:
    if matern is None or matern._fit is None:
        return FitRecord()
    return matern._fit


def parameters_of(matern: Matern) -> Parameters:
    """The inverse of `reported`."""
    fitted = record_of(matern).parameters
    if fitted is not None:
        return fitted
    parameters = _along_long_axis(matern)
    if matern.ratio < 1:
        turn = np.radians(2 * matern.angle)
        size = -np.log(matern.ratio)
        parameters |= zip(DIRECTION, (size * np.cos(turn), size * np.sin(turn)), strict=True)
        for name in _RANGES & parameters.keys():
            parameters[name] *= np.sqrt(matern.ratio)
    if matern.third_range:
        parameters["third_range"] = matern.third_range
    return parameters


def _along_long_axis(matern: Matern) -> Parameters:
    parameters = {name: getattr(matern, name) for name in ("sill", "range", "smoothness", "nugget")}
    if matern.broad_range and matern.sill:
        parameters["sill"] = matern.sill * (1 - matern.broad_share)
        parameters["broad_sill"] = matern.sill * matern.broad_share
        parameters["broad_range"] = matern.broad_range
    return parameters


def reported(parameters: Parameters, driver_values: Columns) -> dict[str, float]:
    """What users see: the whole sill, the longest ranges, an angle and a ratio, the mean nugget."""
    shown = {*Matern.__dataclass_fields__, "shift"}
    figures = {name: value for name, value in parameters.items() if name in shown}
    if has_direction(parameters):
        north, diagonal = (parameters[name] for name in DIRECTION)
        figures["angle"] = float(np.degrees(np.arctan2(diagonal, north)) / 2 % 180)
        figures["ratio"] = float(np.exp(-np.hypot(north, diagonal)))
        for name in _RANGES & figures.keys():
            figures[name] /= np.sqrt(figures["ratio"])
    broad_range = figures.pop("broad_range", 0.0)  # if it was fixed, it can outlast its field
    if has_broad_scale(parameters):
        figures["sill"] = whole_sill(parameters)
        figures["broad_share"] = parameters["broad_sill"] / figures["sill"]
        figures["broad_range"] = broad_range
    exponent = sum(parameters[name] * values for name, values in driver_values.items())
    return figures | {"nugget": parameters["nugget"] * float(np.mean(np.exp(exponent)))}


def matern_from(parameters: Parameters, record: FitRecord) -> Matern:
    figures = reported(parameters, record.driver_values)
    matern = Matern(**{name: value for name, value in figures.items() if name != "shift"})
    object.__setattr__(matern, "_fit", record)
    return matern


def with_even_nugget(matern: Matern, known: float | None = None) -> Matern:
    """With the same nugget in every row: a `known` one, or else the mean."""
    record = record_of(matern)
    dropped = {driver.name for driver in record.drivers}
    fixed = record.fixed
    if known is not None:
        dropped.add("nugget")
        fixed = (*fixed, "nugget")

    def remaining(by_name: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in by_name.items() if name not in dropped}

    parameters = remaining(parameters_of(matern))
    parameters["nugget"] = matern.nugget if known is None else known
    covariance = record.covariance
    if covariance is not None:
        is_kept = np.array([name not in dropped for name in record.estimated], dtype=bool)
        covariance = covariance[np.ix_(is_kept, is_kept)]
    even = replace(
        record,
        at_bounds=remaining(record.at_bounds),
        fixed=fixed,
        parameters=parameters,
        estimated=tuple(name for name in record.estimated if name not in dropped),
        covariance=covariance,
        errors=remaining(record.errors),
        drivers=(),
        driver_values={},
        optimum=None,
    )
    return matern_from(parameters, even)
