"""The response's bounds, and the transform that a map may undo."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from spatialcp._formula.formula import Formula
from spatialcp._notices import Notices
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_LARGEST = 1e150  # whose square is still finite


class _Transform(NamedTuple):
    forward: Callable[..., Array]
    inverse: Callable[..., Array]


_TRANSFORMS = {
    "log": _Transform(np.log, np.exp),
    "log10": _Transform(np.log10, partial(np.power, 10.0)),
    "log2": _Transform(np.log2, np.exp2),
    "sqrt": _Transform(np.sqrt, lambda values: np.maximum(values, 0) ** 2),
}


@stored_record("response scale")
class ResponseScale:
    """The formula's response is ``transform(column + constant)``, if this scale undoes that."""

    name: str
    low: float
    high: float
    transform: str = ""
    constant: float = 0.0

    def to_output(self, values: Array) -> Array:
        """From the formula's scale, and within the bounds."""
        if self.transform:
            with np.errstate(over="ignore"):
                inverted = _TRANSFORMS[self.transform].inverse(values)
            values = np.minimum(inverted, _LARGEST) - self.constant
        return np.clip(values, self.low, self.high)

    def from_output(self, values: tuple[float, ...]) -> Array:
        if not self.transform:
            return np.array(values)
        with np.errstate(divide="ignore"):
            return _TRANSFORMS[self.transform].forward(np.maximum(np.add(values, self.constant), 0))


@stored_record("response scales")
class ResponseScales:
    """The formula's, and the column's own: None if that cannot be had."""

    of_formula: ResponseScale
    original: ResponseScale | None
    seen: tuple[float, float] = (np.nan, np.nan)  # the response's range, on the formula's scale
    why_the_same: str = ""

    @classmethod
    def only(cls, scale: ResponseScale, why: str) -> Self:
        return cls(of_formula=scale, original=scale, why_the_same=why)

    @classmethod
    def of_measurements(cls, formula: Formula, response: Array) -> Self:
        """The transform is known by what it did to the survey, however it was written."""
        name = formula.response_name
        own = ResponseScale(name, *_bounds(response))
        if not formula.response_is_transformed:
            why = (
                f"the formula does not transform {name}. If that column holds logarithms, take "
                "them in the formula instead."
            )
            return cls.only(own, why)
        original = _recognised(formula, response)
        if original:
            low, high = original.from_output((original.low, original.high))
            own = ResponseScale(name=name, low=low, high=high)
        return cls(of_formula=own, original=original, seen=(response.min(), response.max()))

    def chosen(self, back_transform: bool) -> ResponseScale:
        if back_transform not in (True, False):
            raise ValueError(f"back_transform={back_transform!r} is not valid. Give True or False.")
        if not back_transform:
            return self.of_formula
        if self.original is None:
            raise ValueError(
                f"back_transform=True cannot undo {self.of_formula.name}. It undoes log, log10, "
                "log2, log1p and sqrt of one column, with or without a constant added. Use one of "
                "those in the formula, or leave it out."
            )
        if self.why_the_same:
            Notices().warn(f"back_transform=True has no effect: {self.why_the_same}")
        return self.original

    def check_limit(self, above: float) -> None:
        """Of one on the formula's scale: warn if it suits the column's own units as well."""
        original = self.original
        if original is None or not original.transform:
            return
        [if_in_units] = original.from_output((above,))
        [in_units] = original.to_output(np.array([float(above)]))
        low, high = self.seen
        is_nearer = _gap(if_in_units, low, high) <= _gap(above, low, high)
        if is_nearer and above >= original.low and not math.isclose(in_units, above):
            shown = f"{in_units:.4g}" if in_units < _LARGEST / 2 else "more than any number"
            Notices().warn(
                f"above={above:g} is a value of {self.of_formula.name}, so the limit for "
                f"{original.name} itself is {shown}. If you meant {above:g} in the units of "
                f"{original.name}, give back_transform=True."
            )


def _gap(value: float, low: float, high: float) -> float:
    return max(low - value, value - high, 0.0)


def _bounds(values: Array) -> tuple[float, float]:
    """Zero if none is below it; and 1 or 100, if several are at it and none is above."""
    if values.min() < 0:
        return -np.inf, np.inf
    high = values.max()
    is_share = high in (1, 100) and np.sum(values == high) > 1
    return 0.0, float(high) if is_share else np.inf


def _recognised(formula: Formula, response: Array) -> ResponseScale | None:
    try:
        series = formula.repeated_column()
        column = series.to_numpy(dtype=float)
    except (TypeError, ValueError):
        return None
    least = column.argmin()
    low, high = _bounds(column)
    for name, transform in _TRANSFORMS.items():
        with np.errstate(all="ignore"):
            constant = float(transform.inverse(response[least]) - column[least])
            if abs(constant) <= 1e-12 * abs(column[least]):
                constant = 0.0
            if np.allclose(transform.forward(column + constant), response, rtol=1e-9, atol=1e-9):
                return ResponseScale(
                    name=str(series.name),
                    low=max(low, 0.0 - constant),
                    high=high,
                    transform=name,
                    constant=constant,
                )
    return None
