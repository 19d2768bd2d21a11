"""Noise that is independent from row to row, given a lasting field."""

from functools import cached_property

import numpy as np

from spatialcp._covariance.matern import Matern, record_of
from spatialcp._linalg.operators import Diagonal, Operator, densified
from spatialcp._noise.noise import Noise
from spatialcp._typing import Array, Matrix

LEAST_MEAN = 0.01  # kriging can leave the bounds, but no event is impossible
# The nugget is so uncertain that simulated Poisson counts often show a smaller excess.
_LEAST_DISPERSION = 1.2
_FEWEST_ERRORS_OVER = 2.5


class RowwiseNoise(Noise):
    """`per_unit` has the Matérn, if there are sites. The response is `units` times its values."""

    shared_fraction = 1.0
    is_skewed = True

    def __init__(
        self, response: Array, variances: Array, per_unit: Noise | None, units: Array
    ) -> None:
        self._variances = self._fresh = Diagonal(variances)
        self._per_unit = per_unit
        self.units = units
        self._tells_dispersion = np.ones(len(units), dtype=bool)
        # The noise's variance, which cannot exceed the response's.
        self._whole = np.sum((response - units * response.sum() / units.sum()) ** 2)
        if per_unit is not None:
            self.matern = per_unit.matern
            self.fit = per_unit.fit
            self.layout = per_unit.layout
            self.nuggets = per_unit.nuggets
        if self.matern and self.nuggets is not None:
            self._whole = min(self._whole, (self.nuggets + self.matern.sill) @ units**2)

    @property
    def spread(self) -> Operator:
        return self._fresh

    def rescale(self, factor: float) -> None:
        self.scale *= factor
        self._fresh = Diagonal(self.scale * self._variances.diagonal)

    @property
    def largest_noise_scale(self) -> float:  # type: ignore[override]
        """Taking the model to follow the nugget and the field as it does the family's noise."""
        return max(float(self._whole / (self._fresh.diagonal.sum() or np.inf)), 1.0)

    @property
    def total(self) -> Operator:
        return _FieldPlusFresh(self, self.white * self._variances.diagonal)

    def field(self, columns: Array) -> Array:
        """The product of the field's covariance, on the scale of one unit."""
        parts = self._per_unit.parts(columns) if self._per_unit else None
        return densified(parts[1]) if parts else 0 * columns

    @cached_property
    def dispersion(self) -> float:  # type: ignore[override]
        """The nugget over the family's own variance, if it is clearly more; otherwise 1."""
        if self.matern is None or self.nuggets is None or not self.matern.nugget:
            return 1.0
        rows = self._tells_dispersion
        expected = self._variances.diagonal[rows] / self.units[rows] ** 2
        if not expected.any():
            return 1.0
        assert self.layout is not None
        weights = 1 / self.layout.nugget_shape[rows]
        ratio = weights @ self.nuggets[rows] / (weights @ expected)
        return self._confirmed(ratio, self.matern) if ratio > _LEAST_DISPERSION else 1.0

    @property
    def white(self) -> float:
        """All that the field leaves, fresh or not, over the family's own variance."""
        return max(self.dispersion, self.scale) if self.dispersion > 1 else self.scale

    def _confirmed(self, ratio: float, matern: Matern) -> float:
        """Its nugget's ratio to its expectation, if that is clearly over 1; otherwise 1."""
        if ratio <= _LEAST_DISPERSION:
            return 1.0
        error = record_of(matern).errors.get("nugget", 0.0) / matern.nugget
        return ratio if np.log(ratio) > _FEWEST_ERRORS_OVER * error else 1.0

    def white_share(self, weights: Array, trials: Array, to_link: float) -> Array:
        """Of each row's variance under a GLM's `weights`, the multiple that is not the field's."""
        return np.full(len(weights), self.white)


class _FieldPlusFresh(Operator):
    def __init__(self, noise: RowwiseNoise, white: Array) -> None:
        self._noise = noise
        self._white = white[:, None]
        self.diagonal = white + (noise.matern.sill if noise.matern else 0.0) * noise.units**2

    def multiply(self, columns: Matrix) -> Array:
        columns = densified(columns)
        units = self._noise.units[:, None]
        return np.asarray(self._white * columns + units * self._noise.field(units * columns))

    @property
    def factorised(self) -> Diagonal:
        return Diagonal(self.diagonal)
