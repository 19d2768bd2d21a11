"""Stacks of small systems, against LAPACK."""

import numpy as np
import pytest

from spatialcp._linalg.vecchia import factorise, solve_lower, solve_upper


@pytest.mark.parametrize("size", [1, 2, 21])
def test_factors_and_solutions_are_lapacks(size):
    rng = np.random.default_rng(size)
    halves, right = rng.normal(size=(7, size, size + 3)), rng.normal(size=(7, size, 4))
    matrices = halves @ halves.transpose(0, 2, 1)
    factors = factorise(matrices.transpose(1, 2, 0).copy(), np.zeros(7))
    assert np.tril(factors.transpose(2, 0, 1)) == pytest.approx(np.linalg.cholesky(matrices))
    solutions = solve_upper(factors, solve_lower(factors, right.transpose(1, 2, 0).copy()))
    assert solutions.transpose(2, 0, 1) == pytest.approx(np.linalg.solve(matrices, right))


def test_a_row_that_repeats_another_gets_no_weight():
    repeated = np.array([[1, 1, 0.5], [1, 1 - 1e-12, 0.5], [0.5, 0.5, 1]])
    factor = factorise(repeated[..., None], np.array([1e-8]))[..., 0]
    assert factor[2] == pytest.approx([0.5, 0, np.sqrt(0.75)])
