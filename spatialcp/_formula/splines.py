"""R's bs() and ns()."""

from typing import Any

import numpy as np

from spatialcp._checks import check_memory
from spatialcp._formula.operators import as_floats
from spatialcp._formula.transforms import Remembering
from spatialcp._typing import Array


class _Spline(Remembering):
    def _basis(self, inner: int, knots: Any, degree: int, ends: Any) -> Any:
        from scipy.interpolate import BSpline

        seen = self.seen.ravel()
        low, high = sorted(ends)
        count = max(inner, 0) if knots is None else np.size(knots)
        check_memory(4 * (len(seen) + count) * count, f"A spline with {count:,} knots", "Use fewer")
        if knots is None:
            within = seen[(seen >= low) & (seen <= high)]
            knots = np.quantile(within, np.linspace(0, 1, count + 2)[1:-1])
        knots = np.sort(np.ravel(knots))
        if len(knots) and not low <= knots[0] <= knots[-1] < high:
            raise ValueError(
                f"a knot is on or beyond an end of the range, {low:g} to {high:g}. Lower df, or "
                "give knots inside it"
            )
        knots = np.concatenate([[low] * (degree + 1), knots, [high] * (degree + 1)])
        return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


class BSplines(_Spline):
    """With the argument names of both R and patsy."""

    def transform(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        degree: int = 3,
        intercept: bool = False,
        lower_bound: Any = None,
        upper_bound: float | None = None,
        *,
        Boundary_knots: Any = None,
        include_intercept: bool = False,
    ) -> Array:
        intercept = bool(intercept or include_intercept)
        ends = lower_bound if np.ndim(lower_bound) else Boundary_knots
        if ends is None:
            low = self.seen.min() if lower_bound is None else lower_bound
            ends = low, self.seen.max() if upper_bound is None else upper_bound
        basis = self._basis(int((df or 0) - degree - intercept), knots, int(degree), ends)
        return np.asarray(basis(np.ravel(as_floats(x)))[:, 1 - intercept :])


class NaturalSplines(_Spline):
    def transform(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> Array:
        span = self.seen.min(), self.seen.max()
        ends = sorted(span if Boundary_knots is None else Boundary_knots)
        basis = self._basis(int((df or 0) - 1 - intercept), knots, 3, ends)
        first = 1 - bool(intercept)
        x = np.ravel(as_floats(x))
        within = np.clip(x, *ends)
        values = basis(within) + (x - within)[:, None] * basis(within, 1)
        straight_at_ends = np.linalg.qr(basis(ends, 2)[:, first:].T, "complete").Q[:, 2:]
        return np.asarray(values[:, first:] @ straight_at_ends)
