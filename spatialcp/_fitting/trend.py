"""The trend under a covariance fit: linear terms, and smooths of a few features each.

A smooth is a Gaussian kernel in a low-rank basis, with a variance of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialcp._covariance.standardiser import Standardiser
from spatialcp._linalg.least_squares import independent_columns, orthonormal
from spatialcp._storage import stored, stored_record
from spatialcp._typing import Array

LINEAR = 0.0
_RANKS = (30, 70, 90)  # of a smooth of one, two, or more features
_CHUNK = 5_000  # rows whose basis fits in cache
_IS_COORDINATE = 0.995  # R² on the axes; a smooth of those could not be told from the field
_LEAST_EXPONENT = -40  # subnormal numbers would slow the products


@stored("trend term")
class TrendTerm(NamedTuple):
    """A smooth of `features` with a length scale in standard deviations, or LINEAR."""

    features: tuple[int, ...]
    length_scale: float

    @property
    def name(self) -> str:
        """Of its variance."""
        return f"trend in {self.features} {self.length_scale:.6g}"


class Features(NamedTuple):
    """A design, prepared for the trend.

    `fixed` is a basis of the unpenalised part. `linear` holds the standardised columns
    that were too many to leave unpenalised, and `warped` those that smooths may use.
    """

    fixed: Array
    linear: Array
    warped: Array

    def subset(self, rows: Array) -> "Features":
        return Features(orthonormal(self.fixed[rows]), self.linear[rows], self.warped[rows])

    def basis(self, term: TrendTerm) -> Array:
        if term.length_scale == LINEAR:
            return self.linear[:, term.features] / np.sqrt(len(term.features))
        return self._smooth(term)[0]

    def _smooth(self, term: TrendTerm) -> tuple[Array, list[int]]:
        points = self.warped[:, term.features] / term.length_scale
        return _kernel_basis(points, _RANKS[min(len(term.features), 3) - 1])

    def knots(self, term: TrendTerm) -> tuple[Array, Array] | None:
        """A smooth's pivots, and its basis there, from which it extends to other rows."""
        if term.length_scale == LINEAR:
            return None
        basis, pivots = self._smooth(term)
        return self.warped[pivots][:, term.features] / term.length_scale, basis[pivots]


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
        fixed = ones if self.is_penalised else np.hstack([ones, columns])
        if self.triangle is not None and self.triangle.size:
            fixed = linalg.solve_triangular(self.triangle, fixed.T, trans="T").T
        warped = self.standardiser(columns[:, self.smoothed]) if self.standardiser else nothing
        return Features(fixed, columns if self.is_penalised else nothing, warped)


def prepare(design: Array, sites: Array, flexible: bool) -> tuple[Features, Recipe]:
    """Features whose fixed part is orthonormal."""
    n = len(design)
    if flexible:
        used = np.flatnonzero(np.ptp(design, axis=0) > 1e-12 * np.abs(design).max(axis=0))
        centre = design.mean(axis=0)
        scale = design.std(axis=0)
        kept = independent_columns((design[:, used] - centre[used]) / scale[used])
        is_penalised = len(kept) > n / 3
        used = used if is_penalised else used[kept]
        columns = (design[:, used] - centre[used]) / scale[used]
        plane = orthonormal(sites - sites.mean(axis=0))
        smoothed = np.flatnonzero(((plane.T @ columns) ** 2).sum(axis=0) <= _IS_COORDINATE * n)
        standardiser = Standardiser.of(columns[:, smoothed])
        recipe = Recipe(used, centre[used], scale[used], True, is_penalised, smoothed, standardiser)
    else:
        used = independent_columns(design)
        recipe = Recipe(used, np.zeros(len(used)), np.ones(len(used)), False, False, used[:0])
    features = recipe.features(design)
    fixed, triangle = np.linalg.qr(features.fixed)
    return features._replace(fixed=fixed), replace(recipe, triangle=triangle)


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
                continue
            points = features.warped[:, term.features] / term.length_scale
            pivots, triangle = knots
            exponents = pivots @ points.T
            exponents -= (points**2).sum(axis=1) / 2
            exponents -= (pivots**2).sum(axis=1)[:, None] / 2
            np.maximum(exponents, _LEAST_EXPONENT, out=exponents)
            yield np.exp(exponents, out=exponents).T, triangle

    def basis(self, design: Array) -> Array:
        blocks = [
            raw if triangle is None else linalg.solve_triangular(triangle, raw.T, lower=True).T
            for raw, triangle in self._raw_blocks(design)
        ]
        return np.hstack(blocks)

    def __call__(self, design: Array, effects: Array | None = None) -> Array:
        effects = self.effects if effects is None else effects
        values = np.zeros(len(design))
        for start in range(0, len(design), _CHUNK):
            rest = effects
            for raw, triangle in self._raw_blocks(design[start : start + _CHUNK]):
                own, rest = np.split(rest, [raw.shape[1]])
                if triangle is not None:
                    own = linalg.solve_triangular(triangle, own, lower=True, trans="T")
                values[start : start + _CHUNK] += raw @ own
        return values


def _kernel_basis(points: Array, rank: int) -> tuple[Array, list[int]]:
    """Pivoted Cholesky factor of the Gaussian kernel matrix, and its pivots."""
    n = len(points)
    factor = np.zeros((min(rank, n), n))
    pivots = []
    half_norms = (points**2).sum(axis=1) / 2
    # Favour central rows, and earlier ones, so that rounding never breaks a tie.
    priority = (1 - 1e-6 * np.arange(n) / n) / (1 + half_norms / half_norms.mean() / 4)
    # A pivot's exponents are then one product, of the columns of `right` with its row of `left`.
    left = np.column_stack([points, -half_norms, np.ones(n)])
    right = np.vstack([points.T, np.ones(n), -half_norms])
    unexplained = np.ones(n)
    for k, column in enumerate(factor):
        pivot = int((unexplained * priority).argmax())
        if unexplained[pivot] < 1e-4:
            break
        np.exp(np.maximum(left[pivot] @ right, _LEAST_EXPONENT), out=column)
        column -= factor[:k, pivot] @ factor[:k]
        column *= unexplained[pivot] ** -0.5
        unexplained -= column**2
        pivots.append(pivot)
    return factor[: len(pivots)].T, pivots
