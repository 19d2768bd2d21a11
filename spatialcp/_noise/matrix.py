"""Noise whose covariance was given as matrices."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from spatialcp._covariance.joint import JointCovariance
from spatialcp._inputs.by_row import is_semidefinite, is_symmetric, read_matrix
from spatialcp._inputs.inputs import Inputs
from spatialcp._linalg.operators import Dense, Diagonal, Operator
from spatialcp._noise.noise import Noise
from spatialcp._typing import Array, Matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixNoise(Noise):
    """`of_survey` is Cov(Y), `of_new_survey` is Cov(Y*), and `of_fresh` is F."""

    of_survey: Array
    of_new_survey: Array
    of_fresh: Array

    source = "matrix"

    @classmethod
    def read(cls, cov: Any, inputs: Inputs) -> Self:
        is_joint = isinstance(cov, JointCovariance)
        if not is_joint and np.ndim(cov) == 0:
            raise TypeError(
                f"cov={cov!r} is not a covariance. Give 'reml', 'variogram', a Matern, an "
                "n x n array or a JointCovariance."
            )
        joint = cov if is_joint else JointCovariance(y=cov)
        read = partial(read_matrix, table=inputs.table, kept=inputs.kept)
        total = read(joint.y, "cov.y" if is_joint else "cov")
        if not total.any():
            raise ValueError("cov is all zeros. Give the covariance of the response's noise.")
        star = total if joint.star is None else read(joint.star, "cov.star")
        fresh = total
        if joint.cross is not None:
            fresh = _fresh_part(total, star, read(joint.cross, "cov.cross", symmetric=False))
        kind = "joint" if is_joint else "independent"
        return cls(kind=kind, of_survey=total, of_new_survey=star, of_fresh=fresh)

    @cached_property
    def total(self) -> Dense:
        return Dense(self.of_survey)

    @cached_property
    def spread(self) -> Operator:
        fresh = self.of_fresh
        if not self.fresh_is_covariance:
            half = self.total.whiten(fresh.T)
            return Dense(half.T @ half)
        if np.count_nonzero(fresh) == np.count_nonzero(fresh.diagonal()):
            return Diagonal(np.maximum(fresh.diagonal(), 0))
        return self.total if fresh is self.of_survey else Dense(fresh)

    @cached_property
    def fresh_is_covariance(self) -> bool:
        fresh = self.of_fresh
        return fresh is self.of_survey or (is_symmetric(fresh) and is_semidefinite(fresh))

    @property
    def excess(self) -> Array | None:
        if self.of_new_survey is self.of_survey:
            return None
        return np.asarray(self.of_new_survey - self.of_survey)

    def fresh(self, columns: Matrix, *, transposed: bool = False) -> Matrix:
        if self.fresh_is_covariance:
            return self.spread.multiply(columns)
        return (self.of_fresh.T if transposed else self.of_fresh) @ columns


def _fresh_part(total: Array, star: Array, cross: Array) -> Array:
    if not is_semidefinite(np.block([[star, cross], [cross.T, total]])):
        raise ValueError(
            "cov.cross is too large for cov.y and cov.star: the joint matrix is not "
            "positive semi-definite. Check that cross is Cov(Y*, Y)."
        )
    fresh: Array = total - cross
    fresh[np.abs(fresh) < 1e-13 * np.abs(total).max()] = 0
    return fresh
