"""Noise whose covariance was given as matrices."""

from functools import cached_property
from typing import Any

import numpy as np

from spatialcp._covariance.joint import JointCovariance
from spatialcp._inputs.by_row import is_semidefinite, is_symmetric, read_matrix
from spatialcp._inputs.inputs import Inputs
from spatialcp._linalg.operators import Dense, Diagonal, Operator
from spatialcp._noise.noise import Noise
from spatialcp._typing import Matrix


class MatrixNoise(Noise):
    def __init__(self, cov: Any, inputs: Inputs) -> None:
        is_joint = isinstance(cov, JointCovariance)
        if not is_joint and np.ndim(cov) == 0:
            raise TypeError(
                f"cov={cov!r} is not a covariance. Give 'reml', 'variogram', a Matern, an "
                "n x n array or a JointCovariance."
            )
        joint = cov if is_joint else JointCovariance(y=cov)
        rows = (inputs.table, inputs.kept)
        total = star = read_matrix(joint.y, "cov.y" if is_joint else "cov", *rows)
        if not total.any():
            raise ValueError("cov is all zeros. Give the covariance of the response's noise.")
        self.kind = "joint" if is_joint else "independent"
        self._total = Dense(total)
        self._fresh = total
        if joint.star is not None:
            star = read_matrix(joint.star, "cov.star", *rows)
            self.excess = star - total
        if joint.cross is not None:
            cross = read_matrix(joint.cross, "cov.cross", *rows, symmetric=False)
            if not is_semidefinite(np.block([[star, cross], [cross.T, total]])):
                raise ValueError(
                    "cov.cross is too large for cov.y and cov.star: the joint matrix is not "
                    "positive semi-definite. Check that cross is Cov(Y*, Y)."
                )
            self._fresh = total - cross
            self._fresh[np.abs(self._fresh) < 1e-13 * np.abs(total).max()] = 0
            self.fresh_is_covariance = is_symmetric(self._fresh) and is_semidefinite(self._fresh)

    @property
    def total(self) -> Operator:
        return self._total

    @cached_property
    def spread(self) -> Operator:
        if not self.fresh_is_covariance:
            half = self._total.whiten(self._fresh.T)
            return Dense(half.T @ half)
        if np.count_nonzero(self._fresh) == np.count_nonzero(self._fresh.diagonal()):
            return Diagonal(np.maximum(self._fresh.diagonal(), 0))
        return self._total if self._fresh is self._total.matrix else Dense(self._fresh)

    def fresh(self, columns: Matrix, transposed: bool = False) -> Matrix:
        if self.fresh_is_covariance:
            return super().fresh(columns)
        return (self._fresh.T if transposed else self._fresh) @ columns
