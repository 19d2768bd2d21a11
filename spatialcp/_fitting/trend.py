"""The trend under a covariance fit: linear terms, smooths of a few features each, and steps.

A smooth is a Gaussian kernel in a low-rank basis, with a variance of its own. The steps are
indicators of boxes, which share one variance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialcp._covariance.standardiser import Standardiser
from spatialcp._fitting.boxes import Box, indicators
from spatialcp._fitting.smooths import KernelBasis, kernel_basis, kernel_between
from spatialcp._linalg.least_squares import independent_columns, orthonormal
from spatialcp._storage import stored, stored_record
from spatialcp._typing import Array

LINEAR = 0.0  # the length scale that marks a term as linear
_RANKS = (30, 70, 90)  # of a smooth of one, two, or more features
_CHUNK = 5_000  # rows whose basis fits in cache
_IS_COORDINATE = 0.995  # R² on the axes; a smooth of those could not be told from the field


@stored("trend term")
class TrendTerm(NamedTuple):
    """A smooth of `features` with a length scale in standard deviations, or LINEAR.

    With `boxes` it is instead a step up or down at each of them.
    """

    features: tuple[int, ...]
    length_scale: float
    boxes: tuple[Box, ...] = ()

    @classmethod
    def of_steps(cls, boxes: Sequence[Box]) -> "TrendTerm":
        features = sorted({side.feature for box in boxes for side in box})
        return cls(features=tuple(features), length_scale=0.0, boxes=tuple(boxes))

    @property
    def name(self) -> str:
        """Of its variance."""
        if self.boxes:
            return "trend in steps"
        return f"trend in {self.features} {self.length_scale:.6g}"

    @property
    def is_linear(self) -> bool:
        return self.length_scale == LINEAR and not self.boxes

    @property
    def is_smooth(self) -> bool:
        return self.length_scale > 0


class Features(NamedTuple):
    """A design, sorted into the parts of the trend.

    `fixed` is a basis of the unpenalised part. `linear` holds the standardised columns
    that were too many to leave unpenalised, and `smoothable` those that smooths and steps
    may use, with their extreme values drawn in by a `Standardiser`.
    """

    fixed: Array
    linear: Array
    smoothable: Array

    def subset(self, rows: Array) -> "Features":
        return Features(
            fixed=orthonormal(self.fixed[rows]),
            linear=self.linear[rows],
            smoothable=self.smoothable[rows],
        )

    def basis(self, term: TrendTerm) -> Array:
        if term.boxes:
            return indicators(term.boxes, self.smoothable)
        if term.is_linear:
            return self.linear[:, term.features] / np.sqrt(len(term.features))
        return self._smooth(term).columns

    def points(self, term: TrendTerm) -> Array:
        """A smooth's features, in its length scale."""
        return self.smoothable[:, term.features] / term.length_scale

    def _smooth(self, term: TrendTerm) -> KernelBasis:
        rank = _RANKS[min(len(term.features), len(_RANKS)) - 1]
        return kernel_basis(self.points(term), rank)

    def knots(self, term: TrendTerm) -> tuple[Array, Array] | None:
        """A smooth's pivots, and its basis there, from which it extends to other rows."""
        if not term.is_smooth:
            return None
        columns, pivots = self._smooth(term)
        return self.smoothable[pivots][:, term.features] / term.length_scale, columns[pivots]


@stored_record("trend recipe")
class Recipe:
    """How a design became `Features`. The fixed part, times `triangle`, is its raw columns."""

    columns: Array
    centre: Array
    sd: Array
    has_ones: bool
    is_penalised: bool
    smoothed: Array
    standardiser: Standardiser | None = None
    triangle: Array | None = None

    def features(self, design: Array) -> Features:
        columns = (design[:, self.columns] - self.centre) / self.sd
        ones = np.ones((len(design), int(self.has_ones)))
        nothing = columns[:, :0]
        if self.is_penalised:
            fixed = ones
            linear = columns
        else:
            fixed = np.hstack([ones, columns])
            linear = nothing
        if self.triangle is not None and self.triangle.size:
            fixed = linalg.solve_triangular(self.triangle, fixed.T, trans="T").T
        smoothable = self.standardiser(columns[:, self.smoothed]) if self.standardiser else nothing
        return Features(fixed=fixed, linear=linear, smoothable=smoothable)


def features_and_recipe(design: Array, sites: Array, *, flexible: bool) -> tuple[Features, Recipe]:
    """Features whose fixed part is orthonormal, and how to make them for other rows."""
    recipe = _flexible_recipe(design, sites) if flexible else _linear_recipe(design)
    features = recipe.features(design)
    fixed, triangle = np.linalg.qr(features.fixed)
    return features._replace(fixed=fixed), replace(recipe, triangle=triangle)


def _linear_recipe(design: Array) -> Recipe:
    used = independent_columns(design)
    return Recipe(
        columns=used,
        centre=np.zeros(len(used)),
        sd=np.ones(len(used)),
        has_ones=False,
        is_penalised=False,
        smoothed=np.empty(0, dtype=int),
    )


def _flexible_recipe(design: Array, sites: Array) -> Recipe:
    n = len(design)
    centre = design.mean(axis=0)
    sd = design.std(axis=0)

    def standardised(positions: Array) -> Array:
        return np.asarray((design[:, positions] - centre[positions]) / sd[positions])

    varying = np.flatnonzero(np.ptp(design, axis=0) > 1e-12 * np.abs(design).max(axis=0))
    independent = varying[independent_columns(standardised(varying))]
    is_penalised = len(independent) > n / 3
    used = varying if is_penalised else independent
    columns = standardised(used)
    axes = orthonormal(sites - sites.mean(axis=0))
    squares_on_axes = ((axes.T @ columns) ** 2).sum(axis=0)
    smoothed = np.flatnonzero(squares_on_axes <= _IS_COORDINATE * n)
    return Recipe(
        columns=used,
        centre=centre[used],
        sd=sd[used],
        has_ones=True,
        is_penalised=is_penalised,
        smoothed=smoothed,
        standardiser=Standardiser.of(columns[:, smoothed]),
    )


@stored_record("trend")
class Trend:
    """A fitted trend, which can be evaluated on any rows of the design."""

    recipe: Recipe
    knots: list[tuple[TrendTerm, tuple[Array, Array] | None]]
    effects: Array

    def _raw_blocks(self, design: Array) -> Iterator[tuple[Array, Array | None]]:
        """Each block of the basis, times the transpose of a lower triangle if it comes with one."""
        features = self.recipe.features(design)
        yield features.fixed, None
        for term, knots in self.knots:
            if knots is None:
                yield features.basis(term), None
            else:
                pivots, triangle = knots
                yield kernel_between(features.points(term), pivots), triangle

    def basis(self, design: Array) -> Array:
        blocks = []
        for raw, triangle in self._raw_blocks(design):
            if triangle is None:
                blocks.append(raw)
            else:
                blocks.append(linalg.solve_triangular(triangle, raw.T, lower=True).T)
        return np.hstack(blocks)

    def __call__(self, design: Array, effects: Array | None = None) -> Array:
        effects = self.effects if effects is None else effects
        values = np.zeros(len(design))
        for start in range(0, len(design), _CHUNK):
            rows = slice(start, start + _CHUNK)
            remaining = effects
            for raw, triangle in self._raw_blocks(design[rows]):
                own, remaining = np.split(remaining, [raw.shape[1]])
                if triangle is not None:
                    own = linalg.solve_triangular(triangle, own, lower=True, trans="T")
                values[rows] += raw @ own
        return values
