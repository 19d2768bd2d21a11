"""One small interface to a positive semi-definite matrix; its diagonal and dense forms."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from spatialcp._typing import Array, Matrix

# Repeated sites or a smooth field make a nugget-free matrix singular, so these shares of its
# mean variance are added to the diagonal in turn.
_JITTERS = (0.0, 1e-9, 1e-7, 1e-5)


class Operator(ABC):
    """A matrix C, known by its products with n x k arrays."""

    diagonal: Array

    @abstractmethod
    def multiply(self, columns: Matrix) -> Matrix:
        """C @ columns. Sparse columns stay so only if C is diagonal."""

    def variances_of(self, columns: Array) -> Array:
        """x' C x for each column: the variance of the sum that it weights."""
        return np.asarray((columns * self.multiply(columns)).sum(axis=0))

    def df_of(self, columns: Array) -> Array:
        """The degrees of freedom of those variances, if C rests on few sites or surveys."""
        return np.full(columns.shape[1], np.inf)

    def probes(self) -> Matrix:
        """Z with E[Z Z'] = I, so that tr(A B) is ``inner(A' Z, B Z)``.

        The identity is exact, but C times it is all of C. So only a matrix that is
        diagonal, or is held whole already, may give that.
        """
        return random_probes(np.arange(len(self.diagonal)))

    @property
    @abstractmethod
    def factorised(self) -> "Factorised":
        """C, or a matrix near it, in a form that can draw and whiten."""


class Factorised(Operator):
    """A matrix C = L L'."""

    is_diagonal = False

    def factorised_in(self, order: Array) -> "Factorised":
        """With an L that is the same for rows in any order, if `order` is."""
        return Reordered(self.subset(order), order)

    @property
    def factorised(self) -> "Factorised":
        return self

    @property
    @abstractmethod
    def logdet(self) -> float: ...

    @abstractmethod
    def colour(self, columns: Array) -> Array:
        """L @ columns: turns white noise into draws."""

    @abstractmethod
    def whiten(self, columns: Array) -> Array:
        """inv(L) @ columns."""

    @abstractmethod
    def whiten_transposed(self, columns: Array) -> Array:
        """inv(L).T @ columns."""

    @abstractmethod
    def inverse_diagonal(self) -> Array:
        """The diagonal of inv(C)."""

    @abstractmethod
    def subset(self, rows: Array) -> "Factorised": ...


class Diagonal(Factorised):
    """Rows with a zero on the diagonal whiten to zero."""

    is_diagonal = True

    def __init__(self, variances: Array) -> None:
        self.diagonal = variances

    @cached_property
    def _sd(self) -> Array:
        return np.asarray(np.sqrt(self.diagonal)[:, None])

    @property
    def logdet(self) -> float:
        return float(np.log(self.diagonal).sum())

    def multiply(self, columns: Matrix) -> Matrix:
        return sparse.diags_array(self.diagonal) @ columns

    def probes(self) -> Matrix:
        return sparse.eye_array(len(self.diagonal), format="csr")

    def colour(self, columns: Array) -> Array:
        return self._sd * columns

    def whiten(self, columns: Array) -> Array:
        return columns / np.where(self._sd > 0, self._sd, np.inf)

    whiten_transposed = whiten

    def inverse_diagonal(self) -> Array:
        return 1 / self.diagonal

    def subset(self, rows: Array) -> "Diagonal":
        return Diagonal(self.diagonal[rows])


class Dense(Factorised):
    """An explicit matrix, factorised when first needed."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.diagonal = matrix.diagonal()

    @cached_property
    def factor(self) -> Array:
        mean_variance = float(self.diagonal.mean())
        for jitter in _JITTERS:
            jittered = np.array(self.matrix.T, order="F")
            jittered[np.diag_indices_from(jittered)] += jitter * mean_variance
            factor, failed = linalg.lapack.dpotrf(jittered, lower=True, overwrite_a=True)
            if not failed and (jitter or factor.diagonal().min() ** 2 > 1e-13 * mean_variance):
                return np.asarray(factor)
        raise linalg.LinAlgError("the covariance matrix is not positive semi-definite")

    @cached_property
    def inverse_factor(self) -> Array:
        inverse, _ = linalg.lapack.dtrtri(self.factor, lower=True)
        return np.asarray(inverse)

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self.factor.diagonal()).sum())

    def multiply(self, columns: Matrix) -> Matrix:
        return self.matrix @ columns

    def probes(self) -> Matrix:
        return sparse.eye_array(len(self.diagonal), format="csr")

    def colour(self, columns: Array) -> Array:
        return self.factor @ columns

    def whiten_transposed(self, columns: Array) -> Array:
        return self._times_inverse_factor(columns, transposed=True)

    def whiten(self, columns: Array) -> Array:
        return self._times_inverse_factor(columns, transposed=False)

    def _times_inverse_factor(self, columns: Array, *, transposed: bool) -> Array:
        if not columns.size:
            return columns
        # Working on the transpose spares BLAS a change of memory layout.
        product = linalg.blas.dtrmm(
            1.0, self.inverse_factor, columns.T, side=1, lower=True, trans_a=not transposed
        )
        return np.asarray(product).T

    def inverse_diagonal(self) -> Array:
        return np.asarray((self.inverse_factor**2).sum(axis=0))

    def subset(self, rows: Array) -> "Dense":
        return Dense(self.matrix[np.ix_(rows, rows)])


class Reordered(Factorised):
    """A matrix whose rows and columns `order` are those of `inner`."""

    def __init__(self, inner: Factorised, order: Array) -> None:
        self._inner = inner
        self._order = order
        self._back = np.argsort(order)
        self.is_diagonal = inner.is_diagonal
        self.diagonal = inner.diagonal[self._back]

    def factorised_in(self, order: Array) -> Factorised:
        return self

    @property
    def logdet(self) -> float:
        return self._inner.logdet

    def multiply(self, columns: Matrix) -> Matrix:
        return self._inner.multiply(columns[self._order])[self._back]

    def probes(self) -> Matrix:
        return self._inner.probes()[self._back]

    def colour(self, columns: Array) -> Array:
        return self._inner.colour(columns)[self._back]

    def whiten(self, columns: Array) -> Array:
        return self._inner.whiten(columns[self._order])

    def whiten_transposed(self, columns: Array) -> Array:
        return self._inner.whiten_transposed(columns)[self._back]

    def inverse_diagonal(self) -> Array:
        return self._inner.inverse_diagonal()[self._back]

    def subset(self, rows: Array) -> Factorised:
        return self._inner.subset(self._back[rows])


def random_probes(order: Array) -> Array:
    """Fixed random signs, dealt to the rows in `order`, with E[Z Z'] = I."""
    count = int(np.clip(2_000_000 // len(order), 8, 128))  # sums over more rows need fewer
    probes = np.empty((len(order), count))
    probes[order] = np.random.default_rng(0).choice([-1.0, 1.0], probes.shape)
    return probes / np.sqrt(count)


def densified(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def inner(left: Matrix, right: Matrix) -> float:
    """tr(left' right), for dense or sparse matrices."""
    if sparse.issparse(left):
        return float(left.multiply(right).sum())
    if sparse.issparse(right):
        return float(right.multiply(left).sum())
    return float(np.einsum("ij,ij->", left, right))
