"""How fitted covariance parameters move with the observed response.

The error estimate and the fitted covariance come from the same noise, so their
errors are correlated; standard errors need these derivatives to allow for that.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcp._covariance.forms import inner, probe_count, random_probes
from spatialcp._covariance.reml import Fit
from spatialcp._geometry import canonical_order
from spatialcp._typing import Array

_MOST_EXACT_ROWS = 250


class Influence:
    """Derivatives of (log sill, log range, log smoothness, nugget) in the response."""

    def __init__(self, fit: Fit, points: Array, response: Array) -> None:
        self._likelihood = fit.likelihood
        self._points, self._response = points, response
        sample = fit.sample
        self._to_sample = sparse.csr_array(
            (sample.coefficients / fit.unit, (np.arange(len(sample)), sample.rows)),
            shape=(len(sample), len(points)),
        )
        self._per_score = fit.covariance[:, :4] * [1, 1, 1, fit.unit**2]

    @cached_property
    def gradient(self) -> Array:
        """Shape (n, 4)."""
        return np.asarray(self._to_sample.T @ (self._likelihood.score_gradients @ self._per_score))

    def probes(self) -> Array:
        n = len(self._points)
        if n <= _MOST_EXACT_ROWS:
            return np.eye(n)
        return random_probes(canonical_order(self._points, self._response), probe_count(n))

    def curvature(self, left: Array, right: Array) -> Array:
        """tr(left' H right), for the Hessian H of each parameter."""
        project = self._likelihood.project
        left, right = project(self._to_sample @ left), project(self._to_sample @ right)
        traces = [inner(left, product) for product in self._likelihood.slope_products(right)]
        return np.asarray(np.array(traces) @ self._per_score)
