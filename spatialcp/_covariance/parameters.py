"""Every parameter of a covariance, by name, with its scale, bounds and prior.

Values here are in a fit's own units, in which the noise's variance and the area's
diameter are about 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from spatialcp._typing import Array

Parameters: TypeAlias = dict[str, float]
NO_FIELD, LEAST_NUGGET = 1e-9, 1e-8


@dataclass(frozen=True)
class Parameter:
    """Searches, derivatives and priors work on its logarithm if it is `logged`.

    The prior is normal about `centre`, with one precision below and one above.
    `confinement` is the precision that its bounds alone give it. It is measured in
    variance ** `variance_power` times length ** `length_power`.
    """

    name: str
    lower: float
    upper: float
    logged: bool = True
    centre: float = 1.0
    precisions: tuple[float, float] = (0.0, 0.0)
    confinement: float = 0.1
    variance_power: int = 0
    length_power: int = 0
    of_field: bool = True
    meanings: dict[str, str] = field(default_factory=dict)  # of ending on each bound

    def searched(self, value: float) -> float:
        return float(np.log(value)) if self.logged else value

    def natural(self, searched: float) -> float:
        return float(np.exp(searched) if self.logged else searched)

    def unit(self, variance: float, length: float) -> float:
        return float(variance**self.variance_power * length**self.length_power)


_SILL_MEANINGS = {"lower": "no spatial correlation was detected at the sites' spacing"}
_RANGE_MEANINGS = {
    "lower": "the field varies on a scale finer than the sites' spacing",
    "upper": "the field looks like a trend across the whole area",
}
_SMOOTHNESS_MEANINGS = {"upper": "the field is close to a Gaussian model, which is harmless"}
_NUGGET_MEANINGS = {"lower": "no measurement noise was detected"}
# The range's prior holds it only from above, where the likelihood goes flat.
_TABLE = (
    Parameter("sill", NO_FIELD, 1e4, variance_power=1, meanings=_SILL_MEANINGS),
    Parameter("range", 1e-7, 2, True, 0.25, (0, 2), 0.25, length_power=1, meanings=_RANGE_MEANINGS),
    Parameter("smoothness", 0.1, 10, True, 1, (1, 0.5), 0.5, meanings=_SMOOTHNESS_MEANINGS),
    Parameter("nugget", LEAST_NUGGET, 1e4, False, 0, (0, 0), 0, 1, 0, False, _NUGGET_MEANINGS),
)
PARAMETERS = {parameter.name: parameter for parameter in _TABLE}


def shifted(parameters: Parameters, name: str, step: float) -> Parameters:
    parameter = PARAMETERS[name]
    return parameters | {name: parameter.natural(parameter.searched(parameters[name]) + step)}


class Space:
    """The parameters that a search may move, as a vector. Only this knows their order."""

    def __init__(self, members: Iterable[Parameter]) -> None:
        self.members = tuple(members)
        self.names = tuple(member.name for member in self.members)
        self.lower, self.upper, self._centre = (
            self.vector({member.name: getattr(member, end) for member in self.members})
            for end in ("lower", "upper", "centre")
        )

    def without(self, *names: str) -> "Space":
        return Space(member for member in self.members if member.name not in names)

    def without_priors(self) -> "Space":
        return Space(replace(member, precisions=(0, 0)) for member in self.members)

    def vector(self, parameters: Parameters) -> Array:
        return np.array([member.searched(parameters[member.name]) for member in self.members])

    def by_name(self, values: dict[str, float], default: float = 0.0) -> Array:
        return np.array([values.get(name, default) for name in self.names], dtype=float)

    def moved(self, parameters: Parameters, step: Array | float = 0.0) -> Parameters:
        """`parameters` after a step, and within the bounds."""
        vector = np.clip(self.vector(parameters) + step, self.lower, self.upper)
        return parameters | {
            m.name: m.natural(x) for m, x in zip(self.members, vector, strict=True)
        }

    def penalty(self, parameters: Parameters) -> tuple[float, Array, Array]:
        """Minus the log prior, with its gradient and (diagonal) curvature."""
        offset = self.vector(parameters) - self._centre
        below, above = np.reshape([member.precisions for member in self.members], (-1, 2)).T
        precision = np.asarray(np.where(offset < 0, below, above), dtype=float)
        return float(precision @ offset**2) / 2, precision * offset, precision

    def at_bounds(self, parameters: Parameters) -> dict[str, str]:
        return {
            member.name: side
            for member in self.members
            for side in ("lower", "upper")
            if np.isclose(parameters[member.name], getattr(member, side), rtol=1e-6, atol=1e-12)
        }
