"""No call forms an n x n matrix beyond the dense limit, whatever its data turn out to be like."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from reference import XY, matern_matrix
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import Matern, compare, cv_bias, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
N = 6_000
QUICK = {"cv": None, "random_state": 0}
NO_FIELD = Matern(0, 1, 0.5, 1)
FIELD = Matern(1, 1, 0.5, 0.5)


@contextmanager
def within_half_a_square():
    """Of the 8 n² bytes that one n x n matrix takes."""
    tracemalloc.start()
    try:
        yield
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * N**2 / 2


def stations(n_sites, n_days=1):
    """A mean that lasts, and independent noise of variance 1 in every measurement."""
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 10, (n_sites, 3)), columns=[*XY, "a"])
    data = pd.concat([sites.assign(day=day) for day in range(n_days)], ignore_index=True)
    noise = rng.normal(size=(2, len(data)))
    return data.assign(y=data.a + noise[0], again=data.a + noise[1])


def test_a_long_table_whose_changes_show_no_field():
    data = stations(15, N // 15)
    with within_half_a_square():
        res = gencp("y ~ a", data, XY, survey="day", variance="constant", anisotropy=False, **QUICK)
    assert res.cov.sill == 0
    assert res.mse == pytest.approx(1, abs=0.06)


def test_a_smoother_with_a_column_for_every_row_and_revisits_that_show_no_field():
    data = stations(N)
    data["again"] = data.again[:300]
    with within_half_a_square():
        res = gencp("y ~ a", data, XY, KNeighborsRegressor(4), replicate="again", **QUICK)
    assert res.cov.sill == 0
    assert res.mse == pytest.approx(1 + 1 / 4, abs=0.15)


def test_comparing_models_under_given_changes_without_a_field():
    data = stations(8, N // 8)
    models = ["gls", KNeighborsRegressor(4), "tree"]
    with within_half_a_square():
        compare("y ~ a", data, XY, models, survey="day", cov=NO_FIELD, n_draws=4, **QUICK)


def test_thousands_of_surveys_of_which_few_return_to_a_site():
    data = stations(N).assign(day=np.arange(N))
    data.loc[N - 200 :, [*XY, "a"]] = data.loc[:199, [*XY, "a"]].to_numpy()
    data["y"] = data.a + np.random.default_rng(1).normal(size=N)
    with within_half_a_square():
        res = gencp("y ~ a", data, XY, KNeighborsRegressor(4), survey="day", **QUICK)
    assert res.mse == pytest.approx(1 + 1 / 4, abs=0.15)


@pytest.mark.parametrize("cov", [NO_FIELD, FIELD], ids=["no field", "field"])
def test_the_expected_error_of_a_smoother_with_a_column_for_every_row(cov):
    data = stations(N)
    with within_half_a_square():
        cv_bias(
            "y ~ a", data, XY, KNeighborsRegressor(4), train=data.index < N // 4, cov=cov, **QUICK
        )


def test_an_expected_error_that_is_taken_in_blocks_is_that_of_the_whole_matrix():
    data = stations(400)
    is_training = data.index < 300
    model = KNeighborsRegressor(4)
    bias = cv_bias("y ~ east + north", data, XY, model, train=is_training, cov=FIELD, **QUICK)

    sites = data[XY].to_numpy()
    smoother = model.fit(sites[is_training], np.eye(300)).predict(sites[~is_training])
    misses = np.hstack([-smoother, np.eye(100)])
    expected = np.trace(misses @ matern_matrix(sites, 1, 1, 0.5, 0.5) @ misses.T) / 100
    assert bias.expected_mse["split"] == pytest.approx(expected, rel=1e-5)
