"""Predict at the places of `predict_at`, and estimate how wrong that map is."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from spatialcp._covariance.kernel import correlation
from spatialcp._families import Family
from spatialcp._fitting.fitter import Fitter
from spatialcp._fitting.kriging import Conditioned, Expectation
from spatialcp._geometry import shuffled_order
from spatialcp._inputs.formula import joined
from spatialcp._maps.calibration import Calibration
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
        family: Family,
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
        whole, parts = ConditionedField(rows, family.name, *usual), []
        for fold in folds:
            at = design.subset(fold.test)
            parts.append(
                whole.expectation(at, whole.given(fold.train).kriged(at), nuggets[fold.test])
            )
        self._held_out = held = Expectation(*map(np.concatenate, zip(*parts, strict=True)))
        if "sill" not in fit.problem.options.fixed:  # a given Matérn is taken at its word
            tested = np.concatenate([fold.test for fold in folds])
            response, levels = self._inputs.response[tested], held.mean / fitter.effort[tested]
            seen = (response - held.mean) ** 2 + family.among_trials(response)
            whole = replace(whole, calibration=Calibration.of(levels, seen, held.errors(held.mean)))
            self._held_out = held.scaled(whole.calibration(levels))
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
        trend = self._field.conditioned.kriging.trend
        is_judge = isinstance(model, FieldFit) and model.conditioned.kriging.trend is trend
        is_known = is_judge and fitted.output == "mean"
        with stage("Predicting the map", " places", self._progress, len(design.matrix)):
            try:
                predictions = self._kriged.mean if is_known else fitted.predict(design)
            except Exception as error:
                raise ValueError(
                    f"Model {name!r} failed on predict_at: {error}. Check that its columns are "
                    "like those of data."
                ) from error
        # Its folds differ from the judge only by being refitted, a cost that its map has too.
        at_rows = self._held_out.errors(self._held_out.mean if is_judge else held_out.predictions)
        found = map_estimate(
            losses,
            at_rows,
            self._on_map,
            predictions,
            self._probed,
            self._correlations,
            self._request.far,
        )
        if self._inputs.offset is not None:
            predictions = predictions + design.offset
        rmse = np.sqrt(found.by_place)
        return Map(
            self._places, predictions, rmse, found.value, found.error, self._field, found.df
        ), found
