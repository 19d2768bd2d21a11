"""How a fitted covariance moves with the response."""

from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcp._fitting.fit import MaternFit
from spatialcp._geometry import canonical_order
from spatialcp._linalg.operators import random_probes
from spatialcp._typing import Array

_MOST_EXACT_ROWS = 250  # beyond it, random probes cost less than the identity


class Influence:
    """Derivatives of the estimated parameters in the response.

    The error estimate and the fitted covariance come from the same noise, so their
    errors are correlated; standard errors need these derivatives to allow for that.
    """

    def __init__(self, fit: MaternFit) -> None:
        of_noise = [name for name in fit.names if name not in fit.likelihood.equation.blocks]
        units = fit.problem.search_units(of_noise)
        # Turns the scores of all the fit's parameters into changes in the Matérn's.
        self._per_score = fit.covariance[:, np.isin(fit.names, of_noise)] * units
        self._derivatives = fit.likelihood.derivatives(fit.names)
        self._points = fit.problem.whole.layout.points
        self._response = fit.problem.whole.values
        sample = fit.problem.sample
        entries = np.full(len(sample), 1 / fit.problem.unit)
        positions = (np.arange(len(sample)), sample.rows)
        shape = (len(sample), len(self._points))
        self._to_sample = sparse.csr_array((entries, positions), shape=shape)

    @cached_property
    def gradient(self) -> Array:
        """A row for each row of the data, and a column for each parameter."""
        return np.asarray(self._to_sample.T @ (self._derivatives.score_gradients @ self._per_score))

    def probes(self) -> Array:
        n = len(self._points)
        if n <= _MOST_EXACT_ROWS:
            return np.eye(n)
        return random_probes(canonical_order(self._points, self._response))

    def curvature(self, left: Array, right: Array) -> Array:
        """tr(left' H right), for the Hessian H of each parameter."""
        traces = self._derivatives.score_curvatures(self._to_sample @ left, self._to_sample @ right)
        return np.asarray(traces @ self._per_score)
