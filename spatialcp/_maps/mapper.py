"""Predict at the places of `predict_at`, and judge each model's map by kriging."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from spatialcp._covariance.kernel import field_correlation
from spatialcp._covariance.parameters import has_broad_scale
from spatialcp._families.base import Family
from spatialcp._formula.design import Design, joined
from spatialcp._geometry import shuffled_order
from spatialcp._inputs.inputs import Inputs
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.fitted import FittedModel
from spatialcp._maps.error import (
    HeldOutErrors,
    MapEstimate,
    Probes,
    map_estimate,
)
from spatialcp._maps.judge import Judge
from spatialcp._maps.kriged_map import KrigedMap
from spatialcp._maps.map import Map
from spatialcp._maps.places import MOST_CHECKED
from spatialcp._maps.request import MapRequest
from spatialcp._predictive.growth import Growth
from spatialcp._predictive.outlook import Outlook, centre, sd_about
from spatialcp._progress import stage
from spatialcp._scoring import HeldOut, Scorer
from spatialcp._typing import Array

_PROBED = 400  # places, whose 80,000 pairs give the field's mean correlation over the map
# Added to the kriging variance beyond what held-out rows have, which no fold has tested. Surveys in
# a few clusters understate it, unless their covariance has a broad scale.
_DOUBT = 0.75
_MOST_KEPT = 10_000_000  # values of the places' design; beyond that, neighbours share a row


class MappedModel(NamedTuple):
    """`formula` is a position among the call's, and `held_out` is from random folds."""

    name: str
    formula: int
    fitted: FittedModel
    held_out: HeldOut


class _AtPlaces(NamedTuple):
    kriged: Expectation
    untested: Array  # the share of kriging's variance beyond what held-out rows have
    predictions: Array  # a row for each model
    offsets: Array | None
    design: Array  # evenly spaced rows of the places' own


