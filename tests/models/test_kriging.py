"""Kriging, the flexible trend, and kriged residuals."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
from reference import COV, GSTAT, XY, assert_unbiased, gaussian_survey, matern_matrix, quick
from sklearn.model_selection import PredefinedSplit
from sklearn.tree import DecisionTreeRegressor

from spatialcp import Kriged, Matern, compare, gencp, tune

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


@pytest.mark.parametrize(
    ("name", "shape"), [("isotropic", {}), ("anisotropic", {"angle": 30, "ratio": 0.4})]
)
def test_kriging_is_gstats(meuse, name, shape):
    grid, cov = pd.read_csv(GSTAT / "kriging.csv"), Matern(0.15, 200, 0.5, 0.05, **shape)
    res = gencp(
        "log(zinc) ~ sqrt(dist)",
        meuse,
        ["x", "y"],
        "kriging",
        cov=cov,
        trend="linear",
        predict_at=grid,
    )
    assert res.predict(grid).tolist() == pytest.approx(grid[name].tolist(), abs=1e-6)
    assert res.map.predicted.tolist() == pytest.approx(grid[name].tolist(), abs=1e-6)
    variances = grid[f"{name}_variance"]
    assert (res.map.rmse**2 / res.map_mse).tolist() == pytest.approx(
        variances / variances.mean(), rel=1e-5
    )


def test_with_a_given_covariance_the_estimate_is_the_trace_formula(plots):
    res = quick("y ~ a + b", plots, model="kriging", trend="linear")
    inverse = np.linalg.inv(matern_matrix(plots[XY], 1, 2, 1.5, 0.3))
    X = np.column_stack([np.ones(80), plots.a, plots.b])
    smoother = np.eye(80) - 0.3 * (
        inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
    )
    assert res.fittedvalues.to_numpy() == pytest.approx(smoother @ plots.y)
    assert res.df_eff == pytest.approx(np.trace(smoother))
    gam, gls = (quick("y ~ a + b", plots, model=model, trend="linear") for model in ("gam", "gls"))
    assert gam.mse == pytest.approx(gls.mse)


@pytest.mark.parametrize("model", ["kriging", "gam"])
def test_the_penalty_is_the_divergence_of_the_whole_fit(model):
    data = gaussian_survey(3, 50, 1, 2, 1.5, 0.3)
    options = {"trend": "linear", "smoothness": 1.5, "cv": None}
    res, divergence = gencp("y ~ a", data, XY, model, **options), 0
    for row in range(50):
        moved = data.assign(y=data.y + 0.01 * (data.index == row))
        divergence += (gencp("y ~ a", moved, XY, model, **options).fittedvalues - res.fittedvalues)[
            row
        ] / 0.01
    cov = Matern(res.cov.sill, res.cov.range, 1.5, res.cov.nugget)
    plug_in = gencp("y ~ a", data, XY, model, cov=cov, trend="linear", cv=None).df_eff
    assert res.df_eff == pytest.approx(divergence, abs=max(abs(divergence - plug_in) / 2, 0.1))


def test_gam_follows_a_curve():
    data = gaussian_survey(0, 200, 0.1, 1, 1.5, 0.1).eval("y = y + sin(8 * b)")
    new = pd.DataFrame({"a": 0.5, "b": np.linspace(0.05, 0.95, 10)})
    assert (
        np.std(gencp("y ~ a + b", data, XY, "gam", cv=None).predict(new) - np.sin(8 * new.b)) < 0.12
    )


@pytest.mark.parametrize("model", ["kriging", "gam", Kriged("tree")], ids=str)
def test_held_out_responses_do_not_reach_their_predictions(model):
    data = gaussian_survey(1, 100, 1, 2, 1.5, 0.3).eval("y = y + sin(8 * b)")
    train = data.index % 5 > 0
    options = {"train": train, "cv": None, "smoothness": 1.5, "n_draws": 2, "random_state": 0}
    whole = gencp("y ~ a + b", data, XY, model, **options).fittedvalues[~train]
    alone = gencp("y ~ a + b", data[train], XY, model, **options | {"train": None}).predict(
        data[~train]
    )
    assert whole.to_numpy() == pytest.approx(
        alone.to_numpy(), abs=0.1 if isinstance(model, Kriged) else 1e-6
    )


def test_local_kriging_agrees_with_exact_kriging():
    data, new = gaussian_survey(0, 400, 1, 1, 1.5, 0.2), gaussian_survey(1, 200, 1, 1, 1.5, 0.2)
    options = {"cov": Matern(1, 1, 1.5, 0.2), "predict_at": new, "n_draws": 30}
    dense, local = (
        quick("y ~ a", data, model="kriging", approximation=f, **options)
        for f in ("dense", "vecchia")
    )
    assert np.std(local.map.predicted - dense.map.predicted) < 0.03
    assert local.map.rmse.to_numpy() == pytest.approx(dense.map.rmse.to_numpy(), rel=0.02)
    assert local.mse == pytest.approx(dense.mse, abs=3 * local.mse_mc_se + 0.03 * dense.mse)


def test_kriged_residuals_help_a_model_that_leaves_none():
    rows = []
    for seed in range(6):
        data = gaussian_survey(seed, 250, 2, 2, 1.5, 0.1).eval("signal = y")
        seen, rest, tree = data[:120].copy(), data[120:], DecisionTreeRegressor(min_samples_leaf=1)
        plain, kriged = (
            quick("y ~ a", seen, model=m, cov="reml", n_draws=2) for m in (tree, Kriged(tree))
        )
        rows.append([np.mean((rest.y - res.predict(rest)) ** 2) for res in (plain, kriged)])
    plain, kriged = np.transpose(rows)
    assert (kriged < plain).all()


def test_the_estimate_for_kriged_residuals_is_unbiased():
    rows = []
    for seed in range(12):
        data = gaussian_survey(seed, 80, 1, 2, 1.5, 0).rename(columns={"y": "signal"})
        data["y"] = data.signal + np.random.default_rng([seed, 1]).normal(0, np.sqrt(0.3), 80)
        res = quick("y ~ a", data, model=Kriged("ols"), n_draws=6, trend="linear")
        rows.append((res.mse, np.mean((data.signal - res.fittedvalues) ** 2) + 0.3, res.train_mse))
    assert_unbiased(*np.transpose(rows))


@pytest.mark.parametrize("model", ["kriging", Kriged("ridge")], ids=str)
def test_predict_finds_the_sites_after_a_pickle(plots, model):
    def located(frame):
        points = geopandas.points_from_xy(5e5 + 1e3 * frame.east, 6e6 + 1e3 * frame.north)
        return geopandas.GeoDataFrame(frame[["a", "y"]], geometry=points, crs=32633)

    res = gencp("y ~ a", located(plots), model=model, cv=None, n_draws=2)
    pickled = pickle.dumps(res)
    assert b"spatialcp._" not in pickled
    again = pickle.loads(pickled).predict(located(plots))
    assert again.tolist() == pytest.approx(res.fittedvalues.tolist())
    moved = located(plots.eval("east = east + 0.1"))
    assert res.predict(moved.to_crs(4326)).tolist() == pytest.approx(res.predict(moved).tolist())
    with pytest.raises(ValueError, match="'easting', which is not a column of newdata"):
        res.predict(plots[["a", "b"]])


def test_kriging_with_a_third_coordinate_in_any_units(plots):
    found = []
    for unit in (1, 1000):
        data = plots.assign(depth=plots.k * unit)
        res = gencp("y ~ a", data, [*XY, "depth"], "kriging", cv=None)
        found.append(res.predict(data.assign(depth=[np.nan, *[2.5 * unit] * 79])))
    assert found[0].isna().tolist() == [True] + [False] * 79
    assert found[0][1:].tolist() == pytest.approx(found[1][1:].tolist(), rel=1e-5)


def test_each_formula_has_its_own_trend(plots):
    ranked = compare({"a": "y ~ a", "both": "y ~ a + b"}, plots, XY, "kriging", cv=None)
    alone = gencp("y ~ a", plots, XY, "kriging", cv=None)
    assert ranked.results["a"].fittedvalues.tolist() == pytest.approx(alone.fittedvalues.tolist())


def test_tuning_inside_kriged(plots):
    grid = {"estimator__max_depth": [1, 3]}
    ranked = tune("y ~ a + b", plots, XY, Kriged("tree"), grid, cov=COV, cv=None, n_draws=2)
    assert [r.estimator.estimator.max_depth for r in ranked.results.values()] == [1, 3]


def test_kriging_needs_a_matern(plots):
    with pytest.raises(ValueError, match="'kriging' needs the sites and a Matérn"):
        gencp("y ~ a", plots, XY, "kriging", cov=np.eye(80))


@pytest.mark.parametrize("model", ["kriging", "gam"])
@pytest.mark.parametrize(("family", "score"), [("binomial", "log_loss"), ("poisson", "deviance")])
def test_no_event_is_kriged_as_impossible(plots, model, family, score):
    plots["seen"] = ((plots.a > 3) | (plots.index == plots.a.idxmin())).astype(int)
    res = gencp("seen ~ a", plots, XY, model, family=family, cv="kfold", trend="linear", n_draws=2)
    predicted = res.predict(plots.assign(a=np.linspace(-5, 10, 80)))
    assert predicted.min() > 0
    assert predicted.max() < 1 or family == "poisson"
    assert np.isfinite(res.cv_scores()[score]).all()


def large_survey(seed, n=1_700):
    return gaussian_survey(seed, n, 1, 2, 1.5, 0.3)


def test_a_large_folds_trend_owes_nothing_to_its_held_out_rows():
    data = large_survey(0)
    held = data.index[data.b > 0.8]
    train = data.index.difference(held)
    bent = data.assign(y=data.y + (data.b > 0.8) * 40 * (data.b - 0.8) ** 2 + np.sin(9 * data.b))
    res = gencp(
        "y ~ a + b",
        bent,
        XY,
        "kriging",
        cv={"end": PredefinedSplit(data.index.isin(held) - 1)},
        n_draws=2,
    )
    alone = gencp(
        "y ~ a + b", bent.loc[train], XY, "kriging", cv=None, approximation="vecchia", n_draws=2
    )
    honest = np.mean((bent.y[held] - alone.predict(bent.loc[held])) ** 2)
    assert res.cv.mse["end"] > 0.9 * honest


def test_a_wild_row_has_every_fold_fitted_from_scratch():
    data = large_survey(1)
    data.loc[0, "y"] += 30
    train, held = data.index[100:], data.index[:100]
    options = {"smoothness": 1.5, "n_draws": 2}
    res = gencp(
        "y ~ a",
        data,
        XY,
        "kriging",
        cv={"first": PredefinedSplit(data.index.isin(held) - 1)},
        **options,
    )
    alone = gencp("y ~ a", data.loc[train], XY, "kriging", cv=None, **options)
    honest = np.mean((data.y[held] - alone.predict(data.loc[held])) ** 2)
    assert res.cv.mse["first"] == pytest.approx(honest, rel=1e-6)
