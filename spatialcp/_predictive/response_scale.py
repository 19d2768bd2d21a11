"""The response's bounds, and the transform that a map may undo."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialcp._formula.formula import Formula
from spatialcp._notices import Notices
from spatialcp._typing import Array

_LARGEST = 1e150  # whose square is still finite
_INVERSES: dict[Callable[..., Array], Callable[..., Array]] = {
    np.log: np.exp,
    np.log10: partial(np.power, 10.0),
    np.log2: np.exp2,
    np.sqrt: lambda values: np.maximum(values, 0) ** 2,
}


@dataclass(frozen=True)
class ResponseScale:
    """The formula's response is ``transform(column + constant)``, if this scale undoes that."""

    name: str
    low: float
    high: float
    transform: Callable[..., Array] | None = None
    constant: float = 0.0

    @classmethod
    def of(cls, formula: Formula, response: Array, back_transform: bool) -> "ResponseScale":
        """The transform is known by what it did to the survey, however it was written."""
        name = formula.response_name
        if back_transform not in (True, False):
            raise ValueError(f"back_transform={back_transform!r} is not valid. Give True or False.")
        if not formula.response_is_transformed:
            if back_transform:
                Notices().warn(
                    f"back_transform=True has no effect: the formula does not transform {name}. "
                    "If that column holds logarithms, take them in the formula instead."
                )
            return cls(name, *_bounds(response))
        if found := _recognised(formula, response):
            bounds = found.from_output((found.low, found.high))
            return found if back_transform else cls(name, *bounds)
        if back_transform:
            raise ValueError(
                f"back_transform=True cannot undo {name}. It undoes log, log10, log2, log1p and "
                "sqrt of one column, with or without a constant added. Use one of those in the "
                "formula, or leave it out."
            )
        return cls(name, *_bounds(response))

    def to_output(self, values: Array) -> Array:
        """From the formula's scale, and within the bounds."""
        if self.transform:
            with np.errstate(over="ignore"):
                values = np.minimum(_INVERSES[self.transform](values), _LARGEST) - self.constant
        return np.clip(values, self.low, self.high)

    def from_output(self, values: tuple[float, ...]) -> Array:
        if not self.transform:
            return np.array(values)
        with np.errstate(divide="ignore"):
            return self.transform(np.maximum(np.add(values, self.constant), 0))


def _bounds(values: Array) -> tuple[float, float]:
    """Zero if none is below it; and 1 or 100, if several are at it and none is above."""
    high = values.max()
    is_share = high in (1, 100) and values.min() >= 0 and np.sum(values == high) > 1
    return 0.0 if values.min() >= 0 else -np.inf, float(high) if is_share else np.inf


def _recognised(formula: Formula, response: Array) -> ResponseScale | None:
    try:
        series = formula.repeated_column()
        column = series.to_numpy(dtype=float)
    except (TypeError, ValueError):
        return None
    least = column.argmin()
    low, high = _bounds(column)
    for transform, inverse in _INVERSES.items():
        with np.errstate(all="ignore"):
            constant = float(inverse(response[least]) - column[least])
            constant *= abs(constant) > 1e-12 * abs(column[least])
            if np.allclose(transform(column + constant), response, rtol=1e-9, atol=1e-9):
                low = max(low, 0.0 - constant)
                return ResponseScale(str(series.name), low, high, transform, constant)
    return None
