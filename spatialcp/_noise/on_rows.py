"""A Matérn's covariance among the rows of one call."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._covariance.parameters import Parameters, is_white, scaled
from spatialcp._covariance.solver import Solver
from spatialcp._covariance.solvers import solver_of
from spatialcp._covariance.vecchia import FieldPlusNugget, VecchiaSolver
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._linalg.operators import Diagonal, Operator
from spatialcp._typing import Array, Matrix


@dataclass(frozen=True, eq=False)
class MaternOnRows:
    """`factor` multiplies its variances. Without sites, the layout's points have no axes."""

    matern: Matern
    layout: Layout
    dense: bool
    fit: MaternFit | None = None
    factor: float = 1.0

    @classmethod
    def of_response(cls, fitter: MaternFitter) -> Self:
        """The one that a call's settings give or ask for."""
        found = fitter.of_response()
        return cls(matern=found.matern, layout=found.layout, dense=fitter.dense, fit=found.fit)

    @classmethod
    def of_fit(cls, fit: MaternFit) -> Self:
        """On the rows of that fit's own sample."""
        return cls(matern=fit.matern, layout=fit.whole_layout, dense=fit.problem.options.dense)

    @cached_property
    def parameters(self) -> Parameters:
        return scaled(parameters_of(self.matern), self.factor)

    @cached_property
    def nuggets(self) -> Array:
        return self.layout.nuggets(self.parameters)

    @cached_property
    def nugget(self) -> Diagonal:
        return Diagonal(self.nuggets)

    @property
    def approximate(self) -> bool:
        return not (self.dense or is_white(self.parameters))

    @property
    def knows_field(self) -> bool:
        return bool(self.layout.points.size) or is_white(self.parameters)

    @cached_property
    def solver(self) -> Solver:
        if not self.knows_field:
            raise ValueError(
                "coords=None, but this call needs the covariance of the spatial field. "
                "Give the coordinate columns, as in coords=['x', 'y']."
            )
        return solver_of(self.layout.centred(), self.dense, self.parameters)

    @cached_property
    def whole(self) -> Operator:
        """The field plus the nugget."""
        if is_white(self.parameters):
            return self.nugget
        if isinstance(self.solver, VecchiaSolver) and self.parameters["nugget"]:
            return FieldPlusNugget(self.solver, self.parameters)
        return self.solver.at(self.parameters)

    def parts(self, columns: Matrix) -> tuple[Matrix, Matrix] | None:
        """The products of the nugget and of the field, if the latter is known."""
        if not self.knows_field:
            return None
        of_nugget = self.nugget.multiply(columns)
        return of_nugget, self.whole.multiply(columns) - of_nugget
