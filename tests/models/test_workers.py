"""Parallel work."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker
from reference import COV, XY, quick
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from threadpoolctl import ThreadpoolController

from spatialcp import ParametricForest, compare

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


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


@pytest.mark.parametrize(("rows", "threads"), [(100, 1), (2_001, 2)])
def test_only_a_large_table_is_fitted_on_openmp_threads(rows, threads):
    openmp = ThreadpoolController().select(user_api="openmp")

    def allowed():
        return max(pool["num_threads"] for pool in openmp.info())

    class Threads(BaseEstimator):
        def fit(self, X, y):
            self.threads_ = allowed()
            return self

        def predict(self, X):
            return np.full(len(X), self.threads_)

    data = pd.DataFrame(np.random.default_rng(0).random((rows, 4)), columns=["y", "a", *XY])
    with openmp.limit(limits=2):
        assert quick("y ~ a", data, model=Threads()).fittedvalues[0] == threads
        assert allowed() == 2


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
