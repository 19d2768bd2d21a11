"""Fixed linear smoothers against closed forms."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from reference import XY, hat, matern_matrix, quick, with_intercept
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LinearRegression, Ridge, RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from spatialcp import JointCovariance, Matern, gencp

SMOOTHERS = [
    LinearRegression(),
    Ridge(30),
    KNeighborsRegressor(3),
    KNeighborsRegressor(4, weights="distance"),
    KernelRidge(alpha=0.5, kernel="rbf", gamma=0.3),
    make_pipeline(StandardScaler(), SplineTransformer(), Ridge(0.1)),
]


@pytest.mark.parametrize("cov", [0.7 * np.eye(80), Matern(0, 1, 0.5, 0.7)])
def test_independent_equal_variance_gives_mallows_cp(plots, cov):
    ols = smf.ols("y ~ a + b + soil", plots).fit()
    res = gencp("y ~ a + b + soil", plots, cov=cov)
    assert res.mse == pytest.approx((ols.ssr + 2 * 5 * 0.7) / 80, rel=1e-12)
    assert (res.df_eff, res.n_draws, res.mse_mc_se) == pytest.approx((5, 0, 0))
    assert res.optimism == pytest.approx(2 * 5 * 0.7 / 80)


def test_coefficients_mean_what_they_mean_in_statsmodels(plots):
    ols = smf.ols("y ~ a + b + soil", plots).fit()
    res = gencp("y ~ a + b + soil", plots, cov=ols.scale * np.eye(80))
    assert res.params.to_dict() == pytest.approx(ols.params.to_dict())
    assert res.bse.to_dict() == pytest.approx(ols.bse.to_dict())
    assert res.conf_int(0.1).to_numpy() == pytest.approx(ols.conf_int(0.1).to_numpy())


def test_coefficient_errors_allow_for_the_field(plots):
    weights = np.linalg.pinv(with_intercept(plots[["a", "b"]]))
    sandwich = weights @ matern_matrix(plots[XY], 1, 2, 1.5, 0.3) @ weights.T
    assert quick("y ~ a + b", plots).bse.to_numpy() == pytest.approx(np.sqrt(sandwich.diagonal()))


def test_coefficients_of_other_models(plots):
    lasso = Lasso(0.1).fit(plots[["a", "b"]], plots.y)
    res = quick("y ~ a + b", plots, model=Lasso(0.1))
    assert res.params.tolist() == pytest.approx([lasso.intercept_, *lasso.coef_])
    assert res.bse.isna().all()
    robust = smf.rlm("y ~ a + b", plots).fit()
    assert quick("y ~ a + b", plots, model=sm.RLM).params.tolist() == pytest.approx(
        robust.params.tolist()
    )
    assert not hasattr(quick("y ~ a + b", plots, model="tree"), "params")


@pytest.mark.parametrize("model", SMOOTHERS, ids=lambda model: str(model)[:16])
@pytest.mark.parametrize("noise", ["shared", "independent"])
def test_smoothers_follow_the_trace_formula(plots, model, noise):
    X = plots[["a", "b"]].to_numpy()
    S = clone(model).fit(X, np.eye(80)).predict(X)
    F = matern_matrix(plots[XY], noise == "independent", 2, 1.5, 0.3)
    res = quick("y ~ a + b", plots, model=model, noise=noise)
    assert res.n_draws == 0
    assert res.mse == pytest.approx(
        np.mean((plots.y - S @ plots.y) ** 2) + 2 * np.trace(S @ F) / 80
    )


@pytest.mark.parametrize("model", SMOOTHERS, ids=lambda model: str(model)[:16])
def test_general_setting(plots, model):
    rng = np.random.default_rng(1)
    joint = np.cov(rng.normal(size=(160, 400)))
    star, cross, total = joint[:80, :80], joint[:80, 80:], joint[80:, 80:]
    theta, train = np.cov(rng.normal(size=(80, 100))), np.arange(80) % 3 > 0
    X = plots[["a", "b"]].to_numpy()
    S = clone(model).fit(X[train], np.eye(80)[train]).predict(X)
    r, scored = plots.y - S @ plots.y, theta * np.outer(~train, ~train) / (~train).sum()
    cov = JointCovariance(y=total, star=star, cross=cross)
    res = quick("y ~ a + b", plots, model=model, cov=cov, train=train, weights=theta)
    penalty = 2 * np.trace(scored @ S @ (total - cross).T) + np.trace(scored @ (star - total))
    assert res.mse == pytest.approx(r @ scored @ r + penalty)
    assert res.cv.loc["split", "mse"] == pytest.approx(r @ scored @ r)


def test_weighted_least_squares(plots):
    wls = smf.wls("y ~ a + b", plots, weights=plots.k).fit()
    X, w = with_intercept(plots[["a", "b"]]), plots.k.to_numpy()
    leverage = hat(X * np.sqrt(w)[:, None]).diagonal()
    for model in ("wls", sm.WLS):
        res = quick("y ~ a + b", plots, model=model, weights="k")
        assert res.params.tolist() == pytest.approx(wls.params.tolist())
        assert res.mse == pytest.approx((wls.ssr + 2 * 0.3 * w @ leverage) / 80)
    unweighted_loss = quick("y ~ a + b", plots, model=partial(sm.WLS, weights=w))
    assert unweighted_loss.mse == pytest.approx(np.mean(wls.resid**2) + 2 * 0.3 * 3 / 80)


def test_spline_terms_are_exact(plots):
    res = quick("y ~ bs(a, df=6)", plots)
    assert res.mse == pytest.approx((smf.ols("y ~ bs(a, df=6)", plots).fit().ssr + 14 * 0.3) / 80)


@pytest.mark.parametrize(
    "model",
    [
        RidgeCV(),
        LinearRegression(positive=True),
        make_pipeline(SelectKBest(f_regression, k=1), Ridge()),
    ],
    ids=lambda model: str(model)[:16],
)
def test_models_that_look_at_the_response_need_draws(plots, model):
    assert quick("y ~ a + b", plots, model=model).n_draws > 0


def test_known_variance_by_row(plots):
    data = plots.assign(lab=(plots.k - 1) / 10)
    H = hat(with_intercept(plots[["a"]]))
    res = gencp("y ~ a", data, XY, nugget="lab", cv=None)
    assert res.optimism == pytest.approx(2 * H.diagonal() @ data.lab / 80)
    assert gencp("y ~ a", data, XY, nugget=0.4, cv=None).optimism == pytest.approx(4 * 0.4 / 80)


def test_standard_error_of_least_squares_has_its_closed_form(plots):
    H = hat(with_intercept(plots[["a", "b"]]))
    F, rest = matern_matrix(plots[XY], 1, 2, 1.5, 0.3), np.eye(80) - H
    r, turned = rest @ plots.y, (np.eye(80) - 2 * H) @ F
    variance = 2 * np.trace(turned @ turned) + 4 * max(0, r @ F @ r - np.trace(F @ rest @ F @ rest))
    assert quick("y ~ a + b", plots, noise="nsn").mse_se == pytest.approx(np.sqrt(variance) / 80)
