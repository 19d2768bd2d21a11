"""What a Matérn remembers of its fit."""

from dataclasses import field
from typing import Any

from spatialcp._covariance.drivers import Driver
from spatialcp._covariance.parameters import Parameters
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Columns


@stored_record("fit record")
class FitRecord:
    """How a Matérn was fitted; `method` is empty if it was not.

    `parameters` are those that the fit worked with, in the data's units, and `covariance`
    is that of the `estimated` ones, on the scale of their search. `errors` are of the
    figures that the Matérn reports. `kurtosis` is the nugget's excess. `driver_values`
    are on the rows that have `rows_fingerprint`. `optimum` lets a later call on the same
    data rebuild the likelihood.
    """

    method: str = ""
    description: str = ""
    at_bounds: dict[str, str] = field(default_factory=dict)
    fixed: tuple[str, ...] = ()
    parameters: Parameters | None = None
    estimated: tuple[str, ...] = ()
    covariance: Array | None = None
    errors: dict[str, float] = field(default_factory=dict)
    kurtosis: float = 0.0
    drivers: tuple[Driver, ...] = ()
    driver_values: Columns = field(default_factory=dict)
    rows_fingerprint: str = ""
    converged: bool = True
    optimum: Any = None
    rescaled: float = (
        1.0  # what the variances were multiplied by, to foresee the errors of rows left out
    )
    foresight: float = 1.0  # the expected squared error of rows left out, over the one seen
