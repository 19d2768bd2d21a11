"""Noise that is learnt from repeat surveys."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._covariance.parameters import scaled
from spatialcp._fitting.contrasts import Changes
from spatialcp._fitting.fit import MaternFit
from spatialcp._geometry import canonical_order
from spatialcp._linalg.operators import Operator, Reordered
from spatialcp._noise.matern import MaternNoise
from spatialcp._typing import Matrix


class RepeatNoise(MaternNoise):
    """The Matérn gives the pattern of what changes; its size is the `variance` that was seen.

    What lasts between surveys, and so Cov(Y), takes another fit: `total_of`, given F.
    """

    is_assumed = False

    def __init__(
        self,
        matern: Matern,
        fit: MaternFit | None,
        layout: Layout,
        dense: bool,
        changes: Changes,
        variance: float | None,
        total_of: Callable[[Operator], Operator] | None,
    ) -> None:
        measured = changes.measured
        parameters = parameters_of(matern)
        variances = layout.field_variances(parameters) + layout.nuggets(parameters)
        expected = np.average(variances[measured.rows], weights=1 - 1 / measured.visits)
        # A given Matérn is taken at its word.
        scale = variance / expected if variance and expected else 1.0
        super().__init__(matern, None, layout, dense, parameters=scaled(parameters, scale))
        self.is_skewed = True
        self.fit = fit
        self.parameter_covariance = None
        self.kurtosis = 0.0
        self.changes = changes
        self._total_of = total_of
        self.knows_total = total_of is not None

    @cached_property
    def _whole(self) -> Operator:
        """Built in an order of its own, so that draws do not depend on the rows'."""
        if self.approximate:
            return self._operator(self.layout)
        response = self.changes.measured.values[: len(self.layout)]
        order = canonical_order(self.layout.separated, response)
        return Reordered(self._operator(self.layout.subset(order)).factorised, order)

    @cached_property
    def total(self) -> Operator:
        return self._total_of(self._whole) if self._total_of else self._whole

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        return []

    def parts(self, columns: Matrix) -> None:
        """The surveys have shown what is shared, so that is no assumption to vary."""
