"""The parameters that a search may move, with their bounds and priors."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spatialcp._covariance.parameters import Parameter, Parameters
from spatialcp._typing import Array


class PriorPenalty(NamedTuple):
    """Minus the log prior, with its derivatives in a space's vector."""

    value: float
    gradient: Array
    curvature: Array  # the Hessian's diagonal, which is all of it


class Space:
    """The parameters that a search may move, as a vector. Only this knows their order."""

    def __init__(self, members: Iterable[Parameter]) -> None:
        self.members = tuple(members)
        self.names = tuple(member.name for member in self.members)
        self.lower = self.vector({member.name: member.lower for member in self.members})
        self.upper = self.vector({member.name: member.upper for member in self.members})
        self._centre = self.vector({member.name: member.centre for member in self.members})
        self._precision_below = np.array([member.precision_below for member in self.members], float)
        self._precision_above = np.array([member.precision_above for member in self.members], float)

    def without(self, *names: str) -> "Space":
        return Space(member for member in self.members if member.name not in names)

    def without_field(self) -> "Space":
        return Space(member for member in self.members if not member.of_field)

    def vector(self, parameters: Parameters) -> Array:
        return np.array([member.searched(parameters[member.name]) for member in self.members])

    def by_name(self, values: dict[str, float], default: float = 0.0) -> Array:
        return np.array([values.get(name, default) for name in self.names], dtype=float)

    def moved(self, parameters: Parameters, step: Array | float = 0.0) -> Parameters:
        """`parameters` after a step, and within the bounds."""
        vector = np.clip(self.vector(parameters) + step, self.lower, self.upper)
        pairs = zip(self.members, vector, strict=True)
        return parameters | {member.name: member.natural(searched) for member, searched in pairs}

    def penalty(self, parameters: Parameters) -> PriorPenalty:
        deviation = self.vector(parameters) - self._centre
        precision = np.where(deviation < 0, self._precision_below, self._precision_above)
        return PriorPenalty(
            value=float(precision @ deviation**2) / 2,
            gradient=precision * deviation,
            curvature=precision,
        )

    def at_bounds(self, parameters: Parameters) -> dict[str, str]:
        """Each member that is on a bound, with "lower" or "upper"."""
        sides = {}
        for member in self.members:
            for side, bound in (("lower", member.lower), ("upper", member.upper)):
                if np.isclose(parameters[member.name], bound, rtol=1e-6, atol=1e-12):
                    sides[member.name] = side
        return sides
