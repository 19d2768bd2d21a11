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
from spatialcp._fitting.trend import Trend, TrendTerm, features_and_recipe
from spatialcp._geometry import canonical_order, extent, informative_subset, neighbour_distances
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Columns

MOST_FIT_ROWS = 12_000  # which determine the parameters to a few per cent
MOST_SEARCH_ROWS = 3_000  # effects that more rows are needed to find hardly move the nugget
MOST_PROFILED_ROWS = 800  # the profile of the smoothness takes dozens of dense factorisations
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
    """`sample` is the part of `whole` that is fitted, at the positions `kept`.

    Those two are in the data's units. `layout`, `response`, `fixed` and `shortest`, the least
    range, are in the search's. `unit` is the response's, and `unit_of` gives each parameter's.
    """

    def __init__(self, whole: Sample, options: Options) -> None:
        self.whole = whole
        self.options = options
        self.kept = _fitted_rows(whole, options)
        self.sample = whole.subset(self.kept)
        layout = self.sample.layout

        third_span = _third_span(layout) if options.third_range else None
        self.has_third = bool(third_span and np.ptp(layout.horizontal, axis=0).any())
        if self.has_third:
            sites = layout.horizontal
        else:
            sites = layout.points @ layout.stretch({"range": 1})
        length = _diameter(sites)

        self.features, self._recipe = features_and_recipe(
            self.sample.design, sites, flexible=options.trend == "auto"
        )
        self.unit, self.response = self._standardised_response()
        self._centre = layout.points.mean(axis=0)
        self._units = {
            "": 1.0,
            "length": length,
            "third": third_span or length,  # a constant third coordinate has no span
            "variance": self.unit**2,
        }
        self.layout = self.standardised(layout)

        # Below the sites' spacing a field cannot be told from the nugget.
        spacing = np.quantile(neighbour_distances(sites), _CLOSE_SITES) / length
        self.shortest = max(float(spacing) / 2, 1e-7)
        self.fixed = {name: value / self.unit_of(name) for name, value in options.fixed.items()}
        for name in self.fixed.keys() & {"sill", "nugget"}:
            self.fixed[name] = max(self.fixed[name], declared(name).lower)

    @property
    def can_be_profiled(self) -> bool:
        return len(self.sample) <= MOST_PROFILED_ROWS

    @property
    def searches_exactly(self) -> bool:
        """The search for a trend takes dozens of factorisations, and only its choices are kept."""
        return self.options.dense and (self.options.trend != "auto" or self.can_be_profiled)

    @property
    def searches_all_rows(self) -> bool:
        return len(self.sample) <= MOST_SEARCH_ROWS

    def search_rows(self) -> Array:
        """The positions in `sample` on which the structure is chosen."""
        return informative_subset(self.layout.separated, MOST_SEARCH_ROWS)

    def on_sample(self, columns: Columns) -> Columns:
        """Columns of the data, on the rows that are fitted."""
        return {name: values[self.sample.rows] for name, values in columns.items()}

    def unit_of(self, name: str) -> float:
        return self._units[declared(name).measured_in]

    def search_units(self, names: Sequence[str]) -> Array:
        """What takes a step in each parameter to the data's units. A logarithm's needs nothing."""
        return np.array([1.0 if declared(name).logged else self.unit_of(name) for name in names])

    def standardised(self, layout: Layout) -> Layout:
        length = self._units["length"]
        third_unit = layout.third_unit
        if self.has_third and third_unit is not None:
            third_unit *= length / self._units["third"]
        return replace(
            layout,
            points=(layout.points - self._centre) / length,
            nugget_shape=np.maximum(layout.nugget_shape, LEAST_NUGGET),
            third_unit=third_unit,
        )

    def _standardised_response(self) -> tuple[float, Array]:
        """The standard deviation about the unpenalised trend, and the residuals over it."""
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
        for name in members.keys() & {"range", "broad_range"}:
            members[name] = replace(members[name], lower=self.shortest)
        if self.options.trend == "linear":  # plain REML has no priors
            return Space(member.without_prior() for member in members.values())
        return Space(members.values())

    def equation(self, solver: Solver, terms: Sequence[TrendTerm]) -> Equation:
        blocks = {term.name: self.features.basis(term) for term in terms}
        return Equation(solver, self.response, self.features.fixed).with_blocks(blocks)

    def trend(self, likelihood: Likelihood, terms: Sequence[TrendTerm]) -> Trend:
        """In the data's units."""
        effects = self.unit * likelihood.effects
        fixed = self.features.fixed
        effects[: fixed.shape[1]] += fixed.T @ self.sample.values
        knots = [(term, self.features.knots(term)) for term in terms]
        return Trend(recipe=self._recipe, knots=knots, effects=effects)


def _fitted_rows(whole: Sample, options: Options) -> Array:
    points = whole.layout.separated
    order = canonical_order(points, whole.values)
    if options.dense:
        return order
    return np.asarray(order[informative_subset(points[order], MOST_FIT_ROWS)])


def _third_span(layout: Layout) -> float | None:
    if layout.third_unit is None:
        return None
    return layout.third_unit * float(np.ptp(layout.points[:, -1]))


def _diameter(sites: Array) -> float:
    diameter = extent(sites)
    if not diameter:
        raise ValueError(
            "coords puts every row that the covariance is fitted to at one place, "
            "so no range can be estimated. Check the coordinates, or give cov=."
        )
    return diameter
