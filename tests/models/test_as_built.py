"""The fit that is scored is a direct fit of the user's estimator on R's model matrix."""

import pickle
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import COV, XY, quick, with_intercept
from sklearn import clone, config_context
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestClassifier
from sklearn.feature_selection import SelectFromModel, SelectKBest
from sklearn.linear_model import (
    GammaRegressor,
    Lasso,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
)
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from xgboost import XGBClassifier

from spatialcp import compare, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
FOLDS = KFold(2)
# R sorts terms by their degree, and otherwise leaves them as written.
TERMS = {
    "a": lambda d: [d.a],
    "I(b^2)": lambda d: [d.b**2],
    "wet": lambda d: [d.wet],
    "soil": lambda d: [d.soil == "loam", d.soil == "sand"],
    "factor(k)": lambda d: [d.k == level for level in (2, 3, 4)],
}


@pytest.fixture
def data(plots):
    rng = np.random.default_rng(1)
    plots["wet"], plots["effort"] = rng.random(80) < 0.5, rng.lognormal(0, 0.7, 80)
    plots["count"] = rng.poisson(plots.effort * plots.a)
    plots["mass"] = rng.gamma(1, plots.effort * plots.a)
    plots["seen"] = np.where(rng.random(80) < plots.a / 6, "yes", "no")
    return plots.assign(code=1 + (plots.seen == "yes"))


def by_position(X, y, new):
    return np.polyval(np.polyfit(X[:, 0], y, 1), new[:, 0]) + new[:, -1]


def regressor(model):
    return model, lambda X, y, effort, new: clone(model).fit(X, y).predict(new)


def classifier(model):
    return model, lambda X, y, effort, new: clone(model).fit(X, y).predict_proba(new)[:, 1]


def of_rates(model):
    return model, lambda X, y, effort, new: clone(model).fit(X, y / effort).predict(new)


def glm(family):
    def direct(X, y, effort, new):
        fit = sm.GLM(y, with_intercept(X), family, exposure=effort).fit()
        return np.exp(with_intercept(new) @ fit.params)

    return partial(sm.GLM, family=family), direct


def first_columns():
    return make_column_transformer(("passthrough", [0, 1]))


TREE = {"max_features": 1, "max_depth": 3, "random_state": 0}
LOGGED = {"func": np.log, "inverse_func": np.exp}
CASES = [
    ("y", "gaussian", regressor(DecisionTreeRegressor(**TREE))),
    ("y", "gaussian", regressor(make_pipeline(first_columns(), LinearRegression()))),
    ("y", "gaussian", (by_position, lambda X, y, effort, new: by_position(X, y, new))),
    ("mass", "gaussian", regressor(make_pipeline(first_columns(), GammaRegressor()))),
    ("count", "poisson", regressor(DecisionTreeRegressor(criterion="poisson", **TREE))),
    ("code", "binomial", classifier(DecisionTreeClassifier(class_weight={1: 5}, **TREE))),
    ("seen", "binomial", classifier(DecisionTreeClassifier(class_weight={"no": 5}, **TREE))),
    ("count + offset", "poisson", glm(sm.families.Poisson())),
    ("mass + offset", "gaussian", glm(sm.families.Tweedie(var_power=1.3))),
    (
        "mass + offset",
        "gaussian",
        of_rates(TransformedTargetRegressor(DecisionTreeRegressor(**TREE), **LOGGED)),
    ),
]


@pytest.mark.parametrize("seed", range(3 * len(CASES)))
def test_any_model_family_and_formula(data, seed):
    left, family, (model, direct) = CASES[seed % len(CASES)]
    rng = np.random.default_rng(seed)
    terms = rng.permutation(list(TERMS))[: rng.integers(2, 6)].tolist()
    columns = [column for term in terms for column in TERMS[term](data)]
    if {"a", "wet"} <= set(terms):
        terms.insert(rng.integers(len(terms)), "a:wet")
        columns.append(data.a * data.wet)
    response, has_offset, _ = left.partition(" + offset")
    formula = f"{response} ~ {' + '.join(terms)}" + " + offset(log(effort))" * bool(has_offset)
    X, y = np.column_stack(columns).astype(float), data[response].to_numpy()
    effort = data.effort.to_numpy() ** bool(has_offset)

    def expected(train, test):
        return direct(X[train], y[train], effort[train], X[test]) * effort[test]

    res = quick(formula, data, model=model, family=family, cv=FOLDS, n_draws=2)
    assert res.fittedvalues.tolist() == pytest.approx(expected(..., ...), rel=1e-5)
    stored = pickle.loads(pickle.dumps(res))
    assert stored.predict(data[::-1]).tolist() == pytest.approx(expected(..., ...)[::-1], rel=1e-5)
    scored = data.seen.eq("yes").to_numpy() if family == "binomial" else y
    errors = [scored[test] - expected(train, test) for train, test in FOLDS.split(X)]
    assert res.cv.mse.item() == pytest.approx(np.mean(np.square(errors)), rel=1e-4)


def test_constraints_go_by_the_formula_and_coefficients_by_their_labels(data):
    model = HistGradientBoostingRegressor(monotonic_cst=[1, -1, 0], max_iter=3, min_samples_leaf=5)
    res = quick("y ~ a + b + wet", data, model=model, n_draws=2)
    X = data[["a", "b", "wet"]].to_numpy(float)
    assert res.fittedvalues.tolist() == pytest.approx(model.fit(X, data.y).predict(X))
    ours, users = (quick("y ~ a + b + wet", data, model=m) for m in ("ols", LinearRegression()))
    pd.testing.assert_series_equal(users.params, ours.params)
    pd.testing.assert_series_equal(users.bse, ours.bse)
    assert users.estimator.coef_[0] == pytest.approx(ours.params["a"])


