"""Maps that versions 0.2 and 0.3 stored."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialcp._compat.v0_3.conditioned import Conditioned
from spatialcp._compat.v0_3.forecasts import Forecast
from spatialcp._compat.v0_3.measured import Measured
from spatialcp._compat.v0_3.outlook import Outlook, Predictions
from spatialcp._compat.v0_3.parametric import Counts, Probabilities
from spatialcp._compat.v0_3.polygons import places_in
from spatialcp._compat.v0_3.response_scale import ResponseScales
from spatialcp._geometry import shuffled_order
from spatialcp._maps.map import Map, MapColumns
from spatialcp._maps.membership import are_polygons, read_areas
from spatialcp._progress import stage
from spatialcp._sites.sites import Sites
from spatialcp._storage import stored_record
from spatialcp._typing import Array

_FORECASTS: dict[str, type[Forecast]] = {"poisson": Counts, "binomial": Probabilities}
# Places whose pairs stand for all of an area's: the fewest and the most, and those of all areas.
_FEWEST_PROBES = 300
_MOST_PROBES = 2_000
_ALL_PROBES = 60_000
_MOST_CHECKED = 20_000  # places, from which those are drawn


@stored_record("0.2 map")
class BareMap(Map):
    """`call` is the one that would make it again."""

    call: str

    def _refusal(self) -> ValueError:
        return ValueError(
            "This result was stored by spatialcp 0.2, which kept too little of the map for "
            f"that. Repeat the call: {self.call}."
        )

    def columns(self, alpha: float, back_transform: bool, above: float | None) -> MapColumns:
        raise self._refusal()

    def areas(
        self, areas: Any, weights: Any, sites: Sites, alpha: float, back_transform: bool
    ) -> pd.DataFrame:
        raise self._refusal()


@stored_record("0.3 map")
class SmearedMap(Map):
    """In its areas each place counts once, and whole, in every polygon that touches it."""

    call: str
    family: str
    scales: ResponseScales
    outlook: Outlook
    rows: Conditioned
    design: Array

    def _forecast(self, back_transform: bool) -> Forecast:
        predictions = Predictions(
            predicted=self.predicted,
            rmse=self.rmse,
            extrapolated=self.places.extrapolated,
            outlook=self.outlook,
        )
        kind = _FORECASTS.get(self.family, Measured)
        return kind(predictions, self.scales.chosen(back_transform))

    def columns(self, alpha: float, back_transform: bool, above: float | None) -> MapColumns:
        forecast = self._forecast(back_transform)
        return MapColumns(forecast.scale.name, partial(forecast.columns, alpha, above))

    def areas(
        self, areas: Any, weights: Any, sites: Sites, alpha: float, back_transform: bool
    ) -> pd.DataFrame:
        if weights is not None:
            raise ValueError(
                "This result was stored by spatialcp 0.3, whose areas take no weights. Repeat "
                f"the call: {self.call}."
            )
        forecast = self._forecast(back_transform)
        if are_polygons(areas):
            names, members = places_in(areas, self.places.sites(sites))
        else:
            labelled = read_areas(areas, self.places, sites)
            names = labelled.names
            members = [each.positions for each in labelled.members]
        probes = int(np.clip(_ALL_PROBES // max(len(members), 1), _FEWEST_PROBES, _MOST_PROBES))
        counts = np.array([len(positions) for positions in members], dtype=int)
        with stage("Averaging", " places", "auto", int(counts.sum())):
            found = [self._mean_and_error(forecast, sites, each, probes) for each in members]
        means, errors = np.reshape(found, (-1, 2)).T
        scale = forecast.scale
        reach = ndtri(1 - alpha / 2) * errors
        skew = 0.0
        if scale.high == np.inf:
            skew = reach / np.maximum(2 * (means - scale.low), reach + 1e-300)
        lower, upper = np.clip([means - reach, means + reach * (1 + skew)], scale.low, scale.high)
        columns = {"places": counts, "mean": means, "se": errors, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"total": means * counts}, names)

    def _mean_and_error(
        self, forecast: Forecast, sites: Sites, members: Array, probes: int
    ) -> tuple[float, float]:
        count = len(members)
        if not count:
            return np.nan, np.nan
        total = gap = variance = 0.0
        for part in forecast.parts(count):
            predicted, kriged = forecast.linearised(members[part])
            total += predicted.sum()
            gap += np.sum(kriged.mean - predicted)
            variance += np.sum(kriged.lasting + kriged.nugget)
        if count > 1:
            thinned = members[:: count // _MOST_CHECKED + 1]
            points = self.places.sites(sites, thinned).absolute
            chosen = shuffled_order(points)[:probes]
            probed = thinned[chosen]
            _, kriged = forecast.linearised(probed)
            step = math.ceil(len(self.rmse) / len(self.design))
            shared = self.rows.shared_variance(
                self.design[probed // step], points[chosen], np.sqrt(kriged.lasting)
            )
            variance += max(shared, 0) * count * (count - 1) / (len(probed) * (len(probed) - 1))
        return total / count, np.sqrt(gap**2 + forecast.inflation * variance) / count
