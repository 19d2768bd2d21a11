"""The Matérn against other software and its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import matern_matrix

from spatialcp import Matern

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
ZINC = "log(zinc) ~ sqrt(dist)"


@given(st.floats(0.2, 15), st.floats(0.05, 50))
def test_matrix_is_scikit_learns(smoothness, range_):
    sites = np.random.default_rng(0).uniform(0, 10, (15, 2))
    expected = matern_matrix(sites, 2, range_, smoothness, 0.5)
    assert Matern(2, range_, smoothness, 0.5).matrix(sites) == pytest.approx(expected, abs=1e-9)


def test_rows_at_one_site_do_not_share_the_nugget():
    matrix = Matern(2, 1, 20, 0.5).matrix([[0, 0], [0, 0], [0, 1e-20]])
    assert matrix == pytest.approx(2 + 0.5 * np.eye(3))
