"""Repeat surveys, and the size of the fresh noise that they show."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialcp._fitting.contrasts import Changes
from spatialcp._fitting.fitter import FEWEST_ROWS, MaternFitter
from spatialcp._formula.design import joined
from spatialcp._inputs.measurements import Measurements
from spatialcp._linalg.operators import Operator
from spatialcp._typing import Array

# Real surveys redraw about half of the error of kriging, give or take a factor of e.
_USUALLY_FRESH = 0.5
_PRIOR_VARIANCE = 1.0
_WIDEST_GAP = 4.0  # in the logarithm; laboratory duplicates lie further off, and are believed
_LEAST_DOUBT = 0.02  # the prior would then count for under 2%, which is not worth its fit

TotalOf = Callable[[Operator], Operator]  # makes Cov(Y) of F


@dataclass(frozen=True, eq=False)
class Repeats:
    """What a survey design hands a family, to learn the fresh noise from."""

    measured: Measurements
    argument: str  # that asked for the design
    total_of: Callable[[MaternFitter], TotalOf | None]  # None if the sites are too few
    surveys: Array | None = None  # each row's, if the rows are of several
    takes_matern: bool = False  # as the covariance of the changes
    how_sites_match: str = ""

    def check_count(self) -> None:
        measured = self.measured
        count = len(measured.values) - len(np.unique(measured.sites))
        if count < FEWEST_ROWS:
            raise ValueError(
                f"{self.argument} has {count} repeat measurements in complete rows, too few to "
                f"learn from.{self.how_sites_match} Give at least {FEWEST_ROWS}, or leave it out."
            )


class FreshSize(NamedTuple):
    """The fresh variance, and the variance of its logarithm."""

    variance: float
    doubt: float


def steadied_size(changes: Changes, fitter: MaternFitter) -> FreshSize:
    """The variance seen, with its logarithm shrunk towards what is usual."""
    doubt = changes.relative_variance
    if doubt < _LEAST_DOUBT:
        return FreshSize(changes.variance, doubt)
    usual = _USUALLY_FRESH * fitter.under(joined(fitter.inputs.designs)).left_out_error
    # Where nothing changed at all, the first change was still to come.
    seen = changes.variance or usual / np.count_nonzero(~np.isnan(changes.deviations))
    trust = 1 / (1 + doubt / _PRIOR_VARIANCE)
    gap = np.clip(np.log(usual / seen), -_WIDEST_GAP, _WIDEST_GAP)
    return FreshSize(float(seen * np.exp((1 - trust) * gap)), doubt * trust)
