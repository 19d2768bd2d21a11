"""Noise that is a Matérn field and a nugget, or is learnt from repeats, or given as matrices."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from spatialcp._covariance import Layout, Matern, Parameters, Slopes, Solver, is_white, scaled
from spatialcp._covariance.matern import JointCovariance, parameters_of, record_of
from spatialcp._covariance.vecchia import FieldPlusNugget, VecchiaSolver
from spatialcp._fitting import Changes, Fit, Influence, solver_of
from spatialcp._geometry import canonical_order
from spatialcp._inputs import Inputs
from spatialcp._inputs.by_row import is_semidefinite, is_symmetric, read_matrix
from spatialcp._linalg.operators import Dense, Diagonal, Operator, Reordered
from spatialcp._noise.fresh import Noise
from spatialcp._typing import Array, Matrix

_PROBE_SHARE = 0.1  # of the sill: enough to move a fit, and too little to change it


class MaternNoise(Noise):
    """A new survey meets the same field if it is `shared`. Without sites, points have no axes."""

    is_assumed = True
    layout: Layout
    nuggets: Array

    def __init__(
        self,
        matern: Matern,
        fit: Fit | None,
        layout: Layout,
        dense: bool,
        shared: bool = False,
        parameters: Parameters | None = None,
    ) -> None:
        self.matern, self.fit, self.layout = matern, fit, layout
        self._parameters, self._record = parameters or parameters_of(matern), record_of(matern)
        self.parameter_covariance = self._record.covariance
        self.influence = Influence(fit) if fit else None
        self._is_white = is_white(self._parameters)
        self.approximate = not (dense or self._is_white)
        self.knows_total = bool(layout.points.size) or self._is_white
        self.nuggets = layout.nuggets(self._parameters)
        self._nugget, self.kurtosis = Diagonal(self.nuggets), self._record.kurtosis
        self._solver: Solver | None = None
        self.kind, self.shared_fraction = ("shared", 1.0) if shared else ("independent", 0.0)
        if not self.knows_total and matern.nugget:
            self.most_scale = 1 + matern.sill / matern.nugget
        self.is_skewed = not shared and self.parameter_covariance is not None

    def _operator(self, layout: Layout) -> Operator:
        if self._is_white and layout is self.layout:
            return self._nugget
        if not layout.points.size:
            raise ValueError(
                "coords=None, but this call needs the covariance of the spatial field. "
                "Give the coordinate columns, as in coords=['x', 'y']."
            )
        self._solver = solver = solver_of(layout.centred(), not self.approximate, self._parameters)
        if isinstance(solver, VecchiaSolver) and self._parameters["nugget"]:
            return FieldPlusNugget(solver, self._parameters)
        return solver.at(self._parameters)

    @cached_property
    def _whole(self) -> Operator:
        return self._operator(self.layout)

    @property
    def total(self) -> Operator:
        return self._whole

    @property
    def spread(self) -> Operator:
        return self._nugget if self.shared_fraction else self._whole

    def parts(self, columns: Matrix) -> tuple[Matrix, Matrix] | None:
        nugget = self._nugget.multiply(columns)
        return (nugget, self._whole.multiply(columns) - nugget) if self.knows_total else None

    def _least_noise(self) -> Operator:
        if self.spread.diagonal.any():
            return self.spread
        # There is no penalty, but the standard error still needs the fit's slope.
        return Diagonal(np.full(len(self.layout), _PROBE_SHARE * self._parameters["sill"]))

    @cached_property
    def _slopes(self) -> Slopes:
        at = self._whole.factorised
        assert self._solver is not None
        return self._solver.slopes(self._parameters, at, self._record.estimated)

    def fresh_slopes(self, columns: Matrix) -> list[Matrix | None]:
        if self.spread is self._nugget or not self._record.estimated:
            slopes = self.layout.nugget_slopes(self._parameters, self._record.estimated)
            products = {name: Diagonal(slope).multiply(columns) for name, slope in slopes.items()}
        else:
            products = self._slopes.multiply(columns)
        return [products.get(name) for name in self._record.estimated]


class RepeatNoise(MaternNoise):
    """The Matérn gives the pattern of what changes; its size is the `variance` that was seen.

    What lasts between surveys, and so Cov(Y), takes another fit: `total_of`, given F.
    """

    is_assumed = False

    def __init__(
        self,
        matern: Matern,
        fit: Fit | None,
        layout: Layout,
        dense: bool,
        changes: Changes,
        variance: float | None,
        total_of: Callable[[Operator], Operator] | None,
    ) -> None:
        measured, parameters = changes.measured, parameters_of(matern)
        variances = layout.field_variances(parameters) + layout.nuggets(parameters)
        expected = np.average(variances[measured.rows], weights=1 - 1 / measured.visits)
        # A given Matérn is taken at its word.
        scale = variance / expected if variance and expected else 1.0
        super().__init__(matern, None, layout, dense, parameters=scaled(parameters, scale))
        self.is_skewed = True
        self.fit, self.parameter_covariance, self.kurtosis = fit, None, 0.0
        self.changes, self._total_of, self.knows_total = changes, total_of, total_of is not None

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


class MatrixNoise(Noise):
    def __init__(self, cov: Any, inputs: Inputs) -> None:
        is_joint = isinstance(cov, JointCovariance)
        if not is_joint and np.ndim(cov) == 0:
            raise TypeError(
                f"cov={cov!r} is not a covariance. Give 'reml', 'variogram', a Matern, an "
                "n x n array or a JointCovariance."
            )
        joint, rows = cov if is_joint else JointCovariance(y=cov), (inputs.table, inputs.kept)
        total = star = read_matrix(joint.y, "cov.y" if is_joint else "cov", *rows)
        if not total.any():
            raise ValueError("cov is all zeros. Give the covariance of the response's noise.")
        self.kind = "joint" if is_joint else "independent"
        self._total, self._fresh = Dense(total), total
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
