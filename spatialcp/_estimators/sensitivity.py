"""The estimate under other noise, from the same fits: it is linear in F."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_ROUGH = 0.2  # of an estimate: a Monte Carlo error that is larger than usual standard errors
_SCALES = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)  # the default grid's noise_scale
_FRACTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)  # and its shared_fraction

Pairs = dict[str, tuple[float, float]]  # by model


@stored_record("sensitivity")
class Sensitivity:
    """mse = base + noise_scale * (nugget + (1 - shared_fraction) * field).

    `field` is None if the noise does not divide into a field and a nugget.
    `field_error` is its Monte Carlo standard error. Without a `field`,
    `largest_noise_scale` is that at which all the noise is fresh.
    """

    base: float
    nugget: float
    field: float | None = None
    field_error: float = 0.0
    shared_fraction: float = 0.0
    largest_noise_scale: float | None = None

    def at(self, noise_scale: float, shared_fraction: float) -> float:
        fresh = self.nugget
        if self.field is not None:
            fresh += (1 - shared_fraction) * self.field
        return self.base + noise_scale * fresh

    def error_at(self, noise_scale: float, shared_fraction: float) -> float:
        """The Monte Carlo error that comes of moving the shared fraction."""
        moved = 0.0 if self.field is None else abs(shared_fraction - self.shared_fraction)
        return noise_scale * moved * self.field_error

    @property
    def highest(self) -> float | None:
        """With all the noise fresh, if that can be told."""
        if self.field is not None:
            return self.at(noise_scale=1, shared_fraction=0)
        if self.largest_noise_scale is None:
            return None
        return self.at(noise_scale=self.largest_noise_scale, shared_fraction=0)

    @property
    def is_rough(self) -> bool:
        """Draws of a small nugget say little about how a model follows a large field."""
        if not self.field_error:
            return False
        at_other_end = self.at(noise_scale=1, shared_fraction=1 - self.shared_fraction)
        is_precise = self.field_error < _ROUGH * at_other_end
        return not is_precise


def sensitivity_of(estimate: Estimate, target: Target) -> Sensitivity:
    noise = target.noise
    jacobian = estimate.jacobian
    correction = 2 * estimate.penalty + target.excess
    base = estimate.value - correction
    parts = noise.parts(jacobian.right)
    if parts is None:
        return Sensitivity(
            base=base, nugget=correction, largest_noise_scale=noise.largest_noise_scale
        )
    of_nugget, of_field = parts
    if noise.shares_field:
        return Sensitivity(
            base=base,
            nugget=correction,
            field=2 * jacobian.trace(of_field),
            field_error=2 * jacobian.trace_error(of_field),
            shared_fraction=1.0,
        )
    if not abs(of_field).max():
        return Sensitivity(base=base, nugget=correction, field=0.0)
    nugget = 2 * jacobian.trace(of_nugget)
    return Sensitivity(
        base=base,
        nugget=nugget,
        field=correction - nugget,
        field_error=2 * jacobian.trace_error(of_nugget),
    )


def sensitivity_grid(
    models: dict[str, Sensitivity], noise_scale: ArrayLike | None, shared_fraction: ArrayLike | None
) -> pd.DataFrame:
    if noise_scale is None:
        noise_scale = _SCALES
    factors = _within("noise_scale", noise_scale, most=np.inf)
    first = next(iter(models.values()))
    fractions = _fractions(shared_fraction, has_field=first.field is not None)
    rows = []
    for fraction in fractions:
        for factor in factors:
            errors = [model.at(factor, fraction) for model in models.values()]
            rows.append([factor, fraction, *errors])
    return pd.DataFrame(rows, columns=["noise_scale", "shared_fraction", *models])


def _fractions(given: ArrayLike | None, *, has_field: bool) -> Array:
    if given is None:
        return np.array(_FRACTIONS) if has_field else np.array([np.nan])
    if not has_field:
        raise ValueError(
            f"shared_fraction={given!r} needs a Matérn and coordinates, to tell "
            "the field from the nugget. Vary noise_scale alone."
        )
    return _within("shared_fraction", given, most=1)


def _within(argument: str, given: ArrayLike, most: float) -> Array:
    values = np.ravel(given)
    is_numeric = values.dtype.kind in "iuf"
    if not is_numeric or not ((values >= 0) & (values <= most)).all():
        raise ValueError(f"{argument}={given!r} is not valid. Give numbers from 0 to {most}.")
    return values.astype(float)


class _Line(NamedTuple):
    intercept: float
    slope: float

    def at(self, position: float) -> float:
        return self.intercept + self.slope * position


class _Crossing(NamedTuple):
    """Ordered so that the least comes first, and of those at one position falls fastest."""

    position: float
    slope: float
    name: str


def switch_points(lines: Pairs, start: float, stop: float) -> list[tuple[float, str, str]]:
    """Where the lowest of some lines (intercept, slope) changes, going start to stop.

    Each is a position, with the names of the lowest before it and after it.
    """
    # Mirroring the axis makes every search go from left to right.
    direction = 1 if stop > start else -1
    mirrored = {
        name: _Line(intercept, direction * slope) for name, (intercept, slope) in lines.items()
    }
    best = min(mirrored, key=lambda name: mirrored[name].at(direction * start))
    switches: list[tuple[float, str, str]] = []
    while True:
        crossing = _first_to_cross(mirrored[best], mirrored)
        if crossing is None or crossing.position > direction * stop:
            return switches
        switches.append((direction * crossing.position, best, crossing.name))
        best = crossing.name


def _first_to_cross(lowest: _Line, lines: dict[str, _Line]) -> _Crossing | None:
    crossings = []
    for name, line in lines.items():
        if line.slope < lowest.slope:
            position = (lowest.intercept - line.intercept) / (line.slope - lowest.slope)
            crossings.append(_Crossing(position=position, slope=line.slope, name=name))
    return min(crossings, default=None)
