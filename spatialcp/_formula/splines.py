"""R's bs() and ns()."""

from typing import Any

import numpy as np

from spatialcp._checks import check_memory
from spatialcp._formula.operators import as_floats
from spatialcp._formula.transforms import Remembering
from spatialcp._typing import Array


class _Spline(Remembering):
    def _basis(self, *, n_inner: int, knots: Any, degree: int, ends: Any) -> Any:
        """All the B-splines. Without `knots`, `n_inner` of them lie at quantiles of the data."""
        from scipy.interpolate import BSpline

        seen = self.seen.ravel()
        low, high = sorted(ends)
        count = max(n_inner, 0) if knots is None else np.size(knots)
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
        padded = np.concatenate([[low] * (degree + 1), knots, [high] * (degree + 1)])
        return BSpline(padded, np.eye(len(padded) - degree - 1), degree)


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
        if np.ndim(lower_bound):  # R's Boundary.knots, by position
            ends = lower_bound
        elif Boundary_knots is not None:
            ends = Boundary_knots
        else:
            low = self.seen.min() if lower_bound is None else lower_bound
            high = self.seen.max() if upper_bound is None else upper_bound
            ends = (low, high)
        n_dropped = 0 if intercept or include_intercept else 1
        n_splines = (df or 0) + n_dropped
        n_inner = int(n_splines - degree - 1)
        basis = self._basis(n_inner=n_inner, knots=knots, degree=int(degree), ends=ends)
        return np.asarray(basis(np.ravel(as_floats(x)))[:, n_dropped:])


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
        n_inner = int((df or 0) - 1 - intercept)
        basis = self._basis(n_inner=n_inner, knots=knots, degree=3, ends=ends)
        n_dropped = 0 if intercept else 1
        x = np.ravel(as_floats(x))
        within = np.clip(x, *ends)
        slopes = basis(within, nu=1)
        values = basis(within) + (x - within)[:, None] * slopes
        curvatures = basis(ends, nu=2)[:, n_dropped:]
        straight_at_ends = np.linalg.qr(curvatures.T, mode="complete").Q[:, 2:]
        return np.asarray(values[:, n_dropped:] @ straight_at_ends)
