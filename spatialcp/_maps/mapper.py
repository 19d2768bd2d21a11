"""Predict at the places of `predict_at`, and judge each model's map by kriging."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from spatialcp._covariance.kernel import correlation
from spatialcp._families.base import Family
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import Design, joined
from spatialcp._geometry import shuffled_order
from spatialcp._kriging.conditioned import Conditioned
from spatialcp._kriging.kriging import kriging_of
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.fitted import FittedModel
from spatialcp._maps.error import (
    MapEstimate,
    map_estimate,
)
from spatialcp._maps.field import ConditionedField
from spatialcp._maps.map import Map
from spatialcp._maps.places import MOST_CHECKED
from spatialcp._maps.request import MapRequest
from spatialcp._models.kriging import FieldFit
from spatialcp._noise.noise import Noise
from spatialcp._predictive.calibration import Calibration
from spatialcp._predictive.outlook import Outlook, centre, scale
from spatialcp._progress import stage
from spatialcp._scoring import HeldOut, Scorer
from spatialcp._typing import Array
from spatialcp.cv._schemes import Fold

_PROBED = 400  # places, whose 80,000 pairs give the field's mean correlation over the map
# Added to the kriging variance beyond what held-out rows have, which no fold has tested. Surveys in
# a few clusters understate it.
_DOUBT = 0.75
_MOST_KEPT = 10_000_000  # values of the places' design; beyond that, neighbours share a row
_ENOUGH_EVENTS = 10  # rows with one; kriging of fewer draws a hill around each


class MappedModel(NamedTuple):
    """`formula` is a position among the call's, and `held_out` is from random folds."""

    name: str
    formula: int
    fitted: FittedModel
    held_out: HeldOut


