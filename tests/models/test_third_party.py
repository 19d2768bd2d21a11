"""Other people's models are scored as they were built."""

import copy
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from reference import COV, XY, matern_matrix, quick, with_intercept
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from statsmodels.gam.api import GLMGam

from spatialcp import ParametricBagging, SpatialCpWarning, cv_bias, datasets, gencp
from spatialcp.cv import SpatialKFold

FOLDS = KFold(2)


def assert_as_direct(res, fit_and_predict, plots):
    X, y = plots[["a", "b"]].to_numpy(), plots.y.to_numpy()
    assert res.fittedvalues.tolist() == pytest.approx(fit_and_predict(X, y, X), rel=1e-6)
    errors = [y[t] - fit_and_predict(X[r], y[r], X[t]) for r, t in FOLDS.split(X)]
    assert res.cv.mse.item() == pytest.approx(np.mean(np.square(errors)), rel=1e-5)


def pygam():
    library = pytest.importorskip("pygam")
    return library.LinearGAM(library.s(0, n_splines=6) + library.l(1))


def lightgbm():
    return pytest.importorskip("lightgbm").LGBMRegressor(
        n_estimators=10, min_child_samples=5, verbose=-1
    )


def catboost(**options):
    return pytest.importorskip("catboost").CatBoostRegressor(iterations=10, **options)


QUIET = {"random_seed": 1, "verbose": False, "allow_writing_files": False}


@pytest.mark.parametrize(
    "build",
    [pygam, lambda: make_pipeline(StandardScaler(), pygam()), lightgbm, partial(catboost, **QUIET)],
)
@pytest.mark.parametrize("is_fitted", [False, True])
def test_other_libraries(plots, build, is_fitted):
    model = build()
    try:
        build().fit(plots[["a", "b"]].to_numpy(), plots.y).predict(np.ones((1, 2)))
    except AttributeError:
        pytest.skip("this scikit-learn refuses pyGAM in a pipeline")
    if is_fitted:
        model.fit(plots[["a", "b"]].to_numpy()[:30], -plots.y[:30])
    res = quick("y ~ a + b", plots, model=model, cv=FOLDS, n_draws=2)
    assert_as_direct(res, lambda X, y, new: copy.deepcopy(model).fit(X, y).predict(new), plots)


def test_pygam_classifies_and_finds_its_terms_by_position(plots):
    library = pytest.importorskip("pygam")
    data = plots.assign(wet=plots.k > 2, high=np.where(plots.y > 23, "yes", "no"))
    model = library.LogisticGAM(library.s(0, n_splines=5) + library.l(1))
    res = quick("high ~ a + wet", data, model=model, family="binomial", n_draws=2)
    X = data[["a", "wet"]].to_numpy(float)
    assert res.fittedvalues.tolist() == pytest.approx(model.fit(X, data.y > 23).predict_proba(X))


def test_every_tree_of_a_forest_sees_the_rare_events():
    sids = datasets.load_sids()
    formula = "cbind(SID74, BIR74 - SID74) ~ I(NWBIR74 / BIR74)"
    res = gencp(
        formula, sids, model="forest", family="binomial", cv=None, n_draws=2, random_state=0
    )
    roots = np.array([tree.tree_.value[0, 0, 1] for tree in res.estimator.estimators_])
    # The mean and spread of the overall share, when counties are resampled.
    share = sids.SID74.sum() / sids.BIR74.sum()
    spread = np.linalg.norm(sids.SID74 - share * sids.BIR74) / sids.BIR74.sum()
    assert roots == pytest.approx(share, abs=4.5 * spread)
    assert np.average(res.fittedvalues, weights=sids.BIR74) == pytest.approx(share, abs=spread)


def test_a_forest_resamples_sites_evenly_whatever_their_effort(plots):
    effort = np.where(np.arange(80) < 3, 1e4, 1)
    data = plots.assign(effort=effort, n=np.random.default_rng(0).poisson(effort * plots.a))
    res = quick("n ~ a + offset(log(effort))", data, model="forest", family="poisson", n_draws=2)
    sizes = [tree.tree_.n_node_samples[0] for tree in res.estimator.estimators_]
    assert np.mean(sizes) == pytest.approx(80 * (1 - (79 / 80) ** 80), abs=4 * np.std(sizes) / 10)


