"""Learners for counts and presences: what each kind of model is fed, and what it gives back."""

import numpy as np

from spatialcp._families import Family
from spatialcp._families.discrete import LEAST_MEAN
from spatialcp._models.learner import Fitted, Learner, LinearFit, View
from spatialcp._typing import Array


def offset_refusal(name: str, family: Family) -> ValueError:
    return ValueError(
        f"There is an offset, which model {name!r} cannot take. Use {family.offset_takers}; or "
        "make the effort a term, by writing log(effort) without offset()."
    )


class Bounded(Learner):
    """Training rows that all lie on a bound have one right fit, which many models refuse.

    A model that is `per_unit` knows no family: it is fitted to rates or shares. If it
    `kriges`, it is cut off a little short of the bounds.
    """

    def __init__(self, inner: Learner, family: Family, per_unit: bool, kriges: bool) -> None:
        super().__init__(inner.name, inner.design, inner.view)
        self._inner, self._family, self._per_unit = inner, family, per_unit
        self.order, self._margin = inner.order, LEAST_MEAN * kriges

    def caveat(self, fitted: Fitted) -> str | None:
        return self._inner.caveat(fitted)

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        if self._family.is_degenerate(response[rows]):
            slopes = np.zeros(len(self.design.names))
            return Fitted(LinearFit(slopes, float(response[rows[0]])), View(False))
        if not self._per_unit:
            return self._inner.fit(response, rows, alone)
        of_unit = response / self.design.effort
        fitted, mean = self._inner.fit(of_unit, rows, alone), float(of_unit[rows].mean())
        bounds = self._margin * mean, 1 - self._margin * (1 - mean)
        return Fitted(fitted.estimator, fitted.view, self._family.output, bounds=bounds)


def as_labels(shares: Array, trials: Array, weighted: bool) -> tuple[Array, Array, Array | None]:
    """A 0/1 row for each trial or, with weights, for each outcome: their origins, and labels."""
    if (trials == 1).all():
        return np.arange(len(shares)), shares.astype(int), None
    counts = np.round(np.column_stack([1 - shares, shares]) * trials[:, None]).astype(int).ravel()
    cells = np.flatnonzero(counts) if weighted else np.arange(len(counts)).repeat(counts)
    return cells // 2, cells % 2, counts[cells].astype(float) if weighted else None
