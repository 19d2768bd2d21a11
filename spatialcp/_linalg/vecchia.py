"""A sparse inverse Cholesky factor, with which every operation costs O(n).

It is built from stacks of small systems. The stack is the last axis, so that each step is one
long vector operation: about twice as fast as NumPy's stacks, which call LAPACK for each matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from spatialcp._linalg.operators import Factorised, densified, random_probes
from spatialcp._linalg.threads import thread_count
from spatialcp._typing import Array, Matrix

_MANY_COLUMNS = 100  # from which reordering the factor repays its cost
_MANY_QUERIES = 2_000  # from which threads repay theirs
_MOST_QUERIES = 50_000  # at once, to spare memory


def earlier_neighbours(points: Array, count: int) -> Array:
    """The `count` nearest earlier rows of each row, padded with -1."""
    n = len(points)
    neighbours = np.full((n, count), -1, dtype=np.int32)
    start = min(count + 1, n)
    for row in range(1, start):
        neighbours[row, :row] = np.arange(row)
    while start < n:
        # The tree grows by half each time, so most of its rows are earlier than any that ask.
        stop = min(n, start + start // 2)
        tree = KDTree(points[:stop], balanced_tree=False)
        # Querying in the tree's own order keeps its memory accesses local.
        rows = tree.indices[tree.indices >= start]
        for batch in np.array_split(rows, len(rows) // _MOST_QUERIES + 1):
            _fill_from_tree(neighbours, batch, tree)
        start = stop
    return neighbours


def _fill_from_tree(neighbours: Array, pending: Array, tree: KDTree) -> None:
    """Ask for ever more of the nearest rows, until enough of them are earlier."""
    count = neighbours.shape[1]
    threads = thread_count() if len(pending) > _MANY_QUERIES else 1
    asked = 2 * count
    while len(pending):
        _, near = tree.query(tree.data[pending], min(asked, tree.n), workers=threads)
        is_earlier = near < pending[:, None]
        has_enough = is_earlier.sum(axis=1) >= count
        keep = is_earlier & (is_earlier.cumsum(axis=1) <= count) & has_enough[:, None]
        neighbours[pending[has_enough]] = near[keep].reshape(-1, count)
        pending = pending[~has_enough]
        asked *= 2


@dataclass(frozen=True, eq=False)
class Vecchia(Factorised):
    """``innovations @ x[order] / sd`` is white noise; whitened rows are in `order`."""

    order: Array
    innovations: Matrix
    sd: Array
    diagonal: Array
    on_rows: Callable[[Array], Factorised]

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self.sd).sum())

    def factorised_in(self, order: Array) -> Factorised:
        return self  # its own order is set by the sites

    def inverse_diagonal(self) -> Array:
        return self.restore_order(self.innovations.power(2).T @ self.sd[:, 0] ** -2)

    def restore_order(self, ordered: Array) -> Array:
        restored = np.empty_like(ordered)
        restored[self.order] = ordered
        return restored

    def multiply(self, columns: Matrix) -> Array:
        return self.colour(self.colour_transposed(densified(columns)[self.order]))

    def _solve(self, right: Array, *, transposed: bool) -> Array:
        # SciPy changes the diagonal, and left to itself would copy the large index too.
        whole = self.innovations
        own = sparse.csr_array((whole.data.copy(), whole.indices, whole.indptr), whole.shape)
        solution = spsolve_triangular(
            own.T if transposed else own,
            right,
            lower=not transposed,
            overwrite_A=True,
            overwrite_b=not transposed,  # which `colour` has made for the purpose
            unit_diagonal=True,
        )
        return np.asarray(solution)

    def colour(self, columns: Array) -> Array:
        return self.restore_order(self._solve(self.sd * columns, transposed=False))

    def colour_transposed(self, ordered: Array) -> Array:
        return self.sd * self._solve(ordered, transposed=True)

    def whiten(self, columns: Array) -> Array:
        if columns.shape[1] < _MANY_COLUMNS:
            whitened = np.asarray(self.innovations @ columns.take(self.order, axis=0))
            return np.divide(whitened, self.sd, out=whitened)
        # Rows that follow each other in the data tend to share neighbours, which stay in cache.
        back = np.argsort(self.order)
        rows = self.innovations[back]
        entries = rows.data / self.sd[back, 0].repeat(np.diff(rows.indptr))
        whitener = sparse.csr_array((entries, self.order[rows.indices], rows.indptr), rows.shape)
        return np.asarray(whitener @ columns)[self.order]

    def whiten_transposed(self, columns: Array) -> Array:
        return self.restore_order(self.innovations.T @ (columns / self.sd))

    def probes(self) -> Array:
        return random_probes(self.order)

    def subset(self, rows: Array) -> Factorised:
        return self.on_rows(rows)


def squared_distances(points: Array, first: Array, second: Array) -> Array:
    """Between positions on the first axis of `points`, whose last axis is the coordinates."""
    axes = np.moveaxis(points, -1, 0).copy()
    return np.asarray(sum((x.take(first, axis=0) - x.take(second, axis=0)) ** 2 for x in axes))


def factorise(matrices: Array, least_pivots: Array) -> Array:
    """Overwrite the lower triangles with Cholesky factors; a pivot lost to rounding is raised."""
    for j in range(len(matrices)):
        column = matrices[j:, j]
        column -= np.einsum("ikb,kb->ib", matrices[j:, :j], matrices[j, :j])
        is_lost = column[0] < least_pivots
        if is_lost.any():
            column[:, is_lost] = 0
            column[0, is_lost] = least_pivots[is_lost]
        column /= np.sqrt(column[0])
    return matrices


def solve_lower(factors: Array, right: Array) -> Array:
    """Overwrite `right` with inv(L) @ right."""
    for j in range(len(right)):
        right[j] -= np.einsum("kb,k...b->...b", factors[j, :j], right[:j])
        right[j] /= factors[j, j]
    return right


def solve_upper(factors: Array, right: Array) -> Array:
    """Overwrite `right` with inv(L).T @ right."""
    for j in reversed(range(len(right))):
        right[j] -= np.einsum("kb,k...b->...b", factors[j + 1 :, j], right[j + 1 :])
        right[j] /= factors[j, j]
    return right
