"""A map whose distribution comes from kriging and the held-out rows."""

from functools import partial
from typing import Any

import pandas as pd

from spatialcp._families.base import FAMILIES
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._maps.areas import Averager
from spatialcp._maps.map import Map, MapColumns
from spatialcp._maps.membership import read_areas
from spatialcp._maps.sizes import read_sizes
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.outlook import Outlook, Predictions
from spatialcp._predictive.response_scale import ResponseScales
from spatialcp._sites.sites import Sites
from spatialcp._storage import stored_record
from spatialcp._typing import Array


@stored_record("kriged map")
class KrigedMap(Map):
    """`rows` and `design` are for the errors of areas; docs/format.rst describes them."""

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
        return FAMILIES[self.family].forecast(predictions, self.scales.chosen(back_transform))

    def columns(self, alpha: float, back_transform: bool, above: float | None) -> MapColumns:
        forecast = self._forecast(back_transform)
        if above is not None and not back_transform:
            self.scales.check_limit(above)
        return MapColumns(forecast.scale.name, partial(forecast.columns, alpha, above))

    def areas(
        self, areas: Any, weights: Any, sites: Sites, alpha: float, back_transform: bool
    ) -> pd.DataFrame:
        averager = Averager(
            forecast=self._forecast(back_transform),
            places=self.places,
            sites=sites,
            rows=self.rows,
            design=self.design,
        )
        sizes = read_sizes(weights, self.places, sites)
        return averager.table(read_areas(areas, self.places, sites), sizes, alpha)
