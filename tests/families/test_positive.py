"""Models that need a positive response get draws that stay positive."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import XY, assert_unbiased, matern_matrix, quick, with_intercept
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import GammaRegressor, LinearRegression, TweedieRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spatialcp import Matern, compare, gencp
from spatialcp._linalg.operators import Dense, Diagonal
from spatialcp._noise.perturbations import Perturbations
from spatialcp._noise.relative import Relative

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
OFFSET = " + offset(log(effort))"


def gamma(means, rng):
    return rng.gamma(2, means / 2)


def tweedie(means, rng):
    """Of power 1.5 and dispersion 2."""
    return rng.gamma(rng.poisson(np.sqrt(means)), np.sqrt(means))


def survey(seed, draw=gamma, spread=0.0, n=80):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=XY)
    field = np.linalg.cholesky(matern_matrix(data, 0.1, 3, 1.5, 1e-9)) @ rng.normal(size=n)
    data = data.assign(a=rng.uniform(size=n), effort=rng.lognormal(0, spread, n))
    data["mean"] = data.effort * np.exp(1 + data.a + field)
    return data.assign(y=draw(data["mean"], rng), again=draw(data["mean"], rng))


def neighbours(X, y, new):
    """The square of the mean root of the two nearest."""
    return np.sqrt(y)[np.abs(new - X.T).argsort()[:, :2]].mean(axis=1) ** 2


@pytest.mark.parametrize(("draw", "spread"), [(gamma, 0.4), (tweedie, 0)])
def test_the_estimate_is_the_error_on_new_surveys(draw, spread):
    found, options = [], {"cv": None, "trend": "linear", "smoothness": 1.5, "n_draws": 8}
    for seed in range(24):
        data = survey(seed, draw, spread)
        res = gencp(
            "y ~ a" + OFFSET * bool(spread), data, XY, neighbours, random_state=0, **options
        )
        new = draw(np.tile(data["mean"], (200, 1)), np.random.default_rng([seed, 1]))
        truth = np.mean((new - res.fittedvalues.to_numpy()) ** 2)
        found.append([res.mse / truth, 1, res.train_mse / truth])
    assert_unbiased(*np.transpose(found))


@pytest.mark.parametrize("is_diagonal", [True, False])
def test_the_draws_keep_the_sign_and_have_the_stated_covariance(is_diagonal):
    y, count = np.array([0, 0.01, 1, 5]), 100_000
    fresh = np.diag(3 * y) if is_diagonal else matern_matrix(np.arange(4)[:, None], 4, 2, 1.5, 1)
    plain = Perturbations(Diagonal(3 * y) if is_diagonal else Dense(fresh), None, 0, 0.5)
    draws = Relative(plain, y, keeps_fresh=is_diagonal)
    assert (np.sign(y) == np.sign(y[:, None] + np.sqrt(0.5) * draws.take(count)).T).all()
    products = draws.partners(count)[:, None] * draws.take(count)
    expected = fresh if is_diagonal else fresh * y / y.mean()
    assert (abs(products.mean(axis=2) - expected) <= 4 * products.std(axis=2) / count**0.5).all()


LOGGED = TransformedTargetRegressor(func=np.log, inverse_func=np.exp)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:The InversePower link")
@pytest.mark.parametrize(
    "model",
    [
        GammaRegressor(),
        partial(sm.GLM, family=sm.families.Gamma()),
        HistGradientBoostingRegressor(loss="gamma", max_iter=2),
        make_pipeline(StandardScaler(), LOGGED),
        TransformedTargetRegressor(func=np.log1p, inverse_func=np.expm1),
        GridSearchCV(TweedieRegressor(), {"power": [0, 2]}, cv=2),
        GridSearchCV(LinearRegression(), {"positive": [True]}, scoring="neg_mean_gamma_deviance"),
    ],
)
def test_a_need_for_positive_values_is_found(model):
    res = quick("y ~ a", survey(0), model=model, cov=Matern(1, 3, 1.5, 25), n_draws=2)
    assert "needs a positive response" in " ".join(str(res).split())


def test_other_models_keep_their_draws_beside_it():
    data, models = survey(0), {"gamma": GammaRegressor(), "line": sm.GLM}
    options = {"cv": None, "random_state": 0, "n_draws": 4, "trend": "linear"}
    both = compare("y ~ a", data, XY, models, **options)
    assert both.results["gamma"].mse == gencp("y ~ a", data, XY, models["gamma"], **options).mse
    raised = gencp("I(y + 100) ~ a", data, XY, sm.GLM, **options)
    assert both.results["line"].mse == pytest.approx(raised.mse, rel=1e-4)


@pytest.mark.parametrize("power", [0, 1, 1.5, 2, 3])
def test_an_offset_is_on_the_log_scale(power):
    data, model = survey(1, spread=1), TweedieRegressor(power=power, link="log", alpha=0, tol=1e-9)
    res = quick("y ~ a" + OFFSET, data, model=model, n_draws=2, predict_at=data)
    family = sm.families.Tweedie(var_power=power)
    direct = sm.GLM(data.y, with_intercept(data.a), family, exposure=data.effort).fit()
    assert res.params.tolist() == pytest.approx(direct.params.tolist(), rel=1e-3)
    assert res.map.predicted.tolist() == pytest.approx(direct.fittedvalues.tolist(), rel=1e-3)


@pytest.mark.parametrize("formula", ["y ~ a", "y ~ a" + OFFSET])
def test_revisits_that_cover_every_site_are_scored_on(formula):
    data = survey(2, spread=0.3)
    res = gencp(formula, data, XY, neighbours, replicate="again", cv=None, n_draws=4)
    assert res.mse == pytest.approx(np.mean((data.again - res.fittedvalues) ** 2))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a", {"method": "paper"}, "needs a positive response. Use method='auto'"),
        ("y ~ a" + OFFSET, {"noise": "independent"}, "cannot be used with an offset that multi"),
        ("I(y - 1) ~ a" + OFFSET, {}, "needs a response of 0 or more"),
        ("y ~ a" + OFFSET, {"model": partial(sm.GLM, family=sm.families.Gamma())}, "a log link"),
        ("y ~ a", {"family": "amounts"}, "is not recognised"),
    ],
)
def test_refusals(formula, options, message):
    options = {"model": GammaRegressor(), "cov": Matern(1, 3, 1.5, 25)} | options
    with pytest.raises(ValueError, match=message):
        quick(formula, survey(0, spread=0.3), **options)


@pytest.mark.filterwarnings("error")
def test_pacific_cod():
    path = Path(os.environ.get("SPATIALCP_DATA", "")) / "pcod.csv"
    if not path.exists():
        pytest.skip("SPATIALCP_DATA does not hold pcod.csv")
    data, model = pd.read_csv(path).query("year == 2017"), TweedieRegressor(power=1.5, alpha=0)
    res = gencp("density ~ poly(log(depth), 2)", data, ["X", "Y"], model, random_state=0)
    assert res.mse == pytest.approx(res.cv.mse["kfold"], rel=0.05)
    assert res.mse > res.train_mse
