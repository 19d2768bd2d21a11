"""What kriging expects of a new measurement, in any family."""

from dataclasses import field, replace
from typing import Self

import numpy as np

from spatialcp._families import FAMILIES
from spatialcp._formula.design import Design
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._kriging.moments import Expectation, Moments
from spatialcp._predictive.calibration import Calibration
from spatialcp._storage import stored_record
from spatialcp._typing import Array

# As a share of the response's. A rare level or a stray feature value leaves the trend all but
# undetermined at a place, which does not make the response there any wilder than elsewhere.
_MOST_TREND_VARIANCE = 0.5


@stored_record("conditioned field")
class ConditionedField:
    """`mean` and `variance` are those of the training rows, for one unit of the response."""

    conditioned: Conditioned
    family: str
    mean: float
    variance: float
    least_mean: float
    dispersion: float
    calibration: Calibration = field(default_factory=Calibration)
    effort: float = 1.0  # the training rows' mean
    trust: float = 1.0  # in kriging, against that `mean`

    def given(self, rows: Array) -> Self:
        return replace(self, conditioned=self.conditioned.subset(rows))

    def kriged(self, at: Design) -> Moments:
        return self.conditioned.moments(at.matrix, at.needed_points())

    def excess(self, effort: Array) -> Array:
        """The dispersion at that effort: what belongs to the sites grows with its square."""
        return 1 + (self.dispersion - 1) * effort / self.effort

    def expectation(self, at: Design, kriged: Moments, nuggets: Array | None = None) -> Expectation:
        """Brought back to the response's own mean and variance where kriging knows less."""
        most = _MOST_TREND_VARIANCE * self.variance
        family = FAMILIES[self.family]
        weights = self.trust * most / np.maximum(kriged.of_trend, most or 1.0)
        means = self.mean + weights * (kriged.mean - self.mean)
        if nuggets is None:
            nuggets = self.conditioned.kriging.nuggets_at(at.columns, means)
        of_unit = Expectation(means, kriged.of_field + weights * kriged.of_trend, nuggets)
        effort = family.effort(at)
        found = family.expectation(of_unit, effort, self.least_mean, self.dispersion)
        found = found._replace(nugget=found.nugget * self.excess(effort) / self.dispersion)
        return found.scaled(self.calibration(found.mean / effort))
