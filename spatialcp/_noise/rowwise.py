"""Noise that is independent from row to row, given a lasting field."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from spatialcp._covariance.matern import Matern, record_of
from spatialcp._linalg.operators import Diagonal, Operator, densified
from spatialcp._noise.noise import Noise, Uncertainty
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._typing import Array, Matrix

# The nugget is so uncertain that simulated Poisson counts often show a smaller excess.
_LEAST_DISPERSION = 1.2
_FEWEST_ERRORS_OVER = 2.5


@dataclass(frozen=True, eq=False, kw_only=True)
class RowwiseNoise(Noise):
    """F is `fresh_ratio` times the `variances` that the family gives the rows.

    The Matérn, if there are sites, is of the response for one unit of effort.
    """

    response: Array
    variances: Array
    units: Array = field()
    fresh_ratio: float = 1.0
    uncertainty: Uncertainty = field(default_factory=partial(Uncertainty, is_skewed=True))

    source = "family"

    def rescaled(self, factor: float) -> Self:
        return replace(self, fresh_ratio=self.fresh_ratio * factor)

    @cached_property
    def spread(self) -> Diagonal:
        return Diagonal(self.fresh_ratio * self.variances)

    @property
    def total(self) -> Operator:
        return _FieldPlusWhite(self, self.white_ratio * self.variances)

    @property
    def shares_field(self) -> bool:
        return True

    @property
    def largest_noise_scale(self) -> float:
        """Taking the model to follow the nugget and the field as it does the family's noise."""
        units = self.units
        # The noise's variance cannot exceed the response's.
        whole = np.sum((self.response - units * self.response.sum() / units.sum()) ** 2)
        if self.on_rows:
            whole = min(whole, (self.on_rows.nuggets + self.on_rows.matern.sill) @ units**2)
        return max(float(whole / (self.spread.diagonal.sum() or np.inf)), 1.0)

    def field_product(self, columns: Array) -> Array:
        """With the field's covariance, for one unit."""
        parts = self.on_rows.parts(columns) if self.on_rows else None
        if parts is None:
            return 0 * columns
        _, of_field = parts
        return densified(of_field)

    @cached_property
    def dispersion(self) -> float:
        on_rows = self.on_rows
        if on_rows is None or not on_rows.matern.nugget:
            return 1.0
        rows = self._shows_dispersion()
        expected = self.variances[rows] / self.units[rows] ** 2
        if not expected.any():
            return 1.0
        weights = 1 / on_rows.layout.nugget_shape[rows]
        ratio = weights @ on_rows.nuggets[rows] / (weights @ expected)
        if ratio <= _LEAST_DISPERSION:
            return 1.0
        return self._confirmed(ratio, on_rows)

    def _shows_dispersion(self) -> Array:
        return np.ones(len(self.response), dtype=bool)

    def _confirmed(self, ratio: float, on_rows: MaternOnRows) -> float:
        return clear_excess(ratio, on_rows.matern)

    @property
    def white_ratio(self) -> float:
        """All that the field leaves, fresh or not, over the family's own variance."""
        if self.dispersion > 1:
            return max(self.dispersion, self.fresh_ratio)
        return self.fresh_ratio

    def white_share(self, weights: Array, trials: Array, to_link: float) -> Array:
        """Of each row's variance under a GLM's `weights`, the multiple that is not the field's."""
        return np.full(len(weights), self.white_ratio)


def clear_excess(ratio: float, matern: Matern) -> float:
    """The `ratio` of a nugget to its expectation, if that is clearly over 1; otherwise 1."""
    if ratio <= _LEAST_DISPERSION:
        return 1.0
    error = record_of(matern).errors.get("nugget", 0.0) / matern.nugget
    return ratio if np.log(ratio) > _FEWEST_ERRORS_OVER * error else 1.0


class _FieldPlusWhite(Operator):
    def __init__(self, noise: RowwiseNoise, white: Array) -> None:
        self._noise = noise
        self._white = white[:, None]
        sill = noise.matern.sill if noise.matern else 0.0
        self.diagonal = white + sill * noise.units**2

    def multiply(self, columns: Matrix) -> Array:
        columns = densified(columns)
        units = self._noise.units[:, None]
        of_field = units * self._noise.field_product(units * columns)
        return np.asarray(self._white * columns + of_field)

    @property
    def factorised(self) -> Diagonal:
        return Diagonal(self.diagonal)
