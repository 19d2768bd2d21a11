"""The default estimate and its standard error, against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from reference import XY, assert_unbiased, matern_matrix, quick
from sklearn.linear_model import Lasso
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor
from xgboost import XGBRegressor

from spatialcp import Matern, compare, gencp
from spatialcp._study import draw_count

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
N, COV = 100, Matern(0.5, 1, 1.5, 0.5)
RNG = np.random.default_rng(0)
SITES = pd.DataFrame(RNG.uniform(0, 10, (N, 2)), columns=XY)
DATA = SITES.join(pd.DataFrame(RNG.normal(size=(N, 20))).add_prefix("x"))
MEAN = DATA.x0.to_numpy()
ROOT = np.linalg.cholesky(matern_matrix(SITES, 0.5, 1, 1.5, 1e-9))


def surveys(noise, count):
    """Data, and a function giving the true error of any fitted values."""
    for seed in range(count):
        rng = np.random.default_rng([seed, 1])
        field = ROOT @ rng.normal(size=N)
        signal, fresh = (MEAN + field, 0.5) if noise == "shared" else (MEAN, 1.0)
        data = DATA.assign(y=MEAN + field + rng.normal(0, np.sqrt(0.5), N))
        yield seed, data, lambda res, s=signal, f=fresh: np.mean((s - res.fittedvalues) ** 2) + f


def simulated(model, noise, count, formula="y ~ .", **options):
    rows = []
    for seed, data, truth in surveys(noise, count):
        res = gencp(formula, data, XY, model, noise=noise, cv=None, random_state=seed, **options)
        rows.append((res.mse, res.mse_se, *res.mse_interval(), res.train_mse, truth(res)))
    return pd.DataFrame(rows, columns=["mse", "se", "low", "high", "train", "truth"])


def assert_calibrated(found, lowest=0.95):
    covered = found.truth.between(found.low, found.high).mean()
    assert covered > lowest - 3 * np.sqrt(lowest * (1 - lowest) / len(found))
    ratio = found.se.mean() / np.sqrt(np.mean((found.mse - found.truth) ** 2))
    assert abs(np.log(ratio)) < np.log(1.2) + 3 / np.sqrt(2 * len(found))


@pytest.mark.parametrize("noise", ["shared", "independent"])
@pytest.mark.parametrize(
    "model",
    [
        "ols",
        Lasso(0.03),
        DecisionTreeRegressor(max_depth=3),
        XGBRegressor(n_estimators=8, max_depth=3, max_bin=16, n_jobs=1),
    ],
    ids=["ols", "lasso", "tree", "boosting"],
)
def test_true_covariance(model, noise):
    found = simulated(model, noise, 50, cov=COV, n_draws=6)
    assert_unbiased(found.mse, found.truth, found.train, slack=0.03)
    assert_calibrated(found)


@pytest.mark.parametrize("noise", ["shared", "independent"])
def test_fitted_covariance_for_a_model_that_interpolates(noise):
    found = simulated(KNeighborsRegressor(1), noise, 40, "y ~ x0")
    assert_unbiased(found.mse, found.truth, found.train, slack=0.1)
    assert_calibrated(found, lowest=0.9)
    assert (found.low >= 0).all()


def test_monte_carlo_error_is_the_spread_over_seeds(plots):
    results = [
        quick("y ~ a + b", plots, model="tree", n_draws=10, random_state=s) for s in range(60)
    ]
    ratio = np.mean([r.mse_mc_se**2 for r in results]) / np.var([r.mse for r in results], ddof=1)
    assert abs(np.log(ratio)) < 3 * np.sqrt(2 / 59)


def test_automatic_draws_aim_at_a_quarter_of_the_standard_error(plots):
    res = quick("y ~ a + b", plots, model="tree", alpha=0.01)
    assert 12 < res.n_draws < 200
    assert res.mse_mc_se <= res.mse_se / 3
    smooth = quick("y ~ a + b", plots, model=Lasso(0.01))
    assert smooth.mse == quick("y ~ a + b", plots, model=Lasso(0.01), n_draws=12).mse


def test_automatic_draws_add_no_bias(plots, monkeypatch):
    # Few first draws of one pattern are where a rule that looks at its own draws does worst.
    monkeypatch.setattr(draw_count, "_FOR_FIELD", draw_count.DrawPlan(8, 0.3))
    options = {"cov": Matern(1, 50, 2.5, 0.01), "noise": "independent"}
    exact = quick("y ~ 1", plots[:20], **options)
    runs = [
        quick(
            "y ~ 1",
            plots[:20],
            model=lambda X, y, new: np.full(len(new), y.mean()),
            random_state=s,
            **options,
        )
        for s in range(300)
    ]
    assert len({run.n_draws for run in runs}) > 10
    expected = exact.mse + 0.05 * exact.optimism / 2
    assert_unbiased([run.mse for run in runs], expected, [run.train_mse for run in runs])


def test_the_standard_error_does_not_hang_on_the_seed(plots):
    options = {"cov": Matern(3, 5, 2.5, 0.3), "noise": "independent"}
    tree = DecisionTreeRegressor(max_depth=3)
    errors = [
        quick("y ~ a + east", plots, model=tree, random_state=s, **options).mse_se
        for s in range(12)
    ]
    assert np.std(errors, ddof=1) < 0.1 * np.mean(errors)


def paired_misses(models, noise, count, formula="y ~ .", **options):
    """By how much each survey's difference between two models misses, and its standard error."""
    misses, claimed = [], []
    for seed, data, truth in surveys(noise, count):
        ranked = compare(
            formula, data, XY, models, noise=noise, cv=None, random_state=seed, **options
        )
        first, second = (ranked.results[name] for name in ranked.table.index)
        misses.append(ranked.table["diff"].iloc[1] - (truth(second) - truth(first)))
        claimed.append(ranked.table["diff_se"].iloc[1])
    return np.array(misses), np.array(claimed)


def test_paired_differences_have_honest_errors():
    models = {"lasso": Lasso(0.1), "knn": KNeighborsRegressor(3)}
    misses, claimed = paired_misses(models, "shared", 80, cov=COV)
    excess = np.square(misses) - np.square(claimed)
    assert abs(excess.mean()) < 3.5 * excess.std() / np.sqrt(80) < 0.7 * np.mean(np.square(misses))


def test_a_fitted_covariance_does_not_cancel_the_error_of_a_difference():
    models = {"ols": "ols", "knn": KNeighborsRegressor(1)}
    misses, claimed = paired_misses(models, "independent", 30, "y ~ x0")
    scores = misses / claimed
    # With honest errors, the squared scores have mean 1 and variance 2.
    assert np.mean(np.square(scores)) < 1 + 3.5 * np.sqrt(2 / len(scores))
