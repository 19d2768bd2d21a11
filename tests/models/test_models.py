"""Every kind of model goes through the front door, and comes out unharmed."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import COV, XY, matern_matrix, quick
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LassoCV, LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator
from xgboost import XGBRegressor

from spatialcp import ParametricBagging, ParametricForest, RelaxedLasso, SpatialCpWarning, gencp

NAMES = [
    "ols",
    "gls",
    "ridge",
    "lasso",
    "relaxed_lasso",
    "elastic_net",
    "tree",
    "forest",
    "boosting",
]


@pytest.mark.parametrize("name", NAMES)
def test_named_models_learn_and_ignore_the_units_of_the_response(plots, name):
    options = {"model": name, "n_draws": 2}
    res = quick("y ~ a + b + soil", plots, **options)
    assert res.train_mse < plots.y.var() / 2
    tiny = quick("y * 1e-9 ~ a + b + soil", plots, cov=1e-18 * COV.matrix(plots[XY]), **options)
    assert tiny.train_mse * 1e18 == pytest.approx(res.train_mse, rel=0.03)


@pytest.mark.parametrize(
    "model",
    [
        lambda X, y, new: LinearRegression().fit(X, y).predict(new)[:, None],
        sm.GLM,
        partial(sm.RLM, M=sm.robust.norms.LeastSquares()),
        make_pipeline(
            make_column_transformer((StandardScaler(), ["a"]), remainder="passthrough"), Lasso(1e-9)
        ),
    ],
    ids=["function", "statsmodels", "partial", "pipeline"],
)
def test_disguised_least_squares_agrees_with_the_formula(plots, model):
    exact = quick("y ~ a + b", plots)
    drawn = quick("y ~ a + b", plots, model=model, n_draws=60, alpha=1e-3)
    assert drawn.fittedvalues.tolist() == pytest.approx(exact.fittedvalues.tolist(), rel=1e-4)
    assert abs(drawn.mse - exact.mse) < 3.5 * drawn.mse_mc_se < exact.optimism / 2
    assert drawn.mse_se == pytest.approx(exact.mse_se, rel=0.05)


def test_xgboost_accepts_dummy_columns(plots):
    model = XGBRegressor(n_estimators=5, n_jobs=1)
    X = pd.get_dummies(plots[["soil"]], drop_first=True).assign(a=plots.a).to_numpy(float)
    res = quick("y ~ soil + a", plots, model=model, n_draws=2)
    assert res.fittedvalues.tolist() == pytest.approx(model.fit(X, plots.y).predict(X).tolist())


def test_same_seed_same_table_and_nothing_of_the_users_changes(plots):
    models = [RandomForestRegressor(3), LassoCV(alphas=[0.1, 1], cv=KFold(3, shuffle=True))]
    splitter, before = ShuffleSplit(2), plots.copy()
    state = pickle.dumps((np.random.get_state(), models, splitter))  # noqa: NPY002
    for model in models:
        call = partial(
            gencp, "y ~ a + b", plots, XY, model, cov=COV, cv=["kfold", "spatial", splitter]
        )
        first = call()
        assert str(call(random_state=first.random_state).summary()) == str(first.summary())
        assert call(random_state=first.random_state + 1).mse != first.mse
    assert pickle.dumps((np.random.get_state(), models, splitter)) == state  # noqa: NPY002
    pd.testing.assert_frame_equal(plots, before)


class Recorder(BaseEstimator):
    log = None

    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y):
        self.log.append((self.random_state, X[:, 0], y))
        return self

    def predict(self, X):
        return X[:, 0]


@pytest.fixture
def fits(monkeypatch):
    monkeypatch.setattr(Recorder, "log", [])
    return Recorder.log


def test_refits_share_one_seed(plots, fits):
    quick("y ~ a", plots, model=Recorder(), n_draws=5)
    assert len(fits) == 6
    assert len({seed for seed, _, _ in fits} - {None}) == 1


def test_a_bag_needs_only_its_own_fits_each_with_its_own_seed(plots, fits):
    res = quick("y ~ a", plots, model=ParametricBagging(Recorder(random_state=1), 7))
    assert res.n_draws == len(fits) == len({seed for seed, _, _ in fits}) == 7


def test_a_bag_in_cv_draws_from_the_training_rows_covariance(plots, fits):
    bag = ParametricBagging(Recorder(), 600)
    quick("y ~ a", plots, model=bag, cv=ShuffleSplit(1, train_size=6, test_size=5))
    rows = plots.set_index("a").loc[fits[-1][1]]
    noise = np.array([y for _, _, y in fits[-600:]]) - rows.y.to_numpy()
    expected = matern_matrix(rows[XY], 1, 2, 1.5, 0.3)
    assert noise.T @ noise / 600 == pytest.approx(expected, abs=4 * 1.3 * np.sqrt(2 / 600))


def test_a_bag_out_of_reach_is_flagged(plots):
    with pytest.warns(SpatialCpWarning, match="cannot be handed the covariance"):
        quick("y ~ a", plots, model=make_pipeline(StandardScaler(), ParametricForest(2)), n_draws=2)


def test_a_bag_alone_takes_a_matern_and_coordinates(plots, fits):
    ParametricBagging(Recorder(), 600, cov=COV, random_state=0).fit(
        plots[["a"]][:6], plots.y[:6], plots[XY][:6]
    )
    expected = matern_matrix(plots[XY][:6], 1, 2, 1.5, 0.3)
    assert np.cov([y for _, _, y in fits], rowvar=False) == pytest.approx(
        expected, abs=4 * 1.3 * np.sqrt(2 / 600)
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [RelaxedLasso(0.05), ParametricBagging(n_estimators=4), ParametricForest(4, refit="y")],
    ids=str,
)
def test_scikit_learn_estimator_checks(estimator):
    outcomes = check_estimator(estimator, on_fail=None)
    assert [o["check_name"] for o in outcomes if o["status"] == "failed"] == []


def test_relaxed_lasso_is_least_squares_on_the_lassos_support():
    rng = np.random.default_rng(0)
    X = rng.normal(3, 1, (40, 60))
    y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=40)
    support = Lasso(0.3).fit(X, y).coef_ != 0
    expected = LinearRegression().fit(X[:, support], y).predict(X[:, support])
    assert RelaxedLasso(0.3).fit(X, y).predict(X) == pytest.approx(expected)
    assert RelaxedLasso(100).fit(X, y).predict(X) == pytest.approx(y.mean())


@pytest.mark.parametrize("model", [RelaxedLasso(1e-3), DecisionTreeRegressor(max_depth=1)], ids=str)
@pytest.mark.parametrize("noise", ["shared", "independent"])
def test_refit_on_y_with_a_stable_choice_is_the_exact_formula(plots, model, noise):
    data = plots.assign(high=(plots.a > 3) * 1.0, y=plots.y + 50 * (plots.a > 3))
    options = {"noise": noise, "train": np.arange(80) % 4 > 0}
    res = quick("y ~ high", data, model=model, refit="y", **options)
    assert res.mse == pytest.approx(quick("y ~ high", data, **options).mse)


def failing_on(call_number, failure):
    calls = []

    def model(X, y, new):
        calls.append(1)
        return failure(new) if len(calls) == call_number else np.zeros(len(new))

    return model


@pytest.mark.parametrize(
    ("call", "failure", "message"),
    [
        (1, lambda X: 1 / 0, "failed on the data: ZeroDivisionError"),
        (3, lambda X: X[:, 0] * np.nan, "failed on fold 2 of cv='kfold'.*NaN"),
        (9, lambda X: X[:5, 0], r"failed on draw 3 .*shape \(5,\) for 80 rows"),
    ],
)
def test_a_failure_says_which_fit_and_why(plots, call, failure, message):
    with pytest.raises(ValueError, match=message):
        quick("y ~ a", plots, model=failing_on(call, failure), cv="kfold")


def test_an_interrupt_is_not_swallowed(plots):
    def interrupt(X):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick("y ~ a", plots, model=failing_on(3, interrupt))


def test_a_wrong_smoother_matrix_is_caught(plots):
    class Liar(RelaxedLasso):
        def smoother(self, X_train, X):
            return np.eye(len(X))

    with pytest.raises(ValueError, match="smoother matrix does not give its predictions"):
        quick("y ~ a", plots, model=Liar(0.1), refit="y")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "forrest"}, "Did you mean 'forest'"),
        ({"model": Lasso}, "Pass an instance"),
        ({"model": LogisticRegression()}, "is a classifier"),
        ({"model": sm.OLS([1, 2], [1, 2])}, "Pass the class"),
        ({"model": 3}, "model=3 is not a model"),
        ({"model": "wls"}, "has no weights"),
        ({"model": "lasso", "refit": "y"}, "refit='y' needs a linear smoother"),
        ({"model": ParametricBagging(Lasso()), "refit": "y"}, "needs a linear smoother"),
    ],
)
def test_bad_models(plots, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quick("y ~ a", plots, **options)


def test_an_offset_is_not_dropped_from_predictions(plots):
    res = quick("y ~ b", plots, model=partial(sm.GLM, offset=plots.a), n_draws=2)
    assert res.fittedvalues.tolist() == pytest.approx(
        quick("y ~ b + offset(a)", plots).fittedvalues.tolist()
    )


def test_groups_of_a_mixed_model_may_be_text(plots):
    res = quick("y ~ a", plots, model=partial(sm.MixedLM, groups=plots.soil), n_draws=2)
    direct = sm.MixedLM(plots.y, sm.add_constant(plots.a), plots.soil).fit()
    assert res.params.to_numpy() == pytest.approx(direct.fe_params.to_numpy())
