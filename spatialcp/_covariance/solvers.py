"""Which solver suits a number of rows."""

from spatialcp._covariance.dense import DenseSolver, WhiteSolver
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import Parameters, is_white
from spatialcp._covariance.solver import Solver
from spatialcp._covariance.vecchia import VecchiaSolver

MOST_DENSE_ROWS = 1_500  # a factorisation then takes a tenth of a second


def solver_of(layout: Layout, dense: bool, like: Parameters) -> Solver:
    """`like` are parameters near those that it will be used at."""
    if is_white(like):
        return WhiteSolver(layout)
    return DenseSolver(layout) if dense else VecchiaSolver(layout, like)
