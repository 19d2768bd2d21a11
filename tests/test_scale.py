"""The approximate covariance, memory limits and parallel work."""

import os
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker
from reference import COV, XY, gaussian_survey, matern_matrix, quick
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from spatialcp import Matern, ParametricForest, compare, gencp, simulate
from spatialcp._covariance.family import Layout, Parameters
from spatialcp._covariance.vecchia import VecchiaFamily

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


def scattered(n):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.uniform(0, 100, (n, 4)), columns=[*XY, "a", "y"])


@pytest.mark.parametrize("trend", ["linear", "auto"])
def test_vecchia_is_exact_when_every_earlier_row_is_a_neighbour(trend):
    data = gaussian_survey(2, 21, 1, 4, 1.5, 0.05).eval("y = y + east / 2")
    dense, sparse = (
        gencp(
            "y ~ a", data, XY, "gls", noise="nsn", trend=trend, smoothness=1.5, approximation=form
        )
        for form in ("dense", "vecchia")
    )
    assert dense.cov.sill > 0
    assert (sparse.mse, *sparse.bse) == pytest.approx((dense.mse, *dense.bse), rel=0.03)


@pytest.mark.parametrize("noise", ["shared", "independent"])
def test_vecchia_agrees_with_dense(noise):
    data = gaussian_survey(0, 500, 1, 1, 1.5, 0.3)
    models = {
        "ols": "ols",
        "knn": KNeighborsRegressor(2),
        "tree": DecisionTreeRegressor(max_depth=4),
    }
    dense, sparse = (
        compare(
            "y ~ a + east",
            data,
            XY,
            models,
            noise=noise,
            smoothness=1.5,
            approximation=form,
            n_draws=100,
            cv=None,
            random_state=0,
        )
        for form in ("dense", "vecchia")
    )
    assert sparse.table.mse.to_dict() == pytest.approx(dense.table.mse.to_dict(), rel=0.05)
    assert sparse.table.se.to_dict() == pytest.approx(dense.table.se.to_dict(), rel=0.2)
    assert "Vecchia" in str(sparse)
    assert "Vecchia" not in str(dense)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "independent"},
        {"model": KNeighborsRegressor()},
        {
            "model": DecisionTreeRegressor(min_samples_leaf=20),
            "refit": "y",
            "noise": "independent",
            "n_draws": 3,
        },
    ],
    ids=["ols", "knn", "tree"],
)
def test_large_data_need_no_square_matrix(options):
    n = 12_000
    data = scattered(n)
    tracemalloc.start()
    res = quick("y ~ a", data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n**2 / 5
    assert res.optimism > 0


def test_the_fit_on_a_subset_of_many_rows_recovers_the_truth():
    world = simulate.scenario(
        120**2,
        5,
        mean="friedman",
        features="uniform",
        snr=2,
        range=0.3,
        smoothness=1.5,
        random_state=0,
    )
    survey = world.draw(0)
    res = gencp(world.formula, survey, world.coords, KNeighborsRegressor(1), cv=None)
    assert abs(res.mse - world.error(survey, res.fittedvalues)) < 3.5 * res.mse_se < 0.1 * res.mse
    assert "subset of 12,000" in " ".join(str(res).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"approximation": "dense"}, "GB of memory; the limit here is.*approximation='auto'"),
        ({"method": "paper"}, "GB of memory; the limit here is.*method='auto'"),
        ({"cv": "buffered"}, "limit is 20,000 rows.*cv='spatial'"),
    ],
)
def test_what_cannot_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gencp("y ~ a", scattered(300_000), XY, **options)


def test_results_do_not_depend_on_n_jobs(plots):
    models = {
        "ols": "ols",
        "forest": RandomForestRegressor(3, n_jobs=2),
        "bag": ParametricForest(4),
    }
    one, two = (
        compare("y ~ a + b", plots, XY, models, cov=COV, random_state=0, n_jobs=n) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.table, two.table, rtol=1e-12)


def test_a_models_own_threads_are_off_in_workers(plots):
    class Threads(BaseEstimator):
        def __init__(self, n_jobs=8):
            self.n_jobs = n_jobs

        def fit(self, X, y):
            return self

        def predict(self, X):
            return np.full(len(X), self.n_jobs)

    with joblib.parallel_config("threading"):
        assert quick("y ~ a", plots, model=Threads(), n_jobs=2).fittedvalues[0] == 1
    assert quick("y ~ a", plots, model=Threads()).fittedvalues[0] == 8


def test_dask_gets_the_data_once_and_survives_a_lost_worker(plots, tmp_path):
    here, pickled = os.getpid(), tmp_path / "pickled"

    class Fragile:
        """Counts how often this process sends it, and kills a worker at the ninth fit."""

        def __getstate__(self):
            if os.getpid() == here:
                with pickled.open("a") as log:
                    log.write("x")
            return {}

        def __call__(self, X, y, new):
            if os.getpid() != here:
                with (tmp_path / "fits").open("a") as log:
                    log.write(f"{get_worker().address}\n")
                ninth = len((tmp_path / "fits").read_text().split()) >= 9
                if ninth and not (tmp_path / "killed").exists():
                    (tmp_path / "killed").touch()
                    os._exit(1)
            return np.interp(new[:, 0], np.sort(X[:, 0]), y[X[:, 0].argsort()])

    options = {"model": Fragile(), "cv": "kfold", "n_draws": 30}
    expected = quick("y ~ a", plots, **options).to_frame()
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config("dask"):
        found = quick("y ~ a", plots, **options).to_frame()
    pd.testing.assert_frame_equal(found, expected)
    assert (tmp_path / "killed").exists()
    assert len(set((tmp_path / "fits").read_text().split())) > 1
    assert pickled.read_text() == "x"


@pytest.mark.parametrize("model", ["ols", "gls"])
def test_a_smooth_field_under_a_large_nugget_keeps_its_variance(model):
    """The mean is linear in y, so its weights and the true matrix give its variance."""
    data, parameters = scattered(1600), (1, 30, 2.5, 1)
    options = {"model": model, "cov": Matern(*parameters), "noise": "independent"}
    truth = matern_matrix(data[XY], *parameters)
    res = quick("y ~ 1", data, **options)
    weights = np.full(1600, 1 / 1600)
    if model == "gls":
        layout = Layout(data[XY].to_numpy(), np.ones(1600))
        working = VecchiaFamily(layout).at(Parameters(*parameters))
        weights = working.whiten_transposed(working.whiten(np.ones((1600, 1))))[:, 0]
        weights /= weights.sum()
    assert res.params.item() == pytest.approx(weights @ data.y)
    assert res.bse.item() ** 2 == pytest.approx(weights @ truth @ weights, rel=0.02)
    assert res.optimism == pytest.approx(2 * (truth @ weights).mean(), rel=0.02)
