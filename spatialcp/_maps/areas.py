"""An area's mean, with an error that allows for its places erring together."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialcp._geometry import shuffled_order
from spatialcp._maps.membership import Areas
from spatialcp._maps.places import MOST_CHECKED
from spatialcp._predictive.forecasts import Forecast
from spatialcp._progress import stage
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

# Places whose pairs stand for all of an area's: the fewest and the most, and those of all areas.
_FEWEST_PROBES = 300
_MOST_PROBES = 2_000
_ALL_PROBES = 60_000


def area_means(forecast: Forecast, sites: Sites, areas: Areas, alpha: float) -> pd.DataFrame:
    names, members = areas
    probes = int(np.clip(_ALL_PROBES // max(len(members), 1), _FEWEST_PROBES, _MOST_PROBES))
    counts = np.array([len(places) for places in members], dtype=int)
    with stage("Averaging", " places", "auto", int(counts.sum())):
        found = [_mean_and_error(forecast, sites, each, probes) for each in members]
    means, errors = np.reshape(found, (-1, 2)).T
    reach = ndtri(1 - alpha / 2) * errors
    low, high = (forecast.scale.low, forecast.scale.high)
    # Near its floor a mean errs upwards, as a lognormal does to second order.
    skew = reach / np.maximum(2 * (means - low), reach + 1e-300) if high == np.inf else 0
    lower, upper = np.clip([means - reach, means + reach * (1 + skew)], low, high)
    columns = {"places": counts, "mean": means, "se": errors, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"total": means * counts}, names)


def _mean_and_error(
    forecast: Forecast, sites: Sites, members: Array, probes: int
) -> tuple[float, float]:
    if not (count := len(members)):
        return np.nan, np.nan
    sums = np.zeros(3)
    for part in forecast.parts(members):
        predicted, kriged = forecast.linearised(part)
        sums += [predicted.sum(), np.sum(kriged.mean - predicted), np.sum(kriged[1] + kriged[2])]
    total, gap, variance = sums
    if count > 1:
        some = members[:: count // MOST_CHECKED + 1]
        points = forecast.map.places.sites(sites, some).absolute
        chosen = shuffled_order(points)[:probes]
        some = some[chosen]
        points = points[chosen]
        sizes = np.sqrt(forecast.linearised(some)[1].lasting)
        assert forecast.map.field is not None
        kriging = forecast.map.field.conditioned
        design = forecast.outlook.design
        step = -(-len(forecast.map.rmse) // len(design))  # between the places whose rows were kept
        shared = kriging.shared_variance(design[some // step], points, sizes)
        variance += max(shared, 0) * count * (count - 1) / (len(some) * (len(some) - 1))
    return total / count, np.sqrt(gap**2 + forecast.inflation * variance) / count
