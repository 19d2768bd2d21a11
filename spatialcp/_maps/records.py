"""What a result keeps of its map."""

from dataclasses import field, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from spatialcp._families import FAMILIES
from spatialcp._fitting.kriging import Conditioned, Expectation, Moments
from spatialcp._inputs import Design
from spatialcp._maps.places import MapPlaces
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_EDGE = 0.02  # of the levels at either end; an exponential must not follow a few stray ones
_STEEPEST = 10.0  # in the logarithm, over the span of the levels: only a lone error asks for more
# As a share of the response's. A rare level or a stray feature value leaves the trend all but
# undetermined at a place, which does not make the response there any wilder than elsewhere.
_MOST_TREND_VARIANCE = 0.5


@stored_record("calibration")
class Calibration:
    """Brings kriging's variance to the size of its held-out errors, at every level.

    A Matérn has one variance everywhere, but skewed data err most where they are high. That
    matters when the map has more high places than the sample, or fewer. The factor's logarithm
    is linear in the level, between `low` and `high`.
    """

    intercept: float = 0.0
    slope: float = 0.0
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def of(cls, levels: Array, seen: Array, expected: Array) -> Self:
        """It matches the sum of the squared errors `seen`, and their mean level."""
        if not (seen.any() and expected.all()):
            return cls()
        low, high = map(float, np.quantile(levels, [_EDGE, 1 - _EDGE]))
        spans, shares = _spans(levels, low, high), seen / seen.sum()
        slope = minimize_scalar(
            lambda slope: logsumexp(slope * spans, b=expected) - slope * shares @ spans,
            bounds=(-_STEEPEST, _STEEPEST),
            options={"xatol": 1e-8},
        ).x
        fitted = softmax(np.log(expected) + slope * spans)
        centred = spans - fitted @ spans
        # Shrunk by its own sandwich variance, a slope that chance could give comes to nothing.
        chance = np.sum(((shares - fitted) * centred) ** 2)
        size = (slope * fitted @ centred**2) ** 2
        slope *= 1 - chance / size if size > chance else 0.0
        intercept = np.log(seen.sum()) - logsumexp(slope * spans, b=expected)
        return cls(float(intercept), float(slope), low, high)

    def __call__(self, levels: Array) -> Array:
        return np.exp(self.intercept + self.slope * _spans(levels, self.low, self.high))


def _spans(levels: Array, low: float, high: float) -> Array:
    return np.asarray((levels.clip(low, high) - low) / (high - low or 1.0))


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
        most, family = _MOST_TREND_VARIANCE * self.variance, FAMILIES[self.family]
        weights = self.trust * most / np.maximum(kriged.of_trend, most or 1.0)
        means = self.mean + weights * (kriged.mean - self.mean)
        if nuggets is None:
            nuggets = self.conditioned.kriging.nuggets_at(at.columns, means)
        of_unit = Expectation(means, kriged.of_field + weights * kriged.of_trend, nuggets)
        effort = family.effort(at)
        found = family.expectation(of_unit, effort, self.least_mean, self.dispersion)
        found = found._replace(nugget=found.nugget * self.excess(effort) / self.dispersion)
        return found.scaled(self.calibration(found.mean / effort))


def centre(kriged: Expectation, predictions: Array) -> Array:
    """Halfway from kriging to the model, but within a standard deviation of kriging."""
    most = np.sqrt(kriged.lasting + kriged.nugget)
    return np.asarray(kriged.mean + np.clip((predictions - kriged.mean) / 2, -most, most))


def scale(kriged: Expectation, centres: Array) -> Array:
    return np.sqrt(np.maximum(kriged.errors(centres), np.finfo(float).tiny))


@stored_record("map outlook")
class Outlook:
    """Kriging at the places, and what the held-out rows showed.

    `held_out` has their `centre`, `scale` and response. `inflation` is CV's error over its
    expectation. `design` has evenly spaced rows of the places' own.
    """

    mean: Array
    lasting: Array
    nugget: Array
    held_out: tuple[Array, Array, Array]
    inflation: float
    design: Array

    def kriged(self, which: Array | slice) -> Expectation:
        return Expectation(self.mean[which], self.lasting[which], self.nugget[which])


@stored_record("map")
class Map:
    """Format 2 kept neither `field` nor `outlook`."""

    places: MapPlaces
    predicted: Array
    rmse: Array
    mse: float
    se: float
    field: ConditionedField | None = None
    df: float = np.inf  # of `se`
    outlook: Outlook | None = None
    variance: float | None = None  # of the response there, if an offset sets it apart

    def frame(self) -> pd.DataFrame:
        places = self.places
        columns = {"predicted": places.spread(self.predicted), "rmse": places.spread(self.rmse)}
        if places.geometry is None:
            return pd.DataFrame(columns, places.shown)
        return places.geometry.assign(**columns)[[*columns, places.geometry.columns[0]]]
