"""The parameters that a search may move, with their bounds and priors."""

from collections.abc import Iterable

import numpy as np

from spatialcp._covariance.parameters import Parameter, Parameters
from spatialcp._typing import Array


class Space:
    """The parameters that a search may move, as a vector. Only this knows their order."""

    def __init__(self, members: Iterable[Parameter]) -> None:
        self.members = tuple(members)
        self.names = tuple(member.name for member in self.members)
        self.lower, self.upper, self._centre = (
            self.vector({member.name: getattr(member, end) for member in self.members})
            for end in ("lower", "upper", "centre")
        )
        self._precisions = np.array([m.precisions for m in self.members], float).reshape(-1, 2).T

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
        return parameters | {
            m.name: m.natural(x) for m, x in zip(self.members, vector, strict=True)
        }

    def penalty(self, parameters: Parameters) -> tuple[float, Array, Array]:
        """Minus the log prior, with its gradient and (diagonal) curvature."""
        offset = self.vector(parameters) - self._centre
        precision = np.where(offset < 0, *self._precisions)
        return float(precision @ offset**2) / 2, precision * offset, precision

    def at_bounds(self, parameters: Parameters) -> dict[str, str]:
        return {
            member.name: side
            for member in self.members
            for side in ("lower", "upper")
            if np.isclose(parameters[member.name], getattr(member, side), rtol=1e-6, atol=1e-12)
        }
