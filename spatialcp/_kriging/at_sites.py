"""The kriged field at very many sites themselves, which needs no tile.

It is the residual less its nugget's part, ``r - nugget * inv(C) r``.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import Parameters, field_variance
from spatialcp._covariance.vecchia import FieldPlusNugget, VecchiaSolver
from spatialcp._typing import Array

_TOLERANCE = 1e-3  # of the nugget's standard deviation, which bounds the root mean square error
_NO_NUGGET = 1e-6  # of the field's variance: as little as the approximation itself adds


class AtSites:
    """`points` are distinct, and isotropic."""

    def __init__(self, points: Array, nuggets: Array, parameters: Parameters) -> None:
        self._layout = Layout(points, nuggets)
        self._parameters = parameters | {"nugget": 1.0}

    @cached_property
    def _covariance(self) -> FieldPlusNugget:
        return FieldPlusNugget(VecchiaSolver(self._layout, self._parameters), self._parameters)

    def field(self, residuals: Array) -> Array:
        """By conjugate gradients: the sum's sparse factor alone would leave noise in it."""
        nuggets = self._layout.nugget_shape
        if nuggets.max() < _NO_NUGGET * field_variance(self._parameters):
            return residuals
        covariance = self._covariance
        rough = covariance.factorised
        shape = (len(residuals), len(residuals))
        exact = LinearOperator(shape, lambda v: covariance.multiply(v[:, None]), dtype=float)
        guess = LinearOperator(
            shape, lambda v: rough.whiten_transposed(rough.whiten(v[:, None])), dtype=float
        )
        allowed = _TOLERANCE * np.sqrt(nuggets.sum())
        solution, _ = cg(exact, residuals, M=guess, rtol=0, atol=allowed, maxiter=100)
        return np.asarray(residuals - nuggets * solution)
