"""A model that is linear on its own link has the coefficients of a direct fit."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import XY, quick
from sklearn import clone
from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from statsmodels.genmod.families import (
    Binomial,
    Gamma,
    InverseGaussian,
    Poisson,
    Tweedie,
    links,
)

from spatialcp import SpatialCpWarning, gencp

pytestmark = pytest.mark.filterwarnings("ignore")
OFFSET = " + offset(log(effort))"


@pytest.fixture
def data(plots):
    rng = np.random.default_rng(3)
    plots["effort"] = rng.uniform(0.8, 1.25, 80)
    plots["mass"] = rng.gamma(20, (3 + plots.a) / 20)
    plots["n"] = rng.negative_binomial(3, 3 / (6 + 2 * plots.a))
    plots["seen"] = (plots.a + rng.normal(size=80) > 3).astype(int)
    plots["hits"] = rng.binomial(6, plots.a / 6)
    return plots


def columns(data):
    """Of "a + soil", which R and `params` put in different orders."""
    soils = {f"soil[T.{soil}]": data.soil == soil for soil in ("loam", "sand")}
    return pd.DataFrame({"Intercept": 1, "a": data.a, **soils}).astype(float)


def glm(family):
    return partial(sm.GLM, family=family)


def call(formula, data, model, family="gaussian"):
    if family == "gaussian":
        return quick(formula, data, model=model, n_draws=2)
    return quick(formula, data, model=model, family=family, n_draws=4)


def assert_coefficients(res, expected, link):
    assert res.params.to_dict() == pytest.approx(dict(expected), rel=1e-6, abs=1e-9)
    assert f"on the {link} scale" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("response", "model", "family", "offset", "link"),
    [
        ("mass", glm(Tweedie(var_power=1.5)), "gaussian", "", "log"),
        ("mass", glm(Gamma()), "gaussian", "", "inverse"),
        ("mass", glm(InverseGaussian()), "gaussian", "", "inverse squared"),
        ("mass", glm(Tweedie(links.Power(0.25))), "gaussian", "", "power 0.25"),
        ("n", sm.NegativeBinomial, "gaussian", "", "log"),
        ("n", glm(Poisson(links.Sqrt())), "poisson", "", "sqrt"),
        ("n", glm(Poisson(links.Identity())), "poisson", OFFSET, "identity"),
        ("seen", sm.Probit, "binomial", "", "probit"),
        ("seen", sm.Probit, "binomial", OFFSET, "probit"),
        ("seen", glm(Binomial(links.CLogLog())), "binomial", OFFSET, "cloglog"),
    ],
)
def test_statsmodels(data, response, model, family, offset, link):
    res = call(f"{response} ~ a + soil{offset}", data, model, family)
    options = {"offset": np.log(data.effort.to_numpy())} if offset else {}
    direct = model(data[response], columns(data), **options).fit(disp=0)
    assert_coefficients(res, direct.params.drop("alpha", errors="ignore"), link)
    assert res.bse.isna().all()
    assert res.conf_int().isna().all(axis=None)


def test_trials_and_a_stored_result(data):
    model = glm(Binomial(links.Probit()))
    res = call("cbind(hits, 6 - hits) ~ a + soil", data, model, "binomial")
    direct = model(np.column_stack([data.hits, 6 - data.hits]), columns(data)).fit()
    assert_coefficients(pickle.loads(pickle.dumps(res)), direct.params, "probit")


def test_probabilities_that_round_to_one(data):
    data.loc[0, ["a", "seen"]] = 15, 1
    res = call("seen ~ a + soil", data, sm.Probit, "binomial")
    assert res.fittedvalues[0] == 1
    assert_coefficients(res, sm.Probit(data.seen, columns(data)).fit(disp=0).params, "probit")


def test_an_exposure_given_to_the_model(data):
    model = partial(sm.GLM, family=Gamma(links.Log()), exposure=data.effort)
    res = call("mass ~ a + soil", data, model)
    assert_coefficients(res, model(data.mass, columns(data)).fit().params, "log")


@pytest.mark.parametrize(
    "model", [TweedieRegressor(power=1.5), GammaRegressor(), PoissonRegressor()], ids=repr
)
def test_scikit_learn(data, model):
    X = columns(data).drop(columns="Intercept")
    direct = clone(model).fit(X, data.mass)
    expected = pd.Series([direct.intercept_, *direct.coef_], ["Intercept", *X])
    res = call("mass ~ a + soil", data, model)
    assert_coefficients(res, expected, "log")
    assert res.bse.isna().all()

    scaled = make_pipeline(StandardScaler(), model)
    direct = clone(scaled).fit(X, data.mass)[-1]
    slopes = direct.coef_ / X.std(ddof=0)
    expected = {"Intercept": direct.intercept_ - slopes @ X.mean(), **slopes}
    assert_coefficients(call("mass ~ a + soil", data, scaled), expected, "log")


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("mass ~ a", make_pipeline(PolynomialFeatures(2), GammaRegressor(alpha=0))),
        ("n ~ a", sm.ZeroInflatedPoisson),
    ],
)
def test_what_is_not_its_linear_predictor_has_none(data, formula, model):
    assert not hasattr(call(formula, data, model), "params")


def test_the_familys_own_link_keeps_its_standard_errors(data):
    res = gencp("seen ~ a", data, XY, sm.Logit, family="binomial", cv=None, random_state=0)
    assert res.bse.notna().all()


@pytest.mark.parametrize("power", [1.5, 2])
def test_scikit_learn_with_an_offset(data, power):
    model = make_pipeline(StandardScaler(), TweedieRegressor(power=power, alpha=0, tol=1e-10))
    res = gencp(f"mass ~ a + soil{OFFSET}", data, XY, model, cv=None, n_draws=4, random_state=0)
    family = Tweedie(var_power=power)
    direct = sm.GLM(data.mass, columns(data), family, offset=np.log(data.effort)).fit(tol=1e-12)
    assert res.params.to_dict() == pytest.approx(direct.params.to_dict(), abs=1e-6)


@pytest.mark.parametrize(
    ("response", "model", "family"),
    [
        ("mass", glm(Tweedie(var_power=1.5)), "gaussian"),
        ("mass", sm.OLS, "gaussian"),
        ("n", glm(Poisson()), "poisson"),
        ("seen", glm(Binomial(links.Probit())), "binomial"),
    ],
)
def test_a_collinear_column_gets_a_warning_and_no_coefficient(data, response, model, family):
    data["twice"] = 2 * data.a + 1
    direct = model(data[response], columns(data)).fit().params
    with pytest.warns(SpatialCpWarning, match="collinear .* 'twice'"):
        res = call(f"{response} ~ a + soil + twice", data, model, family)
    assert np.isnan(res.params["twice"])
    assert res.params.dropna().to_dict() == pytest.approx(dict(direct), rel=1e-5)
