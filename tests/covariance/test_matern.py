"""The Matérn against other software and its definition."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import GSTAT, matern_matrix

from spatialcp import Matern
from spatialcp._covariance.dense import DenseSolver
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import stepped
from spatialcp._covariance.vecchia import VecchiaSolver
from spatialcp._linalg.least_squares import Projection

EVERY_KIND = {"sill": 1, "range": 2, "smoothness": 1.2, "nugget": 0.3, "third_range": 1.5}
EVERY_KIND |= {"stretch_north": 0.5, "stretch_diagonal": -0.3, "slope in a": 0.4}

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


def test_angle_and_ratio_are_gstats():
    figures = pd.read_csv(GSTAT / "anisotropy.csv")
    sites = np.vstack([[0, 0], figures[["east", "north"]]])
    matrix = Matern(0.15, 300, 0.5, 0, angle=30, ratio=0.4).matrix(sites)
    assert matrix[0, 1:] == pytest.approx(figures.covariance, rel=1e-6)


def test_a_third_range_rescales_that_coordinate():
    sites = np.random.default_rng(0).uniform(0, 5, (20, 3))
    expected = matern_matrix(sites * [1, 1, 2 / 0.4], 1, 2, 1.5, 0.3)
    assert Matern(1, 2, 1.5, 0.3, third_range=0.4).matrix(sites) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": 2}, "ratio=2 is above 1"),
        ({"angle": "NE"}, "angle='NE'"),
        ({"third_range": 0}, "third_range=0"),
    ],
)
def test_bad_shapes(options, message):
    with pytest.raises(ValueError, match=message):
        Matern(1, 1, 1, 1, **options)


@pytest.mark.parametrize("form", [DenseSolver, lambda layout: VecchiaSolver(layout, EVERY_KIND)])
def test_slopes_are_the_matrixs_derivatives(form):
    rng, identity = np.random.default_rng(0), np.eye(40)
    drivers = {"slope in a": rng.normal(size=40)}
    solver = form(Layout(rng.uniform(0, 3, (40, 3)), np.ones(40), None, np.eye(3, 2), 2.0, drivers))
    at = solver.at(EVERY_KIND)
    slopes = solver.slopes(EVERY_KIND, at, list(EVERY_KIND))
    design, (left, right) = rng.normal(size=(40, 3)), rng.normal(size=(2, 40, 2))
    projection = Projection(design, at.whiten(design), np.tril(rng.normal(size=(3, 3))) / 10)
    products, traces = slopes.multiply(identity), slopes.projected_traces(projection)
    singles, bilinear = slopes.whitened_products(right[:, 0]), slopes.whitened_traces(left, right)
    for name in EVERY_KIND:
        above, below = (solver.at(stepped(EVERY_KIND, name, step)) for step in (1e-4, -1e-4))
        change = (above.multiply(identity) - below.multiply(identity)) / 2e-4
        assert products[name] == pytest.approx(change, abs=2e-4), name
        whitened = at.whiten(at.whiten(change).T)
        assert singles[name] == pytest.approx(whitened @ right[:, 0], abs=2e-3), name
        assert bilinear[name] == pytest.approx(np.trace(left.T @ whitened @ right), abs=5e-3), name
        assert traces[name] == pytest.approx(np.trace(projection(whitened)), abs=2e-3), name