@pytest.mark.parametrize(("build", "threads"), [(lightgbm, "n_jobs"), (catboost, "thread_count")])
def test_workers_take_one_thread_and_members_their_own_seeds(
    plots, build, threads, capfd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    bag = quick("y ~ a + b", plots, model=ParametricBagging(build(), 3), n_jobs=2).estimator
    settings = [member.get_params() for member in bag.estimators_]
    assert {each[threads] for each in settings} == {1}
    assert len({each.get("random_seed") or each["random_state"] for each in settings}) == 3
    assert (capfd.readouterr().out, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.parametrize(
    ("kind", "options", "fitting"),
    [
        (sm.QuantReg, {}, {"q": 0.9}),
        (sm.RLM, {"M": sm.robust.norms.TukeyBiweight()}, {"maxiter": 2}),
        (sm.GLM, {"family": sm.families.Gamma(sm.families.links.Log())}, {}),
    ],
)
def test_statsmodels_options_reach_the_class_or_its_fit(plots, kind, options, fitting):
    res = quick("y ~ a + b", plots, model=partial(kind, **options, **fitting), cv=FOLDS, n_draws=2)
    assert_as_direct(
        res,
        lambda X, y, new: (
            kind(y, with_intercept(X), **options).fit(**fitting).predict(with_intercept(new))
        ),
        plots,
    )


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_mixed_model_says_what_is_scored(plots):
    with pytest.warns(SpatialCpWarning, match="without the random effects"):
        res = quick(
            "y ~ a", plots, model=partial(sm.MixedLM, groups=plots.soil, reml=False), n_draws=2
        )
    direct = sm.MixedLM(plots.y, with_intercept(plots.a), plots.soil).fit(reml=False)
    assert res.fittedvalues.tolist() == pytest.approx(direct.predict())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (KMeans(), "is a clusterer"),
        (GLMGam, "model='gam'"),
        (partial(sm.QuantReg, quantile=0.9), "'quantile', which neither it nor its fit"),
        (partial(sm.QuantReg, 0.9), "Name them"),
        (partial(sm.OLS, weights=np.ones(80)), "takes only"),
    ],
)
def test_refusals(plots, model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quick("y ~ a", plots, model=model)


class Shrinker(RegressorMixin, BaseEstimator):
    factor = 1.0

    def fit(self, X, y):
        self.mean_ = self.factor * y.mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


def test_a_setting_that_clone_would_lose(plots):
    model = Shrinker()
    model.factor = 0.5
    res = quick("y ~ a", plots, model=make_pipeline(StandardScaler(), model), n_draws=2)
    assert res.fittedvalues[0] == pytest.approx(plots.y.mean() / 2)


def test_linearity_is_tried_not_assumed(plots):
    selecting = make_column_transformer(
        (StandardScaler(), ["a"]), remainder=SelectKBest(f_regression, k=1)
    )
    selecting, formula = make_pipeline(selecting, LinearRegression()), "y ~ a + b + k"
    assert quick(formula, plots, model=selecting, n_draws=2).n_draws == 2
    with pytest.raises(ValueError, match="not a fixed linear smoother"):
        cv_bias(formula, plots, XY, selecting, cov=COV, train=plots.a < 4)

    class Doubler(FunctionTransformer):
        """From no list of known classes."""

    blind = quick(formula, plots, model=make_pipeline(Doubler(lambda X: 2 * X), LinearRegression()))
    assert (blind.n_draws, blind.mse) == (0, pytest.approx(quick(formula, plots).mse))


@pytest.mark.skipif(
    not hasattr(LinearRegression(), "tol"), reason="this version keeps every direction"
)
def test_a_fit_that_drops_small_directions(plots):
    data = plots.eval("far = 1e9 * b")
    X = data[["a", "far"]].to_numpy()
    if LinearRegression().fit(X, data.y).rank_ == 2:
        pytest.skip("this version keeps every direction")
    with pytest.warns(SpatialCpWarning, match="ignored 1 direction"):
        res = quick("y ~ a + far", data, model=LinearRegression())
    weights = LinearRegression().fit(X, np.eye(80)).coef_
    variances = (weights.T @ matern_matrix(data[XY], 1, 2, 1.5, 0.3) @ weights).diagonal()
    assert res.bse["far"] == pytest.approx(np.sqrt(variances[1]))
    assert (res.df_eff, res.bse["a"]) == pytest.approx((2, 0), abs=1e-9)


def test_a_search_over_an_ensemble(plots):
    forest = RandomForestRegressor(3, random_state=0)
    res = quick("y ~ a", plots, model=GridSearchCV(forest, {"max_depth": [2]}, cv=2), n_draws=2)
    direct = forest.set_params(max_depth=2).fit(plots[["a"]], plots.y)
    assert res.fittedvalues.tolist() == pytest.approx(direct.predict(plots[["a"]]))


def test_a_pipeline_without_an_intercept_keeps_the_formulas(plots):
    res = quick("y ~ a", plots, model=make_pipeline(LinearRegression(fit_intercept=False)))
    assert res.params.tolist() == pytest.approx(np.polyfit(plots.a, plots.y, 1)[::-1])


@pytest.mark.parametrize(
    ("member", "plain"),
    [
        (make_pipeline(FunctionTransformer(lambda X: np.add(X, 9, out=X)), Ridge()), Ridge()),
        (make_pipeline(make_column_transformer(("passthrough", ["b", "a"])), Ridge()), Ridge()),
        (GridSearchCV(Ridge(), {"alpha": [1]}, cv=SpatialKFold(3)), Ridge()),
    ],
)
def test_members_of_a_bag_work_as_they_do_outside(plots, member, plain):
    ours, same = (
        quick("y ~ a + b", plots, model=ParametricBagging(m, 3), cv=2) for m in (member, plain)
    )
    assert (ours.mse, *ours.cv.mse, *ours.predict(plots)) == pytest.approx(
        (same.mse, *same.cv.mse, *same.fittedvalues)
    )
