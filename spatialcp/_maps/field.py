"""What kriging expects of a new measurement, in any family."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spatialcp._families.base import Family
from spatialcp._formula.design import Design
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._kriging.moments import Expectation, Moments
from spatialcp._predictive.calibration import Calibration
from spatialcp._typing import Array

# As a share of the response's. A rare level or a stray feature value leaves the trend all but
# undetermined at a place, which does not make the response there any wilder than elsewhere.
_MOST_TREND_VARIANCE = 0.5


@dataclass(frozen=True)
class ConditionedField:
    """`mean` and `variance` are those of the training rows, for one unit of the response."""

    conditioned: Conditioned
    family: Family
    mean: float
    variance: float
    least_mean: float
    dispersion: float
    effort: float  # the training rows' mean
    trust: float  # in kriging, against that `mean`
    calibration: Calibration = field(default_factory=Calibration)

    def given(self, rows: Array) -> Self:
        return replace(self, conditioned=self.conditioned.subset(rows))

    def kriged(self, at: Design, *, held_out: bool = False) -> Moments:
        return self.conditioned.moments(at.matrix, at.needed_points(), held_out=held_out)

    def dispersion_at(self, effort: Array) -> Array:
        """What belongs to the sites grows with the square of the effort."""
        return 1 + (self.dispersion - 1) * effort / self.effort

    def expectation(self, at: Design, kriged: Moments, nuggets: Array | None = None) -> Expectation:
        """Brought back to the response's own mean and variance where kriging knows less."""
        most = _MOST_TREND_VARIANCE * self.variance
        weights = self.trust * most / np.maximum(kriged.of_trend, most or 1.0)
        means = self.mean + weights * (kriged.mean - self.mean)
        if nuggets is None:
            nuggets = self.conditioned.kriging.nuggets_at(at.columns, means)
        of_unit = Expectation(
            mean=means, lasting=kriged.of_field + weights * kriged.of_trend, nugget=nuggets
        )
        effort = self.family.effort(at)
        found = self.family.expectation(of_unit, effort, self.least_mean, self.dispersion)
        found = found._replace(nugget=found.nugget * self.dispersion_at(effort) / self.dispersion)
        return found.scaled(self.calibration(found.mean / effort))
