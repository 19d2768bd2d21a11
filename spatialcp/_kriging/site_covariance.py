"""The covariance of many sites, and its inverse.

Noisy neighbours screen off distant sites badly, so the sparse factor of field plus nugget is only
rough. Conjugate gradients refine it, with the field's own factor and the nugget added exactly.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import Parameters, field_variance
from spatialcp._covariance.solvers import solver_of
from spatialcp._covariance.vecchia import FieldPlusNugget, VecchiaSolver
from spatialcp._linalg.operators import Factorised
from spatialcp._typing import Array

_TOLERANCE = 1e-3  # of the nugget's standard deviation, which bounds the smoothed values' error
_NO_NUGGET = 1e-6  # of the field's variance: as little as the approximation itself adds
_MOST_STEPS = 100  # a dozen are usual


class SiteCovariance:
    """`points` are distinct, and isotropic."""

    def __init__(self, points: Array, nuggets: Array, parameters: Parameters) -> None:
        self._layout = Layout(points, nuggets)
        self._parameters = parameters | {"nugget": 1.0}
        variance = field_variance(parameters)
        self.needs_refining = 0 < _NO_NUGGET * variance < nuggets.max()

    @cached_property
    def _refined(self) -> FieldPlusNugget:
        return FieldPlusNugget(VecchiaSolver(self._layout, self._parameters), self._parameters)

    @cached_property
    def rough(self) -> Factorised:
        if self.needs_refining:
            return self._refined.factorised
        return solver_of(self._layout, dense=False, like=self._parameters).at(self._parameters)

    def solve(self, columns: Array, allowed: float) -> Array:
        """Until the norm of what is left over is `allowed`."""

        def on_flat(apply: Callable[[Array], Array]) -> LinearOperator:
            shape = (columns.size, columns.size)
            return LinearOperator(
                shape, lambda v: apply(v.reshape(columns.shape)).ravel(), dtype=float
            )

        rough = self.rough
        solution, _ = cg(
            on_flat(self._refined.multiply),
            columns.ravel(),
            M=on_flat(lambda left: rough.whiten_transposed(rough.whiten(left))),
            rtol=0,
            atol=allowed,
            maxiter=_MOST_STEPS,
        )
        return np.asarray(solution.reshape(columns.shape))

    def smoothed(self, residuals: Array) -> Array:
        """The field, kriged at the sites themselves: ``r - nugget * inv(C) r``."""
        if not self.needs_refining:
            return residuals
        nuggets = self._layout.nugget_shape
        solution = self.solve(residuals[:, None], _TOLERANCE * np.sqrt(nuggets.sum()))
        return np.asarray(residuals - nuggets * solution[:, 0])
