"""A sample as the search sees it: ordered, thinned and in its own units."""

from collections.abc import Sequence
from dataclasses import field, replace

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import LEAST_NUGGET, Parameters, declared
from spatialcp._covariance.solver import Solver
from spatialcp._covariance.space import Space
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.sample import Sample
from spatialcp._fitting.trend import Trend, TrendTerm, prepare
from spatialcp._geometry import canonical_order, extent, informative_subset, neighbour_distances
from spatialcp._storage import stored_record
from spatialcp._typing import Array

MOST_FIT_ROWS = 12_000  # which determine the parameters to a few per cent
_FEWEST_RESIDUAL_DF = 5  # one more than the Matérn has parameters
_CLOSE_SITES = 0.1  # the quantile of their spacings that enough pairs have to fit a range to


@stored_record("fit options")
class Options:
    """`trend` is "auto", "linear" or "none"; `fixed` values are in the data's units.

    A `direction` or `drivers` are fitted "never", "always", or "if shown" by the data.
    """

    trend: str
    dense: bool
    fixed: Parameters = field(default_factory=dict)
    direction: str = "never"
    drivers: str = "never"
    third_range: bool = False
    precise: bool = True  # whether plain REML is solved to many digits


class Problem:
    """`sample` is the part of `whole` that is fitted, at the positions `kept`."""

    def __init__(self, whole: Sample, options: Options) -> None:
        self.whole = whole
        self.options = options
        self.kept = canonical_order(whole.layout.separated, whole.values)
        if not options.dense:
            ordered = whole.layout.separated[self.kept]
            self.kept = self.kept[informative_subset(ordered, MOST_FIT_ROWS)]
        self.sample = whole.subset(self.kept)
        layout = self.sample.layout
        self._units = {"": 1.0}
        self.has_third = options.third_range and layout.third_unit is not None
        if self.has_third and layout.third_unit is not None:
            self._units["third"] = layout.third_unit * float(np.ptp(layout.points[:, -1]))
            self.has_third = bool(self._units["third"] and np.ptp(layout.horizontal, axis=0).any())
        in_one_unit = layout.points @ layout.stretch({"range": 1})
        sites = layout.horizontal if self.has_third else in_one_unit
        self._centre = layout.points.mean(axis=0)
        self._units["length"] = extent(sites)
        self._units.setdefault("third", self._units["length"])
        if not self._units["length"]:
            raise ValueError(
                "coords puts every row that the covariance is fitted to at one place, "
                "so no range can be estimated. Check the coordinates, or give cov=."
            )
        self.features, self._recipe = prepare(self.sample.design, sites, options.trend == "auto")
        self.unit, self.response = self._standardised_response()
        self._units["variance"] = self.unit**2
        self.layout = self.standardised(layout)
        # Below the sites' spacing a field cannot be told from the nugget.
        spacing = np.quantile(neighbour_distances(sites), _CLOSE_SITES) / self._units["length"]
        self.shortest = max(float(spacing) / 2, 1e-7)
        self.fixed = {name: value / self.unit_of(name) for name, value in options.fixed.items()}
        for name in self.fixed.keys() & {"sill", "nugget"}:
            self.fixed[name] = max(self.fixed[name], declared(name).lower)

    def unit_of(self, name: str) -> float:
        return self._units[declared(name).measured_in]

    def standardised(self, layout: Layout) -> Layout:
        length = self._units["length"]
        third_unit = layout.third_unit
        if self.has_third and third_unit is not None:
            third_unit *= length / self._units["third"]
        points = (layout.points - self._centre) / length
        shape = layout.nugget_shape
        return replace(
            layout,
            points=points,
            nugget_shape=np.maximum(shape, LEAST_NUGGET),
            third_unit=third_unit,
        )

    def _standardised_response(self) -> tuple[float, Array]:
        values = self.sample.values
        fixed = self.features.fixed
        n, p = fixed.shape
        if n - p < _FEWEST_RESIDUAL_DF:
            raise ValueError(
                f"trend={self.options.trend!r} has {p} columns for {n} rows, which leaves "
                "too few to fit a covariance. Use trend='auto' or fewer terms, add rows, "
                "or give cov=."
            )
        residuals = values - fixed @ (fixed.T @ values)
        unit = float(np.sqrt(residuals @ residuals / (n - p)))
        if unit <= 1e-13 * np.abs(values).max():
            raise ValueError(
                "The formula's terms reproduce the response exactly, so there is no "
                "noise to fit a covariance to. Remove the term that holds the response."
            )
        return unit, residuals / unit

    def space(self, parameters: Parameters) -> Space:
        """Of those of `parameters` that are not fixed."""
        members = {name: declared(name) for name in parameters if name not in self.fixed}
        if "range" in members:
            members["range"] = replace(members["range"], lower=self.shortest)
        if self.options.trend == "linear":  # plain REML has no priors
            return Space(replace(member, precisions=(0, 0)) for member in members.values())
        return Space(members.values())

    def equation(self, solver: Solver, terms: Sequence[TrendTerm]) -> Equation:
        blocks = {term.name: self.features.basis(term) for term in terms}
        return Equation(solver, self.response, self.features.fixed).with_blocks(blocks)

    def trend(self, fit: Likelihood, terms: Sequence[TrendTerm]) -> Trend:
        """In the data's units."""
        effects = self.unit * fit.effects
        fixed = self.features.fixed
        effects[: fixed.shape[1]] += fixed.T @ self.sample.values
        return Trend(self._recipe, [(term, self.features.knots(term)) for term in terms], effects)
