"""The estimate under other noise, from the same fits: it is linear in F."""

from dataclasses import dataclass

from spatialcp._covariance.noise import MaternNoise
from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target


@dataclass(frozen=True)
class Sensitivity:
    """mse = base + noise_scale * (lasting + (1 - shared_fraction) * field).

    `field` is None if the noise does not divide into a field and a nugget.
    `field_error` is its Monte Carlo standard error.
    """

    base: float
    lasting: float
    field: float | None = None
    field_error: float = 0.0
    shared_fraction: float = 0.0

    def at(self, noise_scale: float, shared_fraction: float) -> float:
        field = 0.0 if self.field is None else (1 - shared_fraction) * self.field
        return self.base + noise_scale * (self.lasting + field)

    def error_at(self, noise_scale: float, shared_fraction: float) -> float:
        """The Monte Carlo error that comes of moving the shared fraction."""
        moved = 0.0 if self.field is None else abs(shared_fraction - self.shared_fraction)
        return noise_scale * moved * self.field_error

    @property
    def reaches_other_noise(self) -> bool:
        """Draws of a small nugget say little about how a model follows a large field."""
        other = self.at(1, 1 - self.shared_fraction)
        return self.field is not None and self.field_error < other / 5


def sensitivity_of(estimate: Estimate, target: Target) -> Sensitivity:
    noise, jacobian = target.noise, estimate.jacobian
    correction = 2 * estimate.penalty + target.offset
    base = estimate.value - correction
    if not (isinstance(noise, MaternNoise) and noise.knows_total):
        return Sensitivity(base, correction)
    if not noise.matern.sill:
        return Sensitivity(base, correction, 0.0, 0.0, float(noise.shared))
    nugget = noise.nugget.multiply(jacobian.right)
    if noise.shared:
        field = noise.whole.multiply(jacobian.right) - nugget
        error = 2 * jacobian.trace_error(field)
        return Sensitivity(base, correction, 2 * jacobian.trace(field), error, 1.0)
    lasting = 2 * jacobian.trace(nugget)
    return Sensitivity(base, lasting, correction - lasting, 2 * jacobian.trace_error(nugget))


def switch_points(
    lines: dict[str, tuple[float, float]], start: float, stop: float
) -> list[tuple[float, str, str]]:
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