def test_the_event_need_not_be_the_last_class(data):
    data["seen"] = pd.Categorical(data.seen, ["yes", "no"])
    model = GaussianNB(priors=[0.9, 0.1])
    res = quick("seen ~ a", data, model=model, family="binomial", n_draws=2)
    chances = model.fit(data[["a"]], data.seen).predict_proba(data[["a"]])
    assert res.fittedvalues.tolist() == pytest.approx(chances[:, list(model.classes_).index("no")])


class Averager:
    """Takes its labels for numbers."""

    def fit(self, X, y):
        self.share = np.mean(y)

    def predict_proba(self, X):
        return np.full((len(X), 2), [1 - self.share, self.share])

    predict = predict_proba


@pytest.mark.parametrize("model", [XGBClassifier(n_estimators=2, n_jobs=1), Averager()])
@pytest.mark.parametrize("response", ["code", "seen"])
def test_classifiers_that_know_only_0_and_1(data, model, response):
    labelled, plain = (
        quick(f"{left} ~ a", data, model=model, family="binomial", n_draws=2)
        for left in (response, "I(code - 1)")
    )
    assert labelled.fittedvalues.tolist() == plain.fittedvalues.tolist()


@pytest.fixture
def trials(data):
    """52,000 of them."""
    data["hit"] = np.random.default_rng(0).binomial(650, data.a / 50)
    return data.assign(miss=650 - data.hit)


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(C=1e-3, tol=1e-8),
        make_pipeline(SelectKBest(k=1), LogisticRegression()),
        GridSearchCV(DecisionTreeClassifier(min_samples_leaf=900), {"max_depth": [1, 2]}, cv=2),
        RandomForestClassifier(2, max_depth=2, random_state=0),
    ],
)
def test_many_trials_give_the_model_that_their_rows_would(trials, model):
    res = quick("cbind(hit, miss) ~ a + b", trials, model=model, family="binomial", n_draws=2)
    X = trials[["a", "b"]].to_numpy()
    labels = np.concatenate([np.arange(650) >= miss for miss in trials.miss])
    direct = clone(model).fit(X.repeat(650, axis=0), labels).predict_proba(X)[:, 1]
    assert res.fittedvalues.tolist() == pytest.approx(direct, rel=1e-4)


def test_too_many_trials_are_refused(trials):
    with pytest.raises(ValueError, match="a row for each of 5,200,000 trials"):
        quick("cbind(100 * hit, 100 * miss) ~ a", trials, model=GaussianNB(), family="binomial")


@pytest.mark.parametrize(
    "model",
    [
        sm.Poisson,
        sm.NegativeBinomial,
        partial(sm.GLM, family=sm.families.Poisson()),
        make_pipeline(StandardScaler(), GridSearchCV(PoissonRegressor(), {"alpha": [1]})),
        HistGradientBoostingRegressor(loss="poisson"),
    ],
)
def test_a_count_model_with_an_offset_is_pointed_to_its_family(data, model):
    with pytest.raises(ValueError, match="Give family='poisson'"):
        quick("count ~ a + offset(log(effort))", data, model=model)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("is_searched", [False, True])
def test_an_offset_reaches_the_end_of_a_pipeline(data, routing, is_searched):
    last = PoissonRegressor(alpha=0, tol=1e-9)
    last = GridSearchCV(last, {"max_iter": [99]}, cv=2) if is_searched else last
    with config_context(enable_metadata_routing=routing):
        model, formula = make_pipeline(StandardScaler(), last), "count ~ a + offset(log(effort))"
        res = quick(formula, data, model=model, family="poisson", n_draws=2)
    direct = sm.Poisson(data["count"], with_intercept(data.a), exposure=data.effort).fit(disp=0)
    assert res.fittedvalues.tolist() == pytest.approx(direct.predict(), rel=1e-5)


def test_scikit_learns_settings_reach_the_workers(data):
    picker = FunctionTransformer(lambda frame: frame[["x1"]])
    model = make_pipeline(StandardScaler(), picker, Lasso(0.01))
    call = partial(quick, "y ~ a + b", data, model=model, cv=2, n_draws=2)
    with config_context(transform_output="pandas"), joblib.parallel_config("threading"):
        assert call(n_jobs=2).mse == call().mse


def test_a_step_that_looks_at_the_response_gets_draws(data):
    """With this scale, it picks the same column for nearly any response."""
    selector = SelectFromModel(LinearRegression(), max_features=1, threshold=-np.inf)
    columns = make_column_transformer((StandardScaler(), ["a"]), remainder=selector)
    model = make_pipeline(make_pipeline(columns, LinearRegression()))
    assert quick("y ~ a + I(b / 1e4) + k", data, model=model, n_draws=2).n_draws == 2


def test_columns_that_only_the_model_holds_are_refused(data):
    model = partial(sm.ZeroInflatedPoisson, exog_infl=with_intercept(data.b))
    with pytest.raises(ValueError, match="exog_infl, which it would need again"):
        gencp("count ~ a", data, XY, model, family="poisson")


def test_an_offset_cannot_mean_two_things(data):
    with pytest.raises(ValueError, match="would be added to those of 'ols'"):
        compare("mass ~ a + offset(log(effort))", data, XY, ["ols", GammaRegressor()], cov=COV)