@dataclass(frozen=True)
class Mapper:
    """Kriges once for all the models of a call."""

    request: MapRequest
    inputs: Inputs
    family: Family
    judge: Judge

    def maps(
        self, models: list[MappedModel], scorer: Scorer, progress: bool | str
    ) -> list[tuple[Map, MapEstimate]]:
        with stage("Mapping", " places", progress, len(self.request.places.extrapolated)):
            there = self._at_places(models)
        if there.offsets is not None:
            kriged = self.family.at_offsets(there.kriged, there.offsets, self._surveyed_effort)
            there = there._replace(kriged=kriged)
        for_intervals = self._for_intervals(there)
        probes = self._probes()
        response = self.inputs.with_offset(self.inputs.response)
        maps: list[tuple[Map, MapEstimate]] = []
        for model, predicted in zip(models, there.predictions, strict=True):
            held_out = self._held_out_errors(model, scorer)
            growth = self._growth(there, predicted)
            estimate = map_estimate(
                held_out, there.kriged, predicted, probes, self.request.far, growth
            )
            found = KrigedMap(
                places=self.request.places,
                predicted=self._with_offsets(predicted, there),
                rmse=np.sqrt(estimate.by_place),
                mse=estimate.value,
                se=estimate.error,
                df=estimate.df,
                variance=self._variance_on_map(there, estimate),
                family=self.family.name,
                scales=self.family.scales(self.inputs.formulas[model.formula], response),
                outlook=self._outlook(for_intervals, model.held_out, held_out),
                rows=self.judge.field.conditioned,
                design=there.design,
            )
            maps.append((found, estimate))
        return maps

    @cached_property
    def _surveyed_effort(self) -> Array:
        return joined(self.inputs.designs).effort[self.inputs.train]

    def _with_offsets(self, values: Array, there: _AtPlaces) -> Array:
        """On the scale of the formula's response."""
        added = self.family.added_offset(there.offsets)
        return values if added is None else values + added

    def _at_places(self, models: list[MappedModel]) -> _AtPlaces:
        field = self.judge.field
        count = len(self.request.places.extrapolated)
        has_offset = (
            joined(self.inputs.designs).offset is not None or self.inputs.offset is not None
        )
        on_map = np.empty((3, count))
        predictions = np.empty((len(models), count))
        untested = np.empty(count)
        offsets = np.empty(count) if has_offset else None
        step = count * field.conditioned.design.shape[1] // _MOST_KEPT + 1
        start = 0
        kept = []
        for designs in self.request.designs():
            there = joined(designs)
            part = slice(start, start + len(there.matrix))
            kriged = field.kriged(there)
            on_map[:, part] = field.expectation(there, kriged)
            variances = kriged.of_field + kriged.of_trend
            untested[part] = 1 - self.judge.tested_variance / (variances + 1e-300)
            for model, row in zip(models, predictions, strict=True):
                is_known = self.judge.is_model(model.fitted) and model.fitted.output == "mean"
                row[part] = kriged.mean if is_known else _predicted(model, designs[model.formula])
            if offsets is not None:
                offsets[part] = there.offset
            kept.append(there.matrix[-start % step :: step].copy())
            start = part.stop
        return _AtPlaces(
            kriged=Expectation(*on_map),
            untested=untested.clip(min=0),
            predictions=predictions,
            offsets=offsets,
            design=np.concatenate(kept),
        )

    def _for_intervals(self, there: _AtPlaces) -> Expectation:
        kriged = there.kriged._replace(mean=self._with_offsets(there.kriged.mean, there))
        parameters = self.judge.field.conditioned.kriging.parameters
        if self.judge.is_given or has_broad_scale(parameters):
            return kriged
        return kriged._replace(lasting=(1 + _DOUBT * there.untested) * kriged.lasting)

    def _probes(self) -> Probes:
        places = self.request.places
        step = len(places.extrapolated) // MOST_CHECKED + 1
        points = places.sites(self.inputs.needed_sites("a map"), slice(None, None, step)).absolute
        chosen = shuffled_order(points)[:_PROBED]
        kriging = self.judge.field.conditioned.kriging
        placed = kriging.placed(points[chosen])
        correlations = field_correlation(cdist(placed, placed), kriging.parameters)
        return Probes(positions=step * chosen, correlations=correlations)

    def _held_out_errors(self, model: MappedModel, scorer: Scorer) -> HeldOutErrors:
        kriged = self.judge.held_out
        # Its folds differ from the judge only by being refitted, a cost that its map has too.
        own = kriged.mean if self.judge.is_model(model.fitted) else model.held_out.predictions
        return HeldOutErrors(
            seen=scorer.squared_errors(model.held_out), expected=kriged.errors(own)
        )

    def _growth(self, there: _AtPlaces, predicted: Array) -> Growth:
        if there.offsets is None:
            return Growth()
        with np.errstate(over="ignore", invalid="ignore"):  # an offset that is added may be huge
            effort = np.exp(there.offsets)
            counting = (there.kriged.nugget / self.judge.field.dispersion_at(effort)).mean()
        error = there.kriged.errors(predicted).mean()
        return self.family.error_growth(error, counting, effort, self._surveyed_effort)

    def _variance_on_map(self, there: _AtPlaces, estimate: MapEstimate) -> float | None:
        """Of the response, if an offset sets the map apart from the survey."""
        if there.offsets is None:
            return None
        kriged = there.kriged._replace(mean=self._with_offsets(there.kriged.mean, there))
        of_constant = kriged.errors(kriged.mean.mean()).mean()
        of_model = there.kriged.errors(estimate.predictions).mean()
        return float(of_constant * estimate.value / of_model)

    def _outlook(self, kriged: Expectation, held: HeldOut, errors: HeldOutErrors) -> Outlook:
        """Its held-out rows are on the scale of the formula."""
        observed = self.inputs.with_offset(self.inputs.response)
        centres = centre(self.judge.held_out, held.predictions)
        sds = sd_about(self.judge.held_out, centres)
        centres += (observed - self.inputs.response)[held.rows]
        kept = centres.argsort()[:: len(centres) // MOST_CHECKED + 1]
        inflation = 1.0 if self.judge.is_given else errors.seen.mean() / errors.expected.mean()
        return Outlook(
            mean=kriged.mean,
            lasting=kriged.lasting,
            nugget=kriged.nugget,
            held_out_centres=centres[kept],
            held_out_sds=sds[kept],
            held_out_response=observed[held.rows][kept],
            inflation=float(inflation),
        )


def _predicted(model: MappedModel, design: Design) -> Array:
    try:
        with stage("", "", False):
            return model.fitted.predict(design)
    except Exception as error:
        raise ValueError(
            f"Model {model.name!r} failed on predict_at: {error}. Check that its columns are "
            "like those of data."
        ) from error
