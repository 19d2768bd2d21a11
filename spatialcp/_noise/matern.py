"""Noise that is a Matérn field and a nugget."""

from functools import cached_property

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, parameters_of, record_of
from spatialcp._covariance.parameters import Parameters, is_white
from spatialcp._covariance.solver import Slopes, Solver
from spatialcp._covariance.solvers import solver_of
from spatialcp._covariance.vecchia import FieldPlusNugget, VecchiaSolver
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.influence import Influence
from spatialcp._linalg.operators import Diagonal, Operator
from spatialcp._noise.noise import Noise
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
        fit: MaternFit | None,
        layout: Layout,
        dense: bool,
        shared: bool = False,
        parameters: Parameters | None = None,
    ) -> None:
        self.matern = matern
        self.fit = fit
        self.layout = layout
        self._parameters = parameters or parameters_of(matern)
        self._record = record_of(matern)
        self.parameter_covariance = self._record.covariance
        self.influence = Influence(fit) if fit else None
        self._is_white = is_white(self._parameters)
        self.approximate = not (dense or self._is_white)
        self.knows_total = bool(layout.points.size) or self._is_white
        self.nuggets = layout.nuggets(self._parameters)
        self._nugget = Diagonal(self.nuggets)
        self.kurtosis = self._record.kurtosis
        self._solver: Solver | None = None
        self.kind, self.shared_fraction = ("shared", 1.0) if shared else ("independent", 0.0)
        if not self.knows_total and matern.nugget:
            self.largest_noise_scale = 1 + matern.sill / matern.nugget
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
