"""Every parameter of a covariance, by name, with its scale, bounds and prior.

Values here are in a fit's own units, in which the noise's variance, the area's diameter
and the third coordinate's span are about 1. A covariance always has the first four.
"""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from spatialcp._typing import Array

Parameters: TypeAlias = dict[str, float]
NO_FIELD = 1e-9  # the sill that stands for none, since a search takes its logarithm
LEAST_NUGGET = 1e-8  # as good as zero, and still factorisable
# -log(ratio) times the cosine and the sine of twice the angle. Unlike an angle and a
# ratio, these pass smoothly through isotropy.
DIRECTION = ("stretch_north", "stretch_diagonal")
BROAD = ("broad_sill", "broad_range")


@dataclass(frozen=True)
class Parameter:
    """Searches, derivatives and priors work on its logarithm if it is `logged`.

    The prior is normal about `centre`, with one precision below and one above.
    `confinement` is the precision that its bounds alone give it. `meanings` says what
    ending on each bound shows; without any, that is not reported.
    """

    name: str
    _: KW_ONLY
    lower: float
    upper: float
    logged: bool = True
    centre: float = 1.0
    precision_below: float = 0.0
    precision_above: float = 0.0
    confinement: float = 0.1
    measured_in: str = ""  # "variance", "length", or units of the "third" coordinate
    of_field: bool = True
    meanings: dict[str, str] = field(default_factory=dict)

    def searched(self, value: float) -> float:
        return float(np.log(value)) if self.logged else value

    def natural(self, searched: float) -> float:
        return float(np.exp(searched) if self.logged else searched)

    def without_prior(self) -> "Parameter":
        return replace(self, precision_below=0.0, precision_above=0.0)


# With a direction, the geometric mean of the longest and shortest ranges. Its prior
# holds it only from above, where the likelihood goes flat.
_RANGE = Parameter(
    "range",
    lower=1e-7,
    upper=2,
    centre=0.25,
    precision_above=2,
    confinement=0.25,
    measured_in="length",
    meanings={
        "lower": "the field varies on a scale finer than the sites' spacing",
        "upper": "the field looks like a trend across the whole area",
    },
)
# Bounds lie beyond what a survey can tell apart. Priors are weak: within two standard deviations
# lie ranges up to the diameter, smoothnesses from 0.14 to 17, and ratios down to 0.06.
_TABLE = (
    Parameter(
        "sill",
        lower=NO_FIELD,
        upper=1e4,
        measured_in="variance",
        meanings={"lower": "no spatial correlation was detected at the sites' spacing"},
    ),
    _RANGE,
    Parameter(
        "smoothness",
        lower=0.1,
        upper=10,
        precision_below=1,
        precision_above=0.5,
        confinement=0.5,
        meanings={"upper": "the field is close to a Gaussian model, which is harmless"},
    ),
    Parameter(
        "nugget",
        lower=LEAST_NUGGET,
        upper=1e4,
        logged=False,
        confinement=0,
        measured_in="variance",
        of_field=False,
        meanings={"lower": "no measurement noise was detected"},
    ),
    # A second, exponential field, which the closest pairs would otherwise have the fit forget.
    Parameter("broad_sill", lower=1e-6, upper=1e4, measured_in="variance"),
    replace(_RANGE, name="broad_range", meanings={}),
    Parameter(
        "third_range",
        lower=0.002,
        upper=200,
        centre=0.5,
        precision_below=0.2,
        precision_above=0.2,
        measured_in="third",
        meanings={
            "lower": "the field is new at every step of the third coordinate",
            "upper": "the field does not change along the third coordinate",
        },
    ),
    *(
        Parameter(
            name,
            lower=-3,
            upper=3,
            logged=False,
            centre=0,
            precision_below=0.5,
            precision_above=0.5,
        )
        for name in DIRECTION
    ),
    # The variance of what a whole survey has in common.
    Parameter("shift", lower=1e-6, upper=1e4, measured_in="variance", of_field=False),
    # These stand for any number of parameters, each named "... in <something>".
    Parameter(
        "slope",
        lower=-3,
        upper=3,
        logged=False,
        centre=0,
        precision_below=1,
        precision_above=1,
        of_field=False,
    ),
    Parameter("trend", lower=np.exp(-20), upper=np.exp(15), of_field=False),
)
_BY_NAME = {parameter.name: parameter for parameter in _TABLE}


@lru_cache
def declared(name: str) -> Parameter:
    kind, _, _ = name.partition(" in ")
    return replace(_BY_NAME[kind], name=name)


def stepped(parameters: Parameters, name: str, step: float) -> Parameters:
    parameter = declared(name)
    searched = parameter.searched(parameters[name])
    return parameters | {name: parameter.natural(searched + step)}


def whole_sill(parameters: Parameters) -> float:
    """Of both scales. Here "sill" is the finer one's alone."""
    return parameters["sill"] + parameters.get("broad_sill", 0.0)


def field_variance(parameters: Parameters) -> float:
    return whole_sill(parameters) + parameters.get("shift", 0.0)


def has_field(parameters: Parameters) -> bool:
    return whole_sill(parameters) > NO_FIELD * (1 + 1e-6)


def has_broad_scale(parameters: Parameters) -> bool:
    return "broad_sill" in parameters


def without_broad_scale(parameters: Parameters) -> Parameters:
    return {name: value for name, value in parameters.items() if name not in BROAD}


def has_direction(parameters: Parameters) -> bool:
    return all(name in parameters for name in DIRECTION)


def is_white(parameters: Parameters) -> bool:
    """Of parameters in the data's units, where a field that was not found has no sill."""
    return not field_variance(parameters)


def scaled(parameters: Parameters, factor: float) -> Parameters:
    """With every variance of the noise multiplied by `factor`."""
    variances = [name for name in parameters if declared(name).measured_in == "variance"]
    return parameters | {name: parameters[name] * factor for name in variances}


def direction_matrix(parameters: Parameters) -> Array:
    """Shrinks (east, north) along the long axis, and widens them as much across it."""
    north, diagonal = (parameters.get(name, 0.0) for name in DIRECTION)
    size = np.hypot(north, diagonal)
    axes = np.array([[-north, diagonal], [diagonal, north]]) / (size or 1.0)
    return np.asarray(np.cosh(size / 2) * np.eye(2) - np.sinh(size / 2) * axes)
