"""The Matérn, its named parameters, and its matrix on a set of rows."""

from spatialcp._covariance.kernel import Lookup, correlation, field_covariance
from spatialcp._covariance.layout import LEVEL, Driver, Layout, Warp, layout_of
from spatialcp._covariance.matern import FitRecord, Matern, parameters_of, record_of
from spatialcp._covariance.parameters import Parameters, Space, declared, is_white, scaled
from spatialcp._covariance.solver import DenseSolver, Slopes, Solver, WhiteSolver
from spatialcp._covariance.vecchia import FieldPlusNugget, VecchiaSolver
