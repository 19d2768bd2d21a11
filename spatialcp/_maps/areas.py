"""An area's mean, with an error that allows for its places erring together."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialcp._geometry import shuffled_order
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._kriging.joint import shared_variance
from spatialcp._maps.members import Areas, Members
from spatialcp._maps.places import MOST_CHECKED, MapPlaces
from spatialcp._maps.sizes import Sizes
from spatialcp._predictive.forecasts import Forecast
from spatialcp._progress import stage
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

# Places whose pairs stand for all of an area's: the fewest and the most, and those of all areas.
_FEWEST_PROBES = 300
_MOST_PROBES = 2_000
_ALL_PROBES = 60_000


class _Figures(NamedTuple):
    mean: float = np.nan
    error: float = np.nan
    total: float = np.nan


@dataclass(frozen=True)
class Averager:
    """`design` has evenly spaced rows of the places' own, and `rows` are those kriged from."""

    forecast: Forecast
    places: MapPlaces
    sites: Sites
    rows: Conditioned
    design: Array

    def table(self, areas: Areas, sizes: Sizes, alpha: float) -> pd.DataFrame:
        members = areas.members
        probes = int(np.clip(_ALL_PROBES // max(len(members), 1), _FEWEST_PROBES, _MOST_PROBES))
        with stage("Averaging", " places", "auto", sum(len(each.positions) for each in members)):
            found = [self._figures(each, sizes, probes) for each in members]
        means, errors, totals = np.reshape(found, (-1, 3)).T
        lower, upper = self._limits(means, errors, alpha)
        columns = {
            "places": np.array([each.places for each in members]),
            "mean": means,
            "se": errors,
            "lower": lower,
            "upper": upper,
            "total": totals,
        }
        return pd.DataFrame(columns, areas.names)

    def _limits(self, means: Array, errors: Array, alpha: float) -> Array:
        scale = self.forecast.scale
        reach = ndtri(1 - alpha / 2) * errors
        skew = 0.0
        if scale.high == np.inf:
            # Near its floor a mean errs upwards, as a lognormal does to second order.
            skew = reach / np.maximum(2 * (means - scale.low), reach + 1e-300)
        return np.clip([means - reach, means + reach * (1 + skew)], scale.low, scale.high)

    def _figures(self, members: Members, sizes: Sizes, probes: int) -> _Figures:
        in_mean, in_total = sizes.of(members)
        if not in_mean.any():
            return _Figures(total=0.0 if members.places else np.nan)
        weights = in_mean / in_mean.sum()
        mean = total = gap = variance = 0.0
        for part in self.forecast.parts(len(weights)):
            predicted, kriged = self.forecast.linearised(members.positions[part])
            mean += weights[part] @ predicted
            total += in_total[part] @ predicted
            gap += weights[part] @ (kriged.mean - predicted)
            variance += weights[part] ** 2 @ (kriged.lasting + kriged.nugget)
        counts = weights > 0
        variance += self._of_pairs(members.positions[counts], weights[counts], probes)
        error = np.sqrt(gap**2 + self.forecast.inflation * variance)
        return _Figures(mean=mean, error=error, total=total if members.places else np.nan)

    def _of_pairs(self, positions: Array, weights: Array, probes: int) -> float:
        """The covariances of the places' errors, times their weights, summed over pairs."""
        if len(positions) < 2:
            return 0.0
        thinned = slice(None, None, len(positions) // MOST_CHECKED + 1)
        points = self.places.sites(self.sites, positions[thinned]).absolute
        chosen, stand_for = _priority_sample(points, weights[thinned], probes)
        probed = positions[thinned][chosen]
        _, kriged = self.forecast.linearised(probed)
        step = math.ceil(len(self.places.rows) / len(self.design))
        sds = stand_for * np.sqrt(kriged.lasting)
        shared = shared_variance(self.rows, self.design[probed // step], points[chosen], sds)
        return max(shared, 0) * _over_pairs(weights) / (_over_pairs(stand_for) or np.inf)


def _priority_sample(points: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """Positions of some places, the heavy ones for certain, and the weight that each stands for."""
    order = shuffled_order(points)
    priorities = weights[order] * len(order) / np.arange(1, len(order) + 1)
    ranked = np.argsort(-priorities, kind="stable")
    chosen = order[ranked[:size]]
    threshold = priorities[ranked[size]] if len(ranked) > size else 0.0
    return chosen, np.maximum(weights[chosen], threshold)


def _over_pairs(weights: Array) -> float:
    return float(weights @ (weights.sum() - weights))
