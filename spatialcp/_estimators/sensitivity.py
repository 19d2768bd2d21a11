"""The estimate under other noise, from the same fits: it is linear in F."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_ROUGH = 0.2  # of an estimate: a Monte Carlo error that is larger than usual standard errors
_SCALES = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_FRACTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
Pairs = dict[str, tuple[float, float]]  # by model


@stored_record("sensitivity")
class Sensitivity:
    """mse = base + noise_scale * (nugget + (1 - shared_fraction) * field).

    `field` is None if the noise does not divide into a field and a nugget.
    `field_error` is its Monte Carlo standard error.
    """

    base: float
    nugget: float
    field: float | None = None
    field_error: float = 0.0
    shared_fraction: float = 0.0
    largest_noise_scale: float | None = (
        None  # if there is no `field`: the scale at which all noise is fresh
    )

    def at(self, noise_scale: float, shared_fraction: float) -> float:
        field = 0.0 if self.field is None else (1 - shared_fraction) * self.field
        return self.base + noise_scale * (self.nugget + field)

    def error_at(self, noise_scale: float, shared_fraction: float) -> float:
        """The Monte Carlo error that comes of moving the shared fraction."""
        moved = 0.0 if self.field is None else abs(shared_fraction - self.shared_fraction)
        return noise_scale * moved * self.field_error

    @property
    def highest(self) -> float | None:
        """With all the noise fresh, if that can be told."""
        if self.field is not None:
            return self.at(1, 0)
        return None if self.largest_noise_scale is None else self.at(self.largest_noise_scale, 0)

    @property
    def is_rough(self) -> bool:
        """Draws of a small nugget say little about how a model follows a large field."""
        other = self.at(1, 1 - self.shared_fraction)
        return bool(self.field_error) and not self.field_error < _ROUGH * other


def sensitivity_of(estimate: Estimate, target: Target) -> Sensitivity:
    noise = target.noise
    jacobian = estimate.jacobian
    correction = 2 * estimate.penalty + target.excess
    base = estimate.value - correction
    if (parts := noise.parts(jacobian.right)) is None:
        return Sensitivity(base, correction, largest_noise_scale=noise.largest_noise_scale)
    of_nugget, field = parts
    if noise.shares_field:
        error = 2 * jacobian.trace_error(field)
        return Sensitivity(base, correction, 2 * jacobian.trace(field), error, 1.0)
    if not abs(field).max():
        return Sensitivity(base, correction, 0.0)
    nugget = 2 * jacobian.trace(of_nugget)
    return Sensitivity(base, nugget, correction - nugget, 2 * jacobian.trace_error(of_nugget))


def sensitivity_grid(
    models: dict[str, Sensitivity], noise_scale: ArrayLike | None, shared_fraction: ArrayLike | None
) -> pd.DataFrame:
    scales = _within("noise_scale", _SCALES if noise_scale is None else noise_scale, np.inf)
    fractions = np.array([np.nan])
    if next(iter(models.values())).field is not None:
        given = _FRACTIONS if shared_fraction is None else shared_fraction
        fractions = _within("shared_fraction", given, 1)
    elif shared_fraction is not None:
        raise ValueError(
            f"shared_fraction={shared_fraction!r} needs a Matérn and coordinates, to tell "
            "the field from the nugget. Vary noise_scale alone."
        )
    rows = [
        [scale, fraction, *(model.at(scale, fraction) for model in models.values())]
        for fraction in fractions
        for scale in scales
    ]
    return pd.DataFrame(rows, columns=["noise_scale", "shared_fraction", *models])


def _within(argument: str, given: ArrayLike, most: float) -> Array:
    values = np.ravel(given)
    if values.dtype.kind not in "iuf" or not ((values >= 0) & (values <= most)).all():
        raise ValueError(f"{argument}={given!r} is not valid. Give numbers from 0 to {most}.")
    return values.astype(float)


def switch_points(lines: Pairs, start: float, stop: float) -> list[tuple[float, str, str]]:
    """Where the lowest of some lines (intercept, slope) changes, going start to stop."""
    direction = 1 if stop > start else -1
    best = min(lines, key=lambda name: lines[name][0] + lines[name][1] * start)
    switches: list[tuple[float, str, str]] = []
    while True:
        intercept, slope = lines[best]
        crossings = [
            (direction * (intercept - other[0]) / (other[1] - slope), direction * other[1], name)
            for name, other in lines.items()
            if direction * other[1] < direction * slope
        ]
        if not crossings or min(crossings)[0] > direction * stop:
            return switches
        position, _, rival = min(crossings)
        switches.append((direction * position, best, rival))
        best = rival
