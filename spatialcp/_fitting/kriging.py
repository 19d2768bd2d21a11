"""Predict a new measurement anywhere from a fitted trend and Matérn: universal kriging.

With few rows it is exact. With many, the trend comes from a subset, and the field at
each place from its nearest rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialcp._covariance.drivers import LEVEL, Driver
from spatialcp._covariance.kernel import LagTable, field_covariance
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import LEAST_NUGGET, Parameters
from spatialcp._fitting.problem import MOST_FIT_ROWS, solver_of
from spatialcp._fitting.trend import Trend
from spatialcp._geometry import informative_subset
from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.operators import Factorised
from spatialcp._progress import advance, stage
from spatialcp._storage import stored
from spatialcp._typing import Array, Columns, Matrix

_NEAREST = 32  # rows that krige a place; they screen off the rest
_FAINT = 1e-9  # a precision that is felt only where the rows say nothing
_CHUNK = 1_000_000  # covariances between places and rows, or among neighbours, held at once
_MOST_TABULATED = 4_000  # rows whose covariances are all kept


@stored("kriging")
@dataclass(frozen=True)
class Kriging:
    """What kriging needs beside the rows, in the data's units.

    `variances` are the priors of the trend's effects, infinite for the fixed ones. Points
    are a site's `absolute` ones; less `centre` and times `stretch`, they are isotropic.
    """

    trend: Trend
    variances: Array
    parameters: Parameters
    centre: Array
    stretch: Array
    drivers: tuple[Driver, ...]
    dense: bool

    def placed(self, points: Array) -> Array:
        return np.asarray((points - self.centre) @ self.stretch)

    def covariances(self, distances: Array) -> Array:
        lags = LagTable(distances)
        return lags.interpolate(
            field_covariance(lags.nodes, self.parameters), self.parameters["sill"]
        )

    def nuggets_at(self, columns: Columns, levels: Array) -> Array:
        """A driver that `columns` lacks is taken at its mean."""
        columns, exponent = columns | {LEVEL: levels}, np.zeros(len(levels))
        for driver in self.drivers:
            slope = self.parameters[driver.name]
            exponent += (
                slope * driver(columns[driver.column]) if driver.column in columns else slope**2 / 2
            )
        return np.asarray(self.parameters["nugget"] * np.exp(exponent))


class Moments(NamedTuple):
    """A kriging mean, and the variances of the field and the trend's effects about it."""

    mean: Array
    of_field: Array
    of_trend: Array


class Expectation(NamedTuple):
    """Kriging at some places. `lasting` is the part of the variance that is not nugget."""

    mean: Array
    lasting: Array
    nugget: Array

    def errors(self, predictions: Array) -> Array:
        return np.asarray((self.mean - predictions) ** 2 + self.lasting + self.nugget)

    def scaled(self, factors: Array) -> "Expectation":
        return Expectation(self.mean, factors * self.lasting, factors * self.nugget)


class _System(NamedTuple):
    """The trend's effects are ``to_effects.T @ values[rows]``, with covariance root @ root.T."""

    covariance: Factorised
    rows: Array
    to_effects: Array
    root: Array


