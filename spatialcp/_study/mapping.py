"""Predict at the places of `predict_at`, and estimate how wrong that map is."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialcp._covariance.kernel import correlation
from spatialcp._estimators.maps import Expectation, MapEstimate, map_estimate, tempered
from spatialcp._fitting.kriging import Conditioned, Moments
from spatialcp._geometry import neighbour_distances, shuffled_order
from spatialcp._inputs.formula import Design, joined
from spatialcp._inputs.gather import Inputs
from spatialcp._inputs.places import Places, absolute, near_places
from spatialcp._models.kriging import KrigingFit
from spatialcp._models.learner import Fitted
from spatialcp._noise.discrete import DiscreteNoise
from spatialcp._noise.fresh import Noise
from spatialcp._notices import Notices, listed
from spatialcp._progress import expect, stage
from spatialcp._results.findings import Map, MapPlaces
from spatialcp._study.assessment import Assessment
from spatialcp._typing import Array
from spatialcp.cv._schemes import Fold

_PROBED = 400
_FAR = 3  # times the gap that nine sites in ten have to their nearest
_MUCH_FAR, _MUCH_OUTSIDE = 0.25, 0.1


@dataclass(frozen=True)
class MapRequest:
    """The places that have every column, with a design for each formula."""

    places: Places
    complete: Array
    designs: list[Design]

    @classmethod
    def read(cls, inputs: Inputs) -> Self | str:
        """The request, or why there can be none."""
        if inputs.predict_at is None or inputs.sites is None:
            return "predict_at=None" if inputs.sites else "coords=None"
        needed = [name for formula in inputs.formulas for name in formula.term_columns]
        features = [name for name in needed if str(name) not in inputs.sites.names]
        given = list(map(str, getattr(inputs.predict_at, "columns", [])))
        are_units = bool(features) and all(str(name) in given for name in features)
        kinds = np.atleast_1d(getattr(inputs.predict_at, "geom_type", []))
        places = near_places(
            inputs.predict_at, inputs.sites, are_units and "MultiPoint" not in kinds
        )
        needed += inputs.sites.names[2:]
        if missing := [name for name in dict.fromkeys(needed) if places.table.find(name) is None]:
            return f"predict_at lacks {listed(missing, 6)}"
        try:
            found = [formula.design_for(places.table, True) for formula in inputs.formulas]
        except ValueError as error:
            return f"predict_at cannot be predicted ({str(error).rstrip('.')})"
        points = absolute(places, inputs.sites)
        complete = np.logical_and.reduce([rows for rows, _ in found]) & ~np.isnan(points).any(
            axis=1
        )
        if not complete.any():
            return "every row of predict_at has missing values or unsampled levels"
        designs = [
            replace(d if complete.all() else d.subset(complete[rows]), points=points[complete])
            for rows, d in found
        ]
        return cls(places, complete, designs)


class Mapper:
    """Kriges once for all the models: at the places, and at each fold's held-out rows."""

    def __init__(
        self,
        request: MapRequest,
        inputs: Inputs,
        noise: Noise,
        folds: list[Fold],
        progress: bool | str,
    ) -> None:
        self._request, self._inputs, self._progress = request, inputs, progress
        design, there = joined(inputs.designs), joined(request.designs)
        assert noise.fit_under is not None
        fit = noise.fit_under(design)
        kriging, values, points = fit.kriging(), fit.problem.whole.values, design.needed_points()
        nuggets = fit.whole_layout.nuggets(kriging.parameters)

        def kriged(rows: Array, at: Design) -> Moments:
            conditioned = Conditioned(
                kriging, design.matrix[rows], points[rows], nuggets[rows], values[rows]
            )
            return conditioned.moments(at.matrix, at.needed_points())

        def expected(moments: Moments, at: Design, own_nuggets: Array | None = None) -> Expectation:
            means, lasting = tempered(moments, values[inputs.train])
            if isinstance(noise, DiscreteNoise):
                return Expectation(*noise.new_measurement(means, lasting, at.effort))
            if own_nuggets is None:
                own_nuggets = kriging.nuggets_at(at.columns, means)
            return Expectation(means, lasting, own_nuggets)

        self._tested = np.concatenate([fold.test for fold in folds])
        parts = []
        for fold in folds:
            at = design.subset(fold.test)
            parts.append(expected(kriged(fold.train, at), at, nuggets[fold.test]))
        self._held_out = Expectation(*map(np.concatenate, zip(*parts, strict=True)))
        with stage("Kriging the map", " places", progress):
            expect(len(there.matrix))
            on_map = kriged(inputs.train, there)
        self._on_map, self._kriged = expected(on_map, there), (kriging.trend, on_map.mean)
        step = len(there.matrix) // 20_000 + 1
        self._probed = step * shuffled_order(there.needed_points()[::step])[:_PROBED]
        placed, shape = kriging.placed(there.needed_points()[self._probed]), kriging.parameters
        self._correlations = correlation(cdist(placed, placed), shape["range"], shape["smoothness"])
        places = request.places
        self.places = MapPlaces(
            places.table.index,
            request.complete,
            places.sites.values[:, :2],
            None if places.geometry is None else places.geometry.to_frame(),
        )

    def estimate(
        self, assessment: Assessment, formula: int, scheme: str
    ) -> tuple[Map, MapEstimate]:
        design = self._request.designs[formula]
        with stage("Predicting the map", " places", self._progress):
            expect(len(design.matrix))
            try:
                predictions = self._predictions(assessment.fitted, design)
            except Exception as error:
                raise ValueError(
                    f"Model {assessment.learner.name!r} failed on predict_at: {error}. Check "
                    "that its columns are like those of data."
                ) from error
        held_out = assessment.held_out[scheme]
        losses = self._inputs.misses(held_out, self._tested) ** 2
        found = map_estimate(
            losses,
            self._held_out.errors(held_out),
            self._on_map,
            predictions,
            self._probed,
            self._correlations,
        )
        if self._inputs.shift is not None:
            predictions = predictions + design.offset
        rmse = np.sqrt(found.by_place)
        return Map(self.places, predictions, rmse, found.value, found.error), found

    def _predictions(self, fitted: Fitted, design: Design) -> Array:
        """If the model is the kriging that judges it, the places need not be kriged twice."""
        (trend, means), estimator = self._kriged, fitted.estimator
        is_kriging = isinstance(estimator, KrigingFit) and fitted.output == "mean"
        is_same = is_kriging and estimator.conditioned.kriging.trend is trend
        return means if is_same else fitted.predict(design)

    def warn(self, notices: Notices) -> None:
        request, inputs = self._request, self._inputs
        assert inputs.sites is not None
        if not request.complete.all():
            notices.warn(
                f"{(~request.complete).sum():,} of {len(request.complete):,} places of predict_at "
                "have missing values, or levels that were never sampled, and are left out of the "
                "map. Fill them in, or merge those levels with others, to map them."
            )
        sites, step = inputs.sites.horizontal[inputs.train], len(request.complete) // 20_000 + 1
        usual = np.quantile(neighbour_distances(sites), 0.9)
        places = request.places.sites.horizontal[request.complete][::step]
        far = np.mean(KDTree(sites).query(places)[0] > _FAR * usual)
        if far > _MUCH_FAR:
            notices.warn(
                f"{far:.0%} of the map lies beyond the sampled area, over {_FAR * usual:.3g} from "
                "any site. The covariance knows little there, and the map's error is more often "
                "too low than too high. Sample there, or map a smaller area."
            )
        seen, there = joined(inputs.designs).matrix[inputs.train], joined(request.designs)
        margin = 0.02 * np.ptp(seen, axis=0)
        outside = (there.matrix[::step] < seen.min(axis=0) - margin) | (
            there.matrix[::step] > seen.max(axis=0) + margin
        )
        if outside.any(axis=1).mean() > _MUCH_OUTSIDE + 2 * seen.shape[1] / len(seen):
            worst = pd.Series(outside.sum(axis=0), there.names).sort_values(ascending=False)
            notices.warn(
                f"{outside.any(axis=1).mean():.0%} of the map lies beyond the range of the "
                f"features that was sampled ({listed(worst.index[worst > 0])}). Models extrapolate "
                "there, and the map's error may be too low. Leave those places out, or sample them."
            )
