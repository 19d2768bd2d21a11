"""How wrong a map is.

Its error is random-fold CV, corrected for where the map's places lie. Kriging gives the mean m
and variance v of a new measurement anywhere, so a model g is expected to miss it by
(m - g)² + v. CV is corrected by how that compares between the map and the held-out rows.
docs/method.rst has the formulas.
"""

from typing import NamedTuple

import numpy as np

from spatialcp._kriging.moments import Expectation
from spatialcp._predictive.growth import Growth
from spatialcp._typing import Array

# What real ground adds to the standard deviation of log(estimate / truth): for a map wholly
# beyond the sampled area, and as a share of the correction. See benchmarks/constants.py.
_UNSAMPLED = 0.3
_SHARE_OF_CORRECTION = 0.5
# The share of two maps' squared disagreement that kriging misjudges, on real populations: the
# least, its growth with the log of the correction, and the most.
_LEAST_DISPUTED = 0.1
_DISPUTED_PER_CORRECTION = 1.2
_MOST_DISPUTED = 0.7


class MapEstimate(NamedTuple):
    """`by_place` has the mean `value`; `by_row` is each held-out row's share in it."""

    value: float
    error: float
    df: float
    by_place: Array
    by_row: Array
    correction: float
    predictions: Array


class HeldOutErrors(NamedTuple):
    """CV's squared errors, row by row, and what kriging expects of them."""

    seen: Array
    expected: Array


class Probes(NamedTuple):
    """Some of the places, and the field's correlations among them."""

    positions: Array
    correlations: Array


def map_estimate(
    held_out: HeldOutErrors,
    on_map: Expectation,
    predictions: Array,
    probes: Probes,
    far: float,
    growth: Growth,
) -> MapEstimate:
    """`far` is the share of the map that lies beyond the sampled area."""
    expected = on_map.errors(predictions)
    cv = held_out.seen.mean()
    at_rows = held_out.expected.mean()
    at_places = expected.mean()
    value = float(cv * at_places / at_rows)
    by_row = value * (held_out.seen / cv - held_out.expected / at_rows) if cv else 0 * held_out.seen
    # Another effort rests on how the error divides into its parts, which the rows show less well.
    by_row *= np.sqrt(growth.fastest / growth.whole)
    of_field = _unseen_variance(on_map, predictions, probes)
    of_field += 2 * np.mean(expected**2) / len(expected)
    correction = float(np.log(at_places / at_rows / growth.whole))
    relative = of_field / at_places**2 + (_UNSAMPLED * far) ** 2
    relative += (_SHARE_OF_CORRECTION * correction) ** 2
    error = float(np.sqrt(by_row.var() / len(by_row) + value**2 * relative))
    # Satterthwaite's: few, where a few wild rows hold most of the error.
    fourth = np.sum((by_row / len(by_row) / (error or 1)) ** 4)
    return MapEstimate(
        value=value,
        error=error,
        df=2 / fourth if fourth else np.inf,
        by_place=expected * value / at_places,
        by_row=by_row,
        correction=correction,
        predictions=predictions,
    )


def _unseen_variance(on_map: Expectation, predictions: Array, probes: Probes) -> float:
    """Of the map's error: the field that the survey did not see may happen to be kind, or not."""
    sd = np.sqrt(on_map.lasting[probes.positions])
    gaps = (on_map.mean - predictions)[probes.positions]
    unseen = probes.correlations * np.outer(sd, sd)
    np.fill_diagonal(unseen, 0)
    pairs = max(len(sd) * (len(sd) - 1), 1)
    return float((2 * (unseen**2).sum() + 4 * max(gaps @ unseen @ gaps, 0)) / pairs)


def map_difference_error(first: MapEstimate, second: MapEstimate) -> float:
    """Both come from the same held-out rows and the same covariance."""
    sampling = np.var(first.by_row - second.by_row) / len(first.by_row)
    corrections = [each.value * -np.expm1(-each.correction) for each in (first, second)]
    # Where two maps disagree, kriging decides between them, and far from the sites it may err.
    trusted = max(abs(first.correction), abs(second.correction))
    share = min(_LEAST_DISPUTED + _DISPUTED_PER_CORRECTION * trusted, _MOST_DISPUTED)
    disputed = share * np.mean((first.predictions - second.predictions) ** 2)
    of_correction = _SHARE_OF_CORRECTION * np.subtract(*corrections)
    return float(np.sqrt(sampling + of_correction**2 + disputed**2))