class Mapper:
    """Kriges once for all the models: at each fold's held-out rows, and at the places."""

    def __init__(
        self,
        request: MapRequest,
        fitter: MaternFitter,
        family: Family,
        noise: Noise,
        folds: list[Fold],
    ) -> None:
        self._request = request
        self._inputs = fitter.inputs
        self._family = family
        design = joined(fitter.inputs.designs)
        fit = fitter.under(design)
        train = fitter.inputs.train
        self._has_offset = design.offset is not None or fitter.inputs.offset is not None
        kriging = kriging_of(fit)
        values = fit.problem.whole.values
        nuggets = fit.whole_layout.nuggets(kriging.parameters)
        rows = Conditioned(kriging, design.matrix, design.needed_points(), nuggets, values)
        usual = values[train].mean(), values[train].var(), noise.least_mean, noise.dispersion
        self._effort = design.effort[train]
        events = np.count_nonzero(values[train])
        events = min(events, np.count_nonzero(values[train] < 1)) if family.classifies else events
        trust = min(events / _ENOUGH_EVENTS, 1) ** 2 if family.has_own_variance else 1
        whole = ConditionedField(rows, family.name, *usual)
        parts = []
        self._tested = 0.0
        whole = replace(whole, effort=fitter.effort[train].mean(), trust=trust)
        for fold in folds:
            at = design.subset(fold.test)
            kriged = whole.given(fold.train).kriged(at)
            parts.append(whole.expectation(at, kriged, nuggets[fold.test]))
            self._tested += np.median(kriged.of_field + kriged.of_trend) / len(folds)
        self._held_out = held = Expectation(*map(np.concatenate, zip(*parts, strict=True)))
        self._is_given = "sill" in fit.problem.options.fixed  # and so taken at its word
        if not self._is_given and trust == 1:
            tested = np.concatenate([fold.test for fold in folds])
            response = self._inputs.response[tested]
            levels = held.mean / fitter.effort[tested]
            seen = (response - held.mean) ** 2 + family.among_trials(response)
            whole = replace(whole, calibration=Calibration.of(levels, seen, held.errors(held.mean)))
            self._held_out = held.scaled(whole.calibration(levels))
        self._field = whole.given(train)

    def maps(
        self, models: list[MappedModel], scorer: Scorer, progress: bool | str
    ) -> list[tuple[Map, MapEstimate]]:
        places = self._request.places
        inputs = self._inputs
        with stage("Mapping", " places", progress, len(places.extrapolated)):
            on_map, untested, predictions, offsets, design = self._at_places(models)
        offset = None if self._family.link_name else offsets
        if self._family.classifies and offsets is not None:
            on_map = self._shifted(on_map, offsets.mean() - np.log(self._effort).mean())
        step = len(on_map.mean) // MOST_CHECKED + 1
        points = places.sites(inputs.needed_sites("a map"), slice(None, None, step)).absolute
        probed = shuffled_order(points)[:_PROBED]
        kriging = self._field.conditioned.kriging
        placed = kriging.placed(points[probed])
        shape = kriging.parameters
        correlations = correlation(cdist(placed, placed), shape["range"], shape["smoothness"])
        moments = on_map._replace(mean=on_map.mean if offset is None else on_map.mean + offset)
        of_constant = None if offsets is None else moments.errors(moments.mean.mean()).mean()
        if not self._is_given:
            moments = moments._replace(lasting=(1 + _DOUBT * untested) * on_map.lasting)
        maps = []
        for model, predicted in zip(models, predictions, strict=True):
            held = model.held_out
            losses = scorer.squared_errors(model.held_out)
            # Its folds differ from the judge only by being refitted, a cost that its map has too.
            own = self._held_out.mean if self._is_judge(model) else held.predictions
            at_rows = self._held_out.errors(own)
            where = step * probed, correlations, self._request.far
            growth = self._growth(on_map, predicted, offsets)
            found = map_estimate(losses, at_rows, on_map, predicted, *where, growth)
            inflation = 1.0 if self._is_given else float(losses.mean() / at_rows.mean())
            outlook = Outlook(*moments, self._standardised(held), inflation, design)
            variance = of_constant and of_constant * found.value / on_map.errors(predicted).mean()
            predicted = predicted if offset is None else predicted + offset
            figures = np.sqrt(found.by_place), found.value, found.error, self._field, found.df
            maps.append((Map(places, predicted, *figures, outlook, variance), found))
        return maps

    def _standardised(self, held: HeldOut) -> tuple[Array, Array, Array]:
        """The held-out rows' centres, scales and response, on the scale of the formula."""
        inputs = self._inputs
        centres = centre(self._held_out, held.predictions)
        observed = inputs.with_offset(inputs.response)
        scales = scale(self._held_out, centres)
        centres += (observed - inputs.response)[held.rows]
        kept = centres.argsort()[:: len(centres) // MOST_CHECKED + 1]
        return centres[kept], scales[kept], observed[held.rows][kept]

    def _shifted(self, on_map: Expectation, shift: float) -> Expectation:
        """Chances were kriged at the survey's mean offset, and the map may have another."""
        family = self._family
        chances = family.mean(family.link(on_map.mean) + shift)
        factors = family.variance(chances) / family.variance(on_map.mean)
        return on_map.scaled(factors)._replace(mean=chances)

    def _growth(
        self, on_map: Expectation, predicted: Array, offsets: Array | None
    ) -> tuple[float, float]:
        """Counting noise grows with the effort, and the rest of the error with its square."""
        if offsets is None or self._family.output != "rate":
            return 1.0, 1.0
        effort = np.exp(offsets)
        errors = on_map.errors(predicted).mean()
        linear, squared = (np.mean(effort**k) / np.mean(self._effort**k) for k in (1, 2))
        counting = np.mean(on_map.nugget / self._field.excess(effort))
        return errors / (counting / linear + (errors - counting) / squared), max(linear, squared)

    def _is_judge(self, model: MappedModel) -> bool:
        fit = model.fitted.estimator
        trend = self._field.conditioned.kriging.trend
        is_same = isinstance(fit, FieldFit) and fit.conditioned.kriging.trend is trend
        return is_same and self._field.trust == 1

    def _at_places(
        self, models: list[MappedModel]
    ) -> tuple[Expectation, Array, Array, Array | None, Array]:
        """Kriging and its untested share, each model's predictions, any offsets, and the design."""
        count = len(self._request.places.extrapolated)
        width = self._field.conditioned.design.shape[1]
        on_map = np.empty((3, count))
        predictions = np.empty((len(models), count))
        untested = np.empty(count)
        offset = np.empty(count) if self._has_offset else None
        step = count * width // _MOST_KEPT + 1
        start = 0
        kept = []
        for designs in self._request.designs():
            there = joined(designs)
            part = slice(start, start + len(there.matrix))
            kriged = self._field.kriged(there)
            on_map[:, part] = self._field.expectation(there, kriged)
            untested[part] = 1 - self._tested / (kriged.of_field + kriged.of_trend + 1e-300)
            for model, row in zip(models, predictions, strict=True):
                is_known = self._is_judge(model) and model.fitted.output == "mean"
                row[part] = kriged.mean if is_known else _predicted(model, designs[model.formula])
            if offset is not None:
                offset[part] = there.offset
            kept.append(there.matrix[-start % step :: step].copy())
            start = part.stop
        return Expectation(*on_map), untested.clip(min=0), predictions, offset, np.concatenate(kept)


def _predicted(model: MappedModel, design: Design) -> Array:
    try:
        with stage("", "", False):
            return model.fitted.predict(design)
    except Exception as error:
        raise ValueError(
            f"Model {model.name!r} failed on predict_at: {error}. Check that its columns are "
            "like those of data."
        ) from error
