"""R's functions that remember the data for new rows: their base, scale() and poly()."""

import itertools
from typing import Any

import numpy as np

from spatialcp._checks import check_memory
from spatialcp._formula.operators import as_floats
from spatialcp._typing import Array

_HIGHEST_DEGREE = 25  # beyond it, rounding ruins orthogonal polynomials


class Remembering:
    """A patsy stateful transform that keeps the arguments it was first shown."""

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        self.arguments = args if args else (kwargs.get("x"),)

    def memorize_finish(self) -> None:
        pass

    @property
    def seen(self) -> Array:
        return np.asarray(as_floats(self.arguments[0]))


class Scale(Remembering):
    def transform(self, x: Any, center: float = True, scale: float = True) -> Array:
        middle = self.seen.mean(axis=0) if center is True else np.asarray(center, dtype=float)
        if scale is True:
            # The SD, if the middle is the mean.
            divisor = np.sqrt(((self.seen - middle) ** 2).sum(axis=0) / (len(self.seen) - 1))
        elif scale is False:
            divisor = 1.0
        else:
            divisor = scale
        return np.asarray((as_floats(x) - middle) / divisor)


class Poly(Remembering):
    def transform(self, x: Any, *more: Any, degree: int = 1, raw: bool = False) -> Array:
        """`more` has further variables, or else `degree` and `raw` by position."""
        others = [item for item in more if np.ndim(item)]
        if others and len(others) < len(more):
            raise ValueError("with several variables, name the degree, as in degree=2")
        if more and not others:
            degree = more[0]
            raw = more[1] if len(more) > 1 else raw
        if degree < 1 or degree % 1:
            raise ValueError("the degree must be a whole number of 1 or more")
        variables = [x, *others]
        new = np.column_stack([as_floats(values) for values in variables])
        seen = np.column_stack([as_floats(values) for values in self.arguments[: len(variables)]])
        return _polynomial(new, seen, int(degree), raw=raw)


def _polynomial(new: Array, seen: Array, degree: int, *, raw: bool) -> Array:
    """Each product of the variables' powers up to `degree` in all. The first varies fastest."""
    n_variables = new.shape[1]
    check_memory(
        4 * len(seen) * float(degree + 1) ** n_variables,
        f"A polynomial of degree {degree}",
        "Lower the degree",
    )
    bases = [
        _powers(new_values, seen_values, degree, raw=raw)
        for new_values, seen_values in zip(new.T, seen.T, strict=True)
    ]
    columns = []
    for exponents in itertools.product(range(degree + 1), repeat=n_variables):
        if 0 < sum(exponents) <= degree:
            powers = [basis[:, k] for basis, k in zip(bases, exponents[::-1], strict=True)]
            columns.append(np.prod(powers, axis=0))
    return np.column_stack(columns)


def _powers(new: Array, seen: Array, degree: int, *, raw: bool) -> Array:
    """A column for each degree from 0. Unless `raw`, they are orthonormal over `seen`."""
    if raw:
        return np.vander(new, degree + 1, increasing=True)
    if degree >= len(np.unique(seen)) or degree > _HIGHEST_DEGREE:
        raise ValueError(
            "the degree must be less than the number of distinct values, and at most "
            f"{_HIGHEST_DEGREE}. Lower it, or use ns()"
        )
    mean = seen.mean()
    sd = seen.std()
    at_seen = np.vander((seen - mean) / sd, degree + 1, increasing=True)
    at_new = np.vander((new - mean) / sd, degree + 1, increasing=True)
    triangle = np.linalg.qr(at_seen).R
    triangle *= np.sign(triangle.diagonal())[:, None]
    orthonormal = at_new @ np.linalg.inv(triangle)
    return np.column_stack([np.ones(len(new)), orthonormal[:, 1:]])
