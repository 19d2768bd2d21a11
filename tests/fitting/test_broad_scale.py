"""A second, broad scale: its formulas, and when a fit finds one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import XY
from sklearn.gaussian_process.kernels import Matern as Kernel

from spatialcp import Matern, fit_matern, gencp
from spatialcp._covariance.dense import DenseSolver
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import stepped
from spatialcp._covariance.vecchia import VecchiaSolver
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.validation import _is_resolved

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
NESTED = Matern(3, 0.15, 2.5, 0.02, broad_share=2 / 3, broad_range=3)
FIELD = 1 * Kernel(0.15, nu=2.5) + 2 * Kernel(3, nu=0.5)


def clustered(seed, field, n_places=0):
    """900 rows in 30 clusters, and then the places."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 10, (30, 2)).repeat(30, axis=0) + rng.normal(0, 0.15, (900, 2))
    points = np.vstack([sites, rng.uniform(0, 10, (n_places, 2))])
    root = np.linalg.cholesky(field(points) + 0.02 * np.eye(len(points)))
    return pd.DataFrame(points, columns=XY).assign(y=root @ rng.normal(size=len(points)))


def ordinary_kriging(rows, places):
    system = np.pad(FIELD(rows[XY]) + 0.02 * np.eye(len(rows)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    towards = np.vstack([FIELD(rows[XY].to_numpy(), places[XY].to_numpy()), np.ones(len(places))])
    return rows.y.to_numpy() @ np.linalg.solve(system, towards)[:-1]


@pytest.fixture(scope="module")
def mapped():
    data = clustered(0, FIELD, 300)
    rows, places = data[:900], data[900:]
    options = {"predict_at": places[XY], "cv": None, "n_draws": 2, "random_state": 0}
    return rows, places, gencp("y ~ 1", rows, XY, "gam", **options)


def test_its_matrix_and_variogram_are_the_sum_of_two_kernels():
    points = np.random.default_rng(0).uniform(0, 2, (30, 2))
    assert NESTED.matrix(points) == pytest.approx(FIELD(points) + 0.02 * np.eye(30))
    lags = np.linalg.norm(points - points[0], axis=1)
    assert NESTED.semivariance(lags) == pytest.approx(3.02 - FIELD(points)[0])
    assert eval(repr(NESTED)) == NESTED


def test_a_direction_stretches_both_scales():
    points = np.random.default_rng(0).uniform(0, 2, (30, 2))
    northward = Matern(3, 0.15, 2.5, 0, ratio=0.25, broad_share=2 / 3, broad_range=3)
    assert northward.matrix(points) == pytest.approx(FIELD(points * [4, 1]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"broad_share": 0.5}, "broad_range=None"),
        ({"broad_range": 3}, "broad_share=0.0"),
        ({"broad_share": 1, "broad_range": 3}, "broad_share=1"),
        ({"broad_share": 0.5, "broad_range": -3}, "broad_range=-3"),
    ],
)
def test_a_bad_broad_scale_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        Matern(1, 1, 1, 1, **given)


@pytest.mark.parametrize("dense", [True, False])
def test_the_score_is_the_slope_of_the_likelihood(dense):
    rng = np.random.default_rng(1)
    layout = Layout(rng.uniform(0, 1, (80, 3)), np.ones(80), compass=np.eye(3, 2), third_unit=1.0)
    at = {"sill": 0.5, "range": 0.1, "smoothness": 1.3, "broad_sill": 0.8, "broad_range": 0.6}
    at |= {"stretch_north": 0.3, "stretch_diagonal": -0.2, "third_range": 0.3, "nugget": 0.2}
    solver = DenseSolver(layout) if dense else VecchiaSolver(layout, at)
    equation = Equation(solver, rng.normal(size=80), np.ones((80, 1)))

    def value(name, step):
        return Likelihood(equation, stepped(at, name, step)).value

    slopes = [(value(name, 1e-3) - value(name, -1e-3)) / 2e-3 for name in at]
    score = Likelihood(equation, at).derivatives(tuple(at)).score
    assert score == pytest.approx(slopes, rel=2e-3, abs=2e-3)


def test_a_fit_finds_both_scales_and_reports_them(mapped):
    res = pickle.loads(pickle.dumps(mapped[-1]))
    errors = res.cov._fit.errors
    for name in ("range", "broad_share", "broad_range"):
        assert errors[name] < getattr(NESTED, name) / 1.5
        assert getattr(res.cov, name) == pytest.approx(getattr(NESTED, name), abs=3 * errors[name])
    assert "broad range" in str(res.summary())
    assert "is on a broad scale" in " ".join(str(res.summary()).split())


def test_kriging_with_it_is_near_the_truths_and_far_nearer_than_with_one_scale(mapped):
    rows, places, res = mapped
    best = ordinary_kriging(rows, places)

    def excess(**options):
        found = gencp("y ~ 1", rows, XY, "kriging", cv=None, n_draws=2, **options)
        return np.mean((found.predict(places) - best) ** 2)

    assert excess(cov=NESTED, trend="linear") < 1e-9
    one_scale = fit_matern("y ~ 1", rows, XY, trend="linear")
    assert one_scale.broad_range is None
    assert excess(cov=res.cov) < excess(cov=one_scale) / 5


def test_sites_resolve_a_direction_through_either_scale():
    layout = Layout(np.mgrid[:8, :8].reshape(2, -1).T * 1.0, np.ones(64), compass=np.eye(2))
    fine = {"sill": 1.0, "range": 0.3, "smoothness": 1.0, "stretch_north": 0.5}
    assert not _is_resolved(layout, fine)
    assert _is_resolved(layout, fine | {"broad_sill": 3.0, "broad_range": 20.0})


@pytest.mark.parametrize("seed", range(2))
def test_one_scale_gets_no_second(seed):
    assert fit_matern("y ~ 1", clustered(seed, Kernel(1, nu=1.5)), XY).broad_range is None
