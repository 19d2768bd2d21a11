"""R's functions that remember the data for new rows: their base, scale() and poly()."""

import itertools
from typing import Any

import numpy as np

from spatialcp._checks import check_memory
from spatialcp._formula.operators import as_floats
from spatialcp._typing import Array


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
            scale = np.sqrt(((self.seen - middle) ** 2).sum(axis=0) / (len(self.seen) - 1))
        return np.asarray((as_floats(x) - middle) / (1.0 if scale is False else scale))


class Poly(Remembering):
    def transform(self, x: Any, *more: Any, degree: int = 1, raw: bool = False) -> Array:
        others = [item for item in more if np.ndim(item)]
        if len(more) > len(others):
            if others:
                raise ValueError("with several variables, name the degree, as in degree=2")
            degree, raw = (*more, raw)[:2]
        if degree < 1 or degree % 1:
            raise ValueError("the degree must be a whole number of 1 or more")
        new = np.column_stack([as_floats(v) for v in [x, *others]])
        seen = np.column_stack([as_floats(v) for v in self.arguments[: 1 + len(others)]])
        degree = int(degree)
        count = new.shape[1]
        check_memory(
            4 * len(seen) * float(degree + 1) ** count,
            f"A polynomial of degree {degree}",
            "Lower the degree",
        )
        bases = [_powers(*pair, degree, raw) for pair in zip(new.T, seen.T, strict=True)]
        exponents = (e[::-1] for e in itertools.product(range(degree + 1), repeat=count))
        terms = [zip(bases, e, strict=True) for e in exponents if 0 < sum(e) <= degree]
        return np.column_stack([np.prod([b[:, k] for b, k in term], axis=0) for term in terms])


_HIGHEST_DEGREE = 25  # beyond it, rounding ruins orthogonal polynomials


def _powers(new: Array, seen: Array, degree: int, raw: bool) -> Array:
    if raw:
        return np.vander(new, degree + 1, increasing=True)
    if degree >= len(np.unique(seen)) or degree > _HIGHEST_DEGREE:
        raise ValueError(
            "the degree must be less than the number of distinct values, and at most "
            f"{_HIGHEST_DEGREE}. Lower it, or use ns()"
        )
    training = np.vander((seen - seen.mean()) / seen.std(), degree + 1, increasing=True)
    at = np.vander((new - seen.mean()) / seen.std(), degree + 1, increasing=True)
    triangle = np.linalg.qr(training).R
    triangle *= np.sign(triangle.diagonal())[:, None]
    return np.column_stack([np.ones(len(new)), (at @ np.linalg.inv(triangle))[:, 1:]])
