"""Predict at the places of `predict_at`, and estimate how wrong that map is."""

import numpy as np
from scipy.spatial.distance import cdist

from spatialcp._covariance.kernel import correlation
from spatialcp._fitting.fitter import Fitter
from spatialcp._fitting.kriging import Conditioned, Expectation
from spatialcp._geometry import shuffled_order
from spatialcp._inputs.formula import joined
from spatialcp._maps.error import MapEstimate, map_estimate
from spatialcp._maps.field import ConditionedField
from spatialcp._maps.records import Map, MapPlaces
from spatialcp._maps.request import MOST_CHECKED, MapRequest
from spatialcp._models.kriging import FieldFit
from spatialcp._models.learner import Fitted
from spatialcp._noise.fresh import Noise
from spatialcp._progress import stage
from spatialcp._scoring import HeldOut
from spatialcp._typing import Array
from spatialcp.cv._schemes import Fold

_PROBED = 400  # places, whose 80,000 pairs give the field's mean correlation over the map


class Mapper:
    """Kriges once for all the models: at the places, and at each fold's held-out rows."""

    def __init__(
        self,
        request: MapRequest,
        fitter: Fitter,
        family: str,
        noise: Noise,
        folds: list[Fold],
        progress: bool | str,
    ) -> None:
        self._request, self._inputs, self._progress = request, fitter.inputs, progress
        design, there = joined(fitter.inputs.designs), joined(request.designs)
        fit, train = fitter.under(design), fitter.inputs.train
        kriging, values = fit.kriging(), fit.problem.whole.values
        nuggets = fit.whole_layout.nuggets(kriging.parameters)
        rows = Conditioned(kriging, design.matrix, design.needed_points(), nuggets, values)
        usual = values[train].mean(), values[train].var(), noise.least_mean, noise.dispersion
        whole, parts = ConditionedField(rows, family, *usual), []
        for fold in folds:
            at = design.subset(fold.test)
            parts.append(
                whole.expectation(at, whole.given(fold.train).kriged(at), nuggets[fold.test])
            )
        self._held_out = Expectation(*map(np.concatenate, zip(*parts, strict=True)))
        with stage("Kriging the map", " places", progress, len(there.matrix)):
            self._kriged = whole.given(train).kriged(there)
        self._field, self._on_map = whole.given(train), whole.expectation(there, self._kriged)
        step = len(there.matrix) // MOST_CHECKED + 1
        self._probed = step * shuffled_order(there.needed_points()[::step])[:_PROBED]
        placed, shape = kriging.placed(there.needed_points()[self._probed]), kriging.parameters
        self._correlations = correlation(cdist(placed, placed), shape["range"], shape["smoothness"])
        places = request.places
        geometry = None if places.geometry is None else places.geometry.to_frame()
        positions = places.sites.values[:, :2]
        self._places = MapPlaces(places.table.index, request.complete, positions, geometry)

    def estimate(
        self, name: str, fitted: Fitted, formula: int, held_out: HeldOut, losses: Array
    ) -> tuple[Map, MapEstimate]:
        design, model = self._request.designs[formula], fitted.estimator
        # If the model is the kriging that judges it, the places need not be kriged twice.
        is_judge = isinstance(model, FieldFit) and fitted.output == "mean"
        is_judge = (
            is_judge and model.conditioned.kriging.trend is self._field.conditioned.kriging.trend
        )
        with stage("Predicting the map", " places", self._progress, len(design.matrix)):
            try:
                predictions = self._kriged.mean if is_judge else fitted.predict(design)
            except Exception as error:
                raise ValueError(
                    f"Model {name!r} failed on predict_at: {error}. Check that its columns are "
                    "like those of data."
                ) from error
        at_rows = self._held_out.errors(held_out.predictions)
        found = map_estimate(
            losses, at_rows, self._on_map, predictions, self._probed, self._correlations
        )
        if self._inputs.offset is not None:
            predictions = predictions + design.offset
        rmse = np.sqrt(found.by_place)
        return Map(self._places, predictions, rmse, found.value, found.error, self._field), found