@stored("kriged rows")
@dataclass(frozen=True)
class Conditioned:
    """Kriging from some rows. Predictions are of the lasting part, free of the nugget."""

    kriging: Kriging
    design: Array
    points: Array
    nuggets: Array
    values: Array

    def subset(self, rows: Array) -> "Conditioned":
        by_row = self.design, self.points, self.nuggets, self.values
        return Conditioned(self.kriging, *(values[rows] for values in by_row))

    @cached_property
    def _placed(self) -> Array:
        return self.kriging.placed(self.points)

    @cached_property
    def _nuggets(self) -> Array:
        return np.maximum(
            self.nuggets, LEAST_NUGGET * (self.kriging.parameters["sill"] + self.nuggets.mean())
        )

    @cached_property
    def _system(self) -> _System:
        kriging, rows = self.kriging, np.arange(len(self.values))
        if not kriging.dense:
            rows = informative_subset(self._placed, MOST_FIT_ROWS)
        layout = Layout(self._placed[rows], self._nuggets[rows])
        parameters = kriging.parameters | {"nugget": 1.0}
        solver = solver_of(layout, kriging.dense, parameters)
        covariance = solver.at(parameters)
        whitened = covariance.whiten(kriging.trend.basis(self.design[rows]))
        # A level that these rows lack leaves a direction undetermined. A faint prior, on all
        # but the constant that comes first, predicts such a row as the others' mean.
        faint = np.full(
            len(kriging.variances), _FAINT / (parameters["sill"] + self._nuggets.mean())
        )
        faint[:1] = 0
        precision = whitened.T @ whitened + np.diag(np.maximum(1 / kriging.variances, faint))
        scales = np.sqrt(precision.diagonal()) + 1e-300
        sizes, axes = np.linalg.eigh(precision / np.outer(scales, scales))
        kept = sizes > 1e-14 * sizes.max(initial=0)
        root = axes[:, kept] / np.sqrt(sizes[kept]) / scales[:, None]
        return _System(
            covariance, rows, covariance.whiten_transposed(whitened @ root @ root.T), root
        )

    @cached_property
    def _effects(self) -> Array:
        return np.asarray(self._system.to_effects.T @ self.values[self._system.rows])

    def trend(self, design: Array) -> Array:
        return self.kriging.trend(design, self._effects)

    @cached_property
    def _residuals(self) -> Array:
        return np.asarray(self.values - self.trend(self.design))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._placed)

    @cached_property
    def _table(self) -> Array:
        return self.kriging.covariances(cdist(self._placed, self._placed))

    def _weights(self, placed: Array) -> tuple[Matrix, Array]:
        """Simple kriging's weights, a row for each place, and the variance that they explain."""
        kriging, n = self.kriging, len(self.values)
        if not kriging.parameters["sill"]:
            return sparse.csr_array((len(placed), n)), np.zeros(len(placed))
        if kriging.dense:
            half = self._system.covariance.whiten(kriging.covariances(cdist(self._placed, placed)))
            return self._system.covariance.whiten_transposed(half).T, (half**2).sum(axis=0)
        count = min(_NEAREST, n)
        distances, near = (
            np.reshape(found, (-1, count)) for found in self._tree.query(placed, count)
        )
        # Close places have the same neighbours, in any order.
        order = near.argsort(axis=1)
        near = np.take_along_axis(near, order, 1)
        towards = kriging.covariances(np.take_along_axis(distances, order, 1))
        if n <= _MOST_TABULATED:
            among = self._table.take(near[:, :, None] * n + near[:, None])
        else:
            squared = sum(
                (x[:, :, None] - x[:, None]) ** 2 for x in np.moveaxis(self._placed[near], -1, 0)
            )
            among = kriging.covariances(np.sqrt(squared))
        among[:, np.arange(count), np.arange(count)] += self._nuggets[near]
        weights = np.linalg.solve(among, towards[..., None])[..., 0]
        starts = np.arange(0, weights.size + 1, count)
        matrix = sparse.csr_array((weights.ravel(), near.ravel(), starts), (len(placed), n))
        return matrix, (weights * towards).sum(axis=1)

    def _chunks(self, count: int) -> Iterator[slice]:
        size = max(_CHUNK // (len(self.values) if self.kriging.dense else _NEAREST**2), 1)
        return (slice(start, start + size) for start in range(0, count, size))

    def mean(self, design: Array, points: Array) -> Array:
        return self.moments(design, points, with_variance=False).mean

    def moments(self, design: Array, points: Array, with_variance: bool = True) -> Moments:
        found = Moments(*np.zeros((3, len(design))))
        for chunk in self._chunks(len(design)):
            weights, explained = self._weights(self.kriging.placed(points[chunk]))
            basis = self.kriging.trend.basis(design[chunk])
            found.mean[chunk] = basis @ self._effects + weights @ self._residuals
            if with_variance:
                unmet = (basis - self._weighted_basis(weights)) @ self._system.root
                found.of_field[chunk] = np.maximum(self.kriging.parameters["sill"] - explained, 0)
                found.of_trend[chunk] = (unmet**2).sum(axis=1)
            advance(len(basis), "places")
        return found

    def shared_variance(self, design: Array, points: Array, sizes: Array) -> float:
        """The covariances of kriging's errors, of these `sizes`, summed over pairs of places."""
        with stage("", "", False):
            variances = sum(self.moments(design, points)[1:])
        scales, placed = sizes / np.sqrt(variances + 1e-300), self.kriging.placed(points)
        scales[variances <= LEAST_NUGGET * self._nuggets.mean()] = 0
        on_rows = np.zeros(len(self.values))
        for chunk in self._chunks(len(placed)):
            on_rows += scales[chunk] @ self._weights(placed[chunk])[0]
        used = np.flatnonzero(on_rows)
        places, rows = (placed, scales), (self._placed[used], on_rows[used])
        is_tabulated = len(on_rows) <= _MOST_TABULATED
        total = on_rows @ self._table @ on_rows if is_tabulated else self._covariance(*rows, *rows)
        total += self._covariance(*places, *places) - 2 * self._covariance(*places, *rows)
        unmet = scales @ self.kriging.trend.basis(design)
        unmet -= self._weighted_basis(sparse.csr_array(on_rows[None]))[0]
        total += on_rows**2 @ self._nuggets + np.sum((unmet @ self._system.root) ** 2)
        return float(total - scales**2 @ variances)

    def _covariance(self, first: Array, weights: Array, second: Array, others: Array) -> float:
        """Of two weighted sums of the field."""
        parts = np.array_split(np.arange(len(first)), len(first) * len(second) // _CHUNK + 1)
        covariances = (self.kriging.covariances(cdist(first[k], second)) for k in parts)
        return sum(weights[k] @ c @ others for k, c in zip(parts, covariances, strict=True))

    @cached_property
    def _basis(self) -> Array:
        return self.kriging.trend.basis(self.design)

    def _weighted_basis(self, weights: Matrix) -> Array:
        if len(self.values) <= 4 * MOST_FIT_ROWS:
            return np.asarray(weights @ self._basis)
        used = np.unique(weights.indices)
        return np.asarray(weights[:, used] @ self.kriging.trend.basis(self.design[used]))

    def trend_smoother(self, design: Array) -> Factors:
        factors = Factors(self.kriging.trend.basis(design), self._system.to_effects)
        return factors.spread_over(self._system.rows, len(self.values))

    def smoother(self, design: Array, points: Array) -> Factors:
        """Of `mean`, for dense kriging."""
        weights = self._weights(self.kriging.placed(points))[0]
        basis, to_effects = self.trend_smoother(design)
        matrix = weights + (basis - weights @ self._basis) @ to_effects.T
        return Factors(np.asarray(matrix), sparse.eye_array(len(self.values), format="csr"))
