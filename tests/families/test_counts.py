"""family="poisson"."""

import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import XY, assert_unbiased, hat, matern_matrix, with_intercept
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spatialcp import (
    Kriged,
    Matern,
    ParametricForest,
    SpatialCpWarning,
    compare,
    datasets,
    gencp,
    tune,
)

SIDS = "SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))"
counted = partial(gencp, family="poisson", cv=None, random_state=0)


def survey(seed, n=120, sill=0.25, mean=4, excess=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=XY)
    data = data.assign(a=rng.normal(size=n), effort=rng.uniform(0.3, 2, n))
    field = np.linalg.cholesky(matern_matrix(data[XY], sill, 2, 1.5, excess + 1e-9)) @ rng.normal(
        size=n
    )
    data["rate"] = mean * data.effort * np.exp(0.4 * data.a + field)
    return data.assign(y=rng.poisson(data.rate))


def test_thinning_is_unbiased_for_a_discontinuous_model():
    """The target: the model fitted to thinned counts, scaled back, on a new count."""
    rng, alpha = np.random.default_rng(0), 0.3
    rates, x = rng.gamma(2, 1.5, 30), np.arange(30.0)

    def hard_threshold(X, y, new):
        assert (y >= 0).all()
        assert (y % 1 == 0).all()
        return np.where(np.abs(y - y.mean()) > 2, y, y.mean())

    thinned = rng.poisson(rates / (1 + alpha), (20_000, 30))
    fits = np.array([(1 + alpha) * hard_threshold(x, y, x) for y in thinned])
    truth = np.mean((rates - fits) ** 2 + rates)
    options = {"model": hard_threshold, "alpha": alpha, "n_draws": 8}
    runs = [
        counted("y ~ x", {"x": x, "y": rng.poisson(rates)}, **options, random_state=k)
        for k in range(200)
    ]
    estimates = np.array([run.mse for run in runs])
    penalties = np.array(
        [2 * run.df_eff * (run.resid + run.fittedvalues).mean() / 30 for run in runs]
    )
    assert_unbiased(estimates, truth, estimates - penalties)


def test_a_linear_smoother_needs_no_draws():
    data = survey(0)
    res = counted("y ~ a", data, model=LinearRegression())
    leverages = hat(with_intercept(data.a)).diagonal()
    assert (res.n_draws, res.mse) == (
        0,
        pytest.approx(res.train_mse + 2 * np.mean(leverages * data.y)),
    )


def test_intervals_cover_the_error_on_a_new_count():
    covered = []
    for seed in range(80):
        data = survey(seed, mean=1)
        res = counted("y ~ a + east + north", data, model=KNeighborsRegressor(3))
        low, high = res.mse_interval(0.2)
        covered.append(low < np.mean((data.rate - res.fittedvalues) ** 2 + data.rate) < high)
    assert np.mean(covered) == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 80))


def test_the_default_is_the_glm_of_statsmodels():
    sids = datasets.load_sids()
    X = sm.add_constant(sids.NWBIR74 / sids.BIR74)
    direct = sm.GLM(sids.SID74, X, sm.families.Poisson(), exposure=sids.BIR74).fit()
    plain = "SID74 ~ I(NWBIR74 / BIR74)"
    for formula, model in [
        (SIDS, "ols"),
        (SIDS, sm.GLM),
        (SIDS, sm.Poisson),
        (plain, partial(sm.GLM, exposure=sids.BIR74)),
    ]:
        res = counted(formula, sids, model=model)
        assert res.params.tolist() == pytest.approx(direct.params.tolist())
        assert res.bse.tolist() == pytest.approx(direct.bse.tolist(), rel=1e-4)
        assert res.fittedvalues.tolist() == pytest.approx(direct.mu.tolist())
    with pytest.raises(ValueError, match="offset as a vector"):
        res.predict(sids)
    by_rates = make_pipeline(StandardScaler(), PoissonRegressor(alpha=0, tol=1e-10))
    res = pickle.loads(pickle.dumps(counted(SIDS, sids, model=by_rates)))
    assert res.params.tolist() == pytest.approx(direct.params.tolist(), rel=1e-4)
    assert res.predict(
        sids.assign(BIR74=2 * sids.BIR74, NWBIR74=2 * sids.NWBIR74)
    ).tolist() == pytest.approx((2 * direct.mu).tolist(), rel=1e-4)


def test_the_coefficients_errors_allow_for_the_field():
    formula, slopes = "y ~ a + east + offset(log(effort))", []
    for seed in range(40):
        data = survey(seed, mean=10)
        res, naive = (
            counted(formula, data, coords, n_draws=2, trend="linear") for coords in (XY, None)
        )
        slopes.append((res.params["east"], res.bse["east"], naive.bse["east"]))
    spread, ours, naive = np.sqrt(np.mean(np.square(slopes), axis=0))
    assert abs(np.log(ours / spread)) < 3 / np.sqrt(2 * 40) < abs(np.log(naive / spread))


@pytest.mark.parametrize(
    "model",
    [
        "ridge",
        "lasso",
        "relaxed_lasso",
        "elastic_net",
        "tree",
        "forest",
        "boosting",
        "kriging",
        "gam",
    ],
)
def test_named_models_take_the_offset(model):
    data, formula = survey(1, sill=0, mean=30), "y ~ a + offset(log(effort))"
    res = counted(formula, data, XY, model, n_draws=2, cov=Matern(1, 1, 0.5, 30))
    assert (
        np.mean((res.fittedvalues / data.rate - 1) ** 2)
        < 0.05
        < np.var(data.effort / data.effort.mean())
    )
    assert res.predict(data.eval("effort = 3 * effort")).tolist() == pytest.approx(
        (3 * res.fittedvalues).tolist()
    )


