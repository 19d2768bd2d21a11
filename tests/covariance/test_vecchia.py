"""The approximate covariance and memory limits."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from reference import XY, gaussian_survey, matern_matrix, quick
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from spatialcp import Matern, compare, gencp, simulate
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.vecchia import VecchiaSolver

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
        working = VecchiaSolver(layout, {}).at(
            dict(zip(["sill", "range", "smoothness", "nugget"], parameters, strict=True))
        )
        weights = working.whiten_transposed(working.whiten(np.ones((1600, 1))))[:, 0]
        weights /= weights.sum()
    assert res.params.item() == pytest.approx(weights @ data.y)
    assert res.bse.item() ** 2 == pytest.approx(weights @ truth @ weights, rel=0.02)
    assert res.optimism == pytest.approx(2 * (truth @ weights).mean(), rel=0.02)
