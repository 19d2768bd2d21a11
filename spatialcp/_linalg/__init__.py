"""Diagonal, dense and sparse operators, and least squares. Knows no statistics."""

from spatialcp._linalg.least_squares import Factors, Projection, estimable_columns, linear_factors
from spatialcp._linalg.operators import Dense, Diagonal, Factorised, Operator, densified, inner
