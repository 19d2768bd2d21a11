"""The places of `predict_at`, and how far they lie from what was sampled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcp._geometry import neighbour_distances
from spatialcp._inputs.formula import Design, joined
from spatialcp._inputs.gather import Inputs
from spatialcp._inputs.places import Places, absolute, near_places
from spatialcp._notices import Notices, listed
from spatialcp._typing import Array

MOST_CHECKED = 20_000  # places, which give any share of the map to within 1%
# A random sample leaves next to no place this many times as far from a site as this quantile
# of the sites' own gaps.
_FAR, _USUAL_GAP = 3, 0.9
_MARGIN = 0.02  # of a feature's range, which rounding can cross
_MUCH_FAR, _MUCH_OUTSIDE = 0.25, 0.1  # shares of the map; features mislead sooner than gaps do


@dataclass(frozen=True)
class MapRequest:
    """The places that have every column, with a design for each formula."""

    places: Places
    complete: Array
    designs: list[Design]
    reach: float  # of the sampled area, from a site
    far: float  # the share of the places beyond it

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
        sites, step = inputs.sites.horizontal[inputs.train], len(complete) // MOST_CHECKED + 1
        reach = _FAR * float(np.quantile(neighbour_distances(sites), _USUAL_GAP))
        gaps = KDTree(sites).query(places.sites.horizontal[complete][::step])[0]
        return cls(places, complete, designs, reach, float(np.mean(gaps > reach)))

    def warn(self, inputs: Inputs, notices: Notices) -> None:
        if not self.complete.all():
            notices.warn(
                f"{(~self.complete).sum():,} of {len(self.complete):,} places of predict_at "
                "have missing values, or levels that were never sampled, and are left out of the "
                "map. Fill them in, or merge those levels with others, to map them."
            )
        if self.far > _MUCH_FAR:
            notices.warn(
                f"{self.far:.0%} of the map lies beyond the sampled area, over {self.reach:.3g} "
                "from any site. The covariance knows little there, and the map's error is more "
                "often too low than too high. Sample there, or map a smaller area."
            )
        step = len(self.complete) // MOST_CHECKED + 1
        seen, there = joined(inputs.designs).matrix[inputs.train], joined(self.designs)
        margin = _MARGIN * np.ptp(seen, axis=0)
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
