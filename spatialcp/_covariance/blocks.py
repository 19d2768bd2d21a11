"""The small matrices of Vecchia's approximation: the field among a row and its neighbours."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import squareform

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.pairs import Pairs, variance_slope
from spatialcp._covariance.parameters import Parameters, field_variance
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._linalg.vecchia import earlier_neighbours, factorise, squared_distances
from spatialcp._typing import Array, Columns, Matrix

NEIGHBOURS = 20  # the cost grows with the cube, and more gain little
_CHUNK = 500  # rows whose blocks are built together, in cache
_MOST_CACHED_ROWS = 12_000  # more are never fitted, so their blocks are built just once
_JITTER = 1e-7  # above the kernel's interpolation error, so that blocks stay definite
_FIELD = "field"  # the key of the field's own values, beside those of its slopes

# The pairs within a block, its diagonal, and which pair each entry of its matrix is.
_FIRST, _SECOND = np.triu_indices(NEIGHBOURS + 1, 1)
_DIAGONAL = np.diag_indices(NEIGHBOURS + 1)
_PAIR_OF_ENTRY = squareform(np.arange(len(_FIRST), dtype=np.intp))


class Chunk(NamedTuple):
    """The blocks of some rows, stacked along the last axis of every array."""

    rows: Array  # in the blocks' order
    members: Array  # each block's rows of the layout
    field: Array
    slopes: Columns  # of the field

    def factors(self, nuggets: Array) -> Array:
        """The Cholesky factors of field plus nugget, which overwrite `field`."""
        least_pivots = _JITTER * self.field[-1, -1] / 2
        self.field[_DIAGONAL] += nuggets[self.members]
        return factorise(self.field, least_pivots)


class _DistinctPairs(NamedTuple):
    pairs: Pairs
    positions: Array  # among those, of each pair of each block


class Blocks:
    """Rows are put in `order`, and each is given its nearest earlier ones under `like`'s stretch.

    Row i of `members` holds the neighbours of row i, padded with -1, and then i itself.
    """

    def __init__(self, layout: Layout, like: Parameters) -> None:
        self._layout = layout
        self.order = shuffled_order(layout.separated)
        stretched = layout.apart(layout.points @ layout.stretch(like))[self.order]
        neighbours = earlier_neighbours(snapped(stretched), NEIGHBOURS)
        own = np.arange(len(layout), dtype=np.int32)
        self.members = np.column_stack([np.sort(neighbours, axis=1), own])
        # Rows that follow each other in a fitted sample share neighbours, which stay in cache.
        self._visits = np.argsort(self.order)

    def as_sparse(self, entries: Array) -> Matrix:
        """The square matrix with `entries` in the columns that `members` name."""
        present = self.members >= 0
        starts = np.concatenate([[0], present.sum(axis=1).cumsum()]).astype(np.int32)
        shape = (len(entries), len(entries))
        return sparse.csr_array((entries[present], self.members[present], starts), shape)

    def chunks(self, parameters: Parameters, names: Sequence[str] = ()) -> Iterator[Chunk]:
        """With the slopes in those of `names` that move the field."""
        n = len(self.members)
        variances = {name: variance_slope(parameters, name) for name in names}
        variances[_FIELD] = field_variance(parameters)
        of_distinct = None
        if n <= _MOST_CACHED_ROWS:
            of_distinct = _field_and_slopes(self._distinct.pairs, parameters, names)
        for start in range(0, n, _CHUNK):
            part = slice(start, start + _CHUNK)
            rows = self._visits[part]
            members = self.order[self.members[rows].T.copy()]
            if of_distinct is None:
                of_pairs = _field_and_slopes(self._pairs_within(members), parameters, names)
            else:
                positions = self._distinct.positions[:, part].astype(np.intp)
                of_pairs = {name: values.take(positions) for name, values in of_distinct.items()}
            self._zero_padding(of_pairs, rows)
            links = self._layout.links(members.T)
            matrices = {
                name: _matrices(values, variances[name], links) for name, values in of_pairs.items()
            }
            field = matrices.pop(_FIELD)
            yield Chunk(rows=rows, members=members, field=field, slopes=matrices)

    @cached_property
    def _distinct(self) -> _DistinctPairs:
        """Blocks overlap, so about a fifth of their pairs are distinct."""
        n = len(self.order)
        members = self.order.astype(np.int32)[self.members[self._visits].T]
        keys = (members[_FIRST] * n + members[_SECOND]).ravel()
        positions, keys = pd.factorize(keys, size_hint=len(keys) // 4)
        first, second = np.divmod(keys, n)
        pairs = Pairs(self._layout, partial(_squared_between, self._layout.points, first, second))
        return _DistinctPairs(pairs, positions.astype(np.int32).reshape(-1, n))

    def _pairs_within(self, members: Array) -> Pairs:
        points = self._layout.points[members]
        return Pairs(self._layout, partial(_squared_between, points, _FIRST, _SECOND))

    def _zero_padding(self, of_pairs: Columns, rows: Array) -> None:
        """The earliest rows have too few neighbours, and what pads their blocks is independent."""
        short = np.flatnonzero(rows < NEIGHBOURS)
        if not len(short):
            return
        is_padding = self.members[rows[short]].T[_FIRST] < 0
        for values in of_pairs.values():
            values[:, short] = np.where(is_padding, 0.0, values[:, short])


def _field_and_slopes(pairs: Pairs, parameters: Parameters, names: Sequence[str]) -> Columns:
    return {_FIELD: pairs.covariances(parameters)} | pairs.slopes(parameters, names)


def _matrices(of_pairs: Array, variance: float, links: Array | None) -> Array:
    matrices = of_pairs.take(_PAIR_OF_ENTRY, axis=0)
    matrices[_DIAGONAL] = variance
    if links is not None:
        matrices *= links.T
    matrices[_DIAGONAL] += _JITTER * variance
    return np.asarray(matrices)


def _squared_between(points: Array, first: Array, second: Array, stretch: Array) -> Array:
    return squared_distances(points @ stretch, first, second)