def test_the_lasso_meets_the_poisson_losss_conditions():
    data = survey(2, sill=0).assign(
        **{k: np.random.default_rng(j).normal(size=120) for j, k in enumerate("bcdef", 9)}
    )
    res = counted("y ~ a + b + c + d + e + f + offset(log(effort))", data, model="lasso", n_draws=2)
    X = data[[*"abcdef"]]
    scores, chosen = res.resid @ (X - X.mean()) / X.std(), res.params[1:] != 0
    assert res.resid.mean() == pytest.approx(0, abs=1e-3)
    assert 0 < chosen.sum() < 6
    assert (scores * np.sign(res.params[1:]))[chosen].tolist() == pytest.approx(
        [scores.abs().max()] * chosen.sum(), rel=0.02
    )


def test_excess_variance_is_reported():
    call = {"formula": "y ~ a + offset(log(effort))", "coords": XY, "model": "tree"}
    assert "times as much" not in str(counted(data=survey(3, 200, mean=20), **call))
    with pytest.warns(
        SpatialCpWarning, match=r"counts vary \d.\d+ times as much as Poisson.*leaves out"
    ):
        counted(data=survey(3, 200, mean=20, excess=0.15), **call)


def test_comparing_tuning_mapping_and_plots():
    data = survey(4, 400, mean=10)
    seen, rest, formula = data[:150], data[150:], "y ~ a + east + north + offset(log(effort))"
    options = {"family": "poisson", "predict_at": rest, "n_draws": 4, "random_state": 0}
    ranked = compare({"effort": formula, "none": "y ~ a"}, seen, XY, "tree", **options)
    assert ranked.best == "effort"
    assert tune(formula, seen, XY, "tree", {"max_depth": [1, 6]}, **options).best_params == {
        "max_depth": 6
    }
    res = ranked.results["effort"]
    low, high = res.map_interval()
    assert low < np.mean((rest.y - res.map.predicted) ** 2) < high
    assert res.map.rmse.corr(rest.rate) > 0.5
    for name in dir(res):
        if name.startswith("plot"):
            assert getattr(res, name)().axes[0].has_data()
    plt.close("all")


def test_a_fold_with_no_counts_predicts_none():
    data = survey(0).eval("y = y * (east > 9)")
    halves = type(
        "Halves",
        (),
        {"get_n_splits": lambda *_: 1, "split": lambda *_: [(data.east <= 9, data.east > 9)]},
    )
    for model in ("glm", "tree"):
        res = counted("y ~ a", data, model=model, cv=halves())
        assert res.cv.mse.item() == pytest.approx((data.y[data.east > 9] ** 2).mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "I(y - 1) ~ a"}, r"whole numbers of 0 or more.* is -1 in row \d+"),
        ({"formula": "log1p(y) ~ a"}, r"is [\d.]+ in row 0, and \d+ other rows"),
        ({"formula": "y ~ offset(1000 * effort)"}, r"Write offset\(log\(effort\)\)"),
        ({"formula": "y ~ a:offset(effort)"}, "in an interaction"),
        ({"formula": "y ~ a + offset(log(effort))", "model": KNeighborsRegressor()}, "cannot take"),
        ({"formula": "y ~ a + offset(log(effort))", "model": sm.RLM}, "cannot take"),
        ({"noise": "independent"}, "noise='independent' cannot be used with family='poisson'"),
        ({"method": "paper"}, "method='paper' cannot"),
        ({"nugget": 1}, "nugget= cannot"),
        ({"cov": "variogram"}, "cov, other than"),
        ({"model": "gls"}, "assumes Gaussian noise"),
        ({"model": Kriged()}, "assumes Gaussian noise"),
        ({"model": ParametricForest()}, "adds Gaussian noise"),
        ({"model": LogisticRegression()}, "is a classifier"),
        ({"family": "Poison"}, "Did you mean 'poisson'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        counted(**{"formula": "y ~ a", "data": survey(0), "coords": XY} | options)


def test_a_gaussian_offset_is_added_to_any_model(plots):
    options = {"cov": Matern(1, 2, 1.5, 0.3), "random_state": 0, "predict_at": plots}
    res, less = (
        gencp(f, plots, XY, "tree", **options)
        for f in ("y ~ a + offset(3 * b)", "I(y - 3 * b) ~ a")
    )
    pd.testing.assert_frame_equal(res.to_frame(), less.to_frame())
    for predictions in (res.fittedvalues, res.predict(plots), res.map.predicted):
        assert predictions.tolist() == pytest.approx((less.fittedvalues + 3 * plots.b).tolist())
    assert res.resid.tolist() == pytest.approx(less.resid.tolist())


def test_counts_that_are_steadier_than_poisson_get_a_smaller_penalty():
    rows = []
    for seed in range(20):
        data = survey(seed, 100)
        data["y"] = np.random.default_rng([seed, 1]).binomial(4, 0.6, 100)  # territories
        res = gencp("y ~ a", data, XY, KNeighborsRegressor(1), family="poisson", cv=None)
        rows.append((res.mse, np.mean((data.y - 2.4) ** 2) + 0.96, 2 * data.y.mean()))
    assert_unbiased(*np.transpose(rows))
    assert "takes only that much to be fresh" in " ".join(str(res).split())
