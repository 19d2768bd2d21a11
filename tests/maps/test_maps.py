"""The error of a map."""

import pickle

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.collections import QuadMesh
from reference import (
    COV,
    XY,
    assert_covers,
    assert_unbiased,
    gaussian_survey,
    matern_matrix,
    quick,
)
from sklearn.gaussian_process.kernels import Matern as Kernel

from spatialcp import SpatialCpWarning, compare, gencp, simulate

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
GRID = simulate.grid(100)


def clustered(seed):
    """80 rows in four clusters, and the same field on a grid."""
    rng = np.random.default_rng([seed, 1])
    sites = rng.uniform(1, 9, (4, 2)).repeat(20, axis=0) + rng.normal(0, 0.4, (80, 2))
    data = gaussian_survey(seed, 180, 1, 2, 1.5, 0.3, np.vstack([sites, GRID]))
    return data[:80], data[80:]


def expected_error(seen, rest, predictions):
    """Given the survey, under the mean and the covariance that made it."""
    joint = matern_matrix(pd.concat([seen, rest])[XY], 1, 2, 1.5, 0.3)
    weights = np.linalg.solve(joint[:80, :80], joint[:80, 80:])
    mean = 2 * rest.a + (seen.y - 2 * seen.a) @ weights
    return np.mean((mean - predictions) ** 2 + 1.3 - (weights * joint[:80, 80:]).sum(axis=0))


@pytest.mark.parametrize("model", ["kriging", "ols"])
def test_the_maps_error_is_the_error_made_there(model):
    rows = []
    for seed in range(60):
        seen, rest = clustered(seed)
        res = quick("y ~ a", seen, model=model, predict_at=rest, cv="kfold", trend="linear")
        truth = expected_error(seen, rest, res.map.predicted)
        measured = np.mean((rest.y - res.map.predicted) ** 2)
        rows.append((res.map_mse, truth, measured, res.cv.mse["kfold"], *res.map_interval()))
    mse, truth, measured, cv, lower, upper = np.transpose(rows)
    assert_unbiased(mse, truth, cv)
    # They allow for errors in the covariance, which here is known.
    assert_covers(mse, lower, upper, measured, slack=1.5)


def test_the_map_takes_the_random_folds_fits_and_no_others():
    seen, rest = clustered(0)
    sizes = []

    def mean(X, y, new):
        sizes.append((len(y), len(new)))
        return np.full(len(new), y.mean())

    res = quick("y ~ a", seen, model=mean, predict_at=rest, cv="kfold", n_draws=2)
    assert sorted(sizes) == [(64, 16)] * 5 + [(80, 80)] * 3 + [(80, 100)]
    unlisted = quick("y ~ a", seen, model=mean, predict_at=rest, n_draws=2)
    assert (unlisted.map_mse, len(unlisted.cv)) == (res.map_mse, 0)


def test_what_the_results_hold_and_say():
    seen, rest = clustered(0)
    with pytest.warns(SpatialCpWarning, match="% of the map lies beyond the sampled area"):
        res = pickle.loads(pickle.dumps(quick("y ~ a", seen, predict_at=rest.drop(columns="y"))))
    assert res.mse == quick("y ~ a", seen).mse
    assert res.map.index.equals(rest.index)
    assert res.map.predicted.tolist() == pytest.approx(res.predict(rest).tolist())
    assert (res.map.rmse**2).mean() == pytest.approx(res.map_mse)
    assert res.to_frame().loc["map"].tolist() == [res.map_mse, res.map_se, *res.map_interval()]
    assert "Map (100 places)" in str(res)

    meshes = [ax.collections[0] for ax in res.plot_map().axes[:2]]
    assert all(isinstance(mesh, QuadMesh) for mesh in meshes)
    assert meshes[1].get_array()[::-1].T.ravel().tolist() == res.map.rmse.tolist()
    assert not isinstance(
        quick("y ~ a", seen, predict_at=seen).plot_map().axes[0].collections[0], QuadMesh
    )
    plt.close("all")


def test_warnings_about_the_places(plots):
    assert quick("y ~ a", plots, predict_at=plots.eval("east = east + 0.1")).warnings == []
    with pytest.warns(SpatialCpWarning, match=r"beyond the range of the features.*\('a'\)"):
        quick("y ~ a + b", plots, predict_at=plots.eval("a = a + 2"))
    gappy = plots.assign(
        a=plots.a.mask(plots.index < 2), soil=plots.soil.mask(plots.index == 5, "peat")
    )
    with pytest.warns(SpatialCpWarning, match="3 of 80 places"):
        assert quick("y ~ a + soil", plots, predict_at=gappy).map.predicted.isna().sum() == 3
    with pytest.warns(SpatialCpWarning, match="not estimated: predict_at lacks 'b'"):
        res = quick("y ~ a + b", plots, predict_at=plots[[*XY, "a"]])
    assert res.map is res.map_mse is None
    with pytest.raises(ValueError, match="There is no map"):
        res.plot_map()


@pytest.mark.parametrize("coords", [None, XY])
def test_geometries_in_any_crs(plots, coords):
    plots = plots.assign(east=5e5 + 1e3 * plots.east, north=6e6 + 1e3 * plots.north)
    data = geopandas.GeoDataFrame(
        plots, geometry=geopandas.points_from_xy(plots.east, plots.north), crs=32633
    )
    area = geopandas.GeoSeries([shapely.box(5e5, 6e6, 5.1e5, 6.01e6)], crs=32633)
    call = {
        "formula": "y ~ east" if coords else "y ~ 1",
        "data": data,
        "coords": coords,
        "random_state": 0,
    }
    points = area.sample_points(300, rng=0)
    plain = gencp(**call, predict_at=points.get_coordinates().to_numpy(), cv="knndm")
    for places in (
        points.to_crs(4326),
        points.explode().to_frame("place").set_geometry("place").to_crs(3857),
    ):
        res = gencp(**call, predict_at=places, cv="knndm")
        assert (res.map_mse, *res.cv.mse) == pytest.approx((plain.map_mse, *plain.cv.mse))
        assert (len(res.map), res.map.crs) == (300, places.crs)
    filled = gencp(**call, predict_at=area.to_crs(4326), cv="knndm")
    assert filled.map.within(area.to_crs(filled.map.crs)[0]).all()
    assert filled.map_mse == pytest.approx(plain.map_mse, rel=0.1)


def test_ranking_by_the_map():
    seen, rest = clustered(2)
    models = {"nearest": ("y ~ east + north", "tree"), "line": "ols", "kriging": "kriging"}
    call = ("y ~ a", seen, XY, models)
    here, there, by_cv = (
        compare(*call, predict_at=rest, rank_by=k, random_state=0)
        for k in ("gencp", "map", "spatial")
    )
    for ranked, column in ((here, "mse"), (there, "map"), (by_cv, "spatial")):
        table = ranked.table
        assert table[column].is_monotonic_increasing
        assert table["diff"].tolist() == pytest.approx(
            (table[column] - table[column].min()).tolist()
        )
        assert (table.diff_se[1:] > 0).all()
        assert ranked.best == table.index[0]
    text = " ".join(str(there).split())
    assert ("is not the best for the map" in text) == (here.best != there.best)
    assert "under a trend with the terms of every formula (in 'a', 'east', 'north')" in text
    with pytest.raises(ValueError, match="rank_by='map', but there is no map: predict_at=None"):
        compare(*call, rank_by="map")
    with pytest.raises(ValueError, match="Did you mean 'kfold'"):
        compare(*call, rank_by="kfolds")


def test_many_places_are_mapped_in_chunks(plots):
    places = pd.DataFrame(simulate.grid(40_000), columns=XY)
    found = quick("y ~ 1", plots, model="kriging", predict_at=places, trend="linear").map
    # Ordinary kriging, as one bordered system for all the places.
    among = np.pad(matern_matrix(plots[XY], 1, 2, 1.5, 0.3), (0, 1), constant_values=1)
    among[-1, -1] = 0
    towards = np.vstack([Kernel(2, nu=1.5)(plots[XY], places), np.ones(len(places))])
    weights = np.linalg.solve(among, towards)
    np.testing.assert_allclose(found.predicted, plots.y @ weights[:-1], rtol=1e-6)
    shares = found.rmse**2 / (1.3 - (weights * towards).sum(axis=0))
    np.testing.assert_allclose(shares, shares.mean(), rtol=1e-5)


def test_a_places_error_is_what_the_stored_outlook_expects():
    seen, rest = clustered(2)
    res = pickle.loads(pickle.dumps(quick("y ~ a", seen, predict_at=rest, trend="linear")))
    outlook = res._findings.map.outlook
    errors = (outlook.mean - res.map.predicted) ** 2 + outlook.lasting + outlook.nugget
    np.testing.assert_allclose(errors * res.map_mse / errors.mean(), res.map.rmse**2)


@pytest.mark.parametrize("stray", ["level", "value"])
def test_one_stray_row_does_not_decide_the_maps_error(stray):
    data = gaussian_survey(3, 300, 1, 2, 1.5, 0.3).eval("y = y + 100").assign(soil="clay")
    data.loc[::2, "soil"] = "sand"
    odd = data.copy()
    odd.loc[0, "soil" if stray == "level" else "b"] = "peat" if stray == "level" else -9999
    plain, moved = (
        quick("y ~ a + b + soil", d[:150], model="tree", predict_at=d[150:], trend="linear").map_mse
        for d in (data, odd)
    )
    assert moved == pytest.approx(plain, rel=0.1)


def test_paired_differences_between_maps_have_honest_errors():
    scores = []
    for seed in range(25):
        seen, rest = clustered(seed)
        models = {"nearest": ("y ~ east + north", "tree"), "kriging": "kriging"}
        options = {"cov": COV, "trend": "linear", "cv": None, "n_draws": 2, "random_state": 0}
        ranked = compare("y ~ a", seen, XY, models, predict_at=rest, rank_by="map", **options)
        best, other = (
            np.mean((rest.y - ranked.results[k].map.predicted) ** 2) for k in ranked.table.index
        )
        scores.append(
            (ranked.table["diff"].iloc[1] - (other - best)) / ranked.table.diff_se.iloc[1]
        )
    assert_covers(scores, np.subtract(scores, 1.96), np.add(scores, 1.96), np.zeros(25))


@pytest.mark.parametrize("options", [{}, {"train": "part"}, {"approximation": "vecchia"}])
def test_a_kriged_map_is_what_predict_gives(options):
    seen, rest = clustered(1)
    seen = seen.assign(part=seen.index % 4 > 0)
    res = gencp("y ~ a", seen, XY, "kriging", predict_at=rest, cv=None, n_draws=2, **options)
    assert res.map.predicted.tolist() == pytest.approx(res.predict(rest).tolist())


def test_a_map_of_the_high_ground_has_the_larger_error_of_high_values():
    rows = []
    for seed in range(15):
        data, rng = gaussian_survey(seed, 500, 1e-9, 1, 1.5, 0), np.random.default_rng([seed, 1])
        data["y"] = 20 * data.a + np.exp(2 * data.a) * rng.normal(size=500)
        places = data[200:].query("a > 0.7")
        res = gencp("y ~ a", data[:200], XY, predict_at=places, cv="kfold", variance="constant")
        truth = np.mean((20 * places.a - res.map.predicted) ** 2 + np.exp(4 * places.a))
        rows.append((res.map_mse, truth, res.cv.mse["kfold"]))
    assert_unbiased(*np.transpose(rows), slack=0.05)


def map_r_squared(res):
    return float(res.summary().as_csv("errors").split("Map")[1].splitlines()[0].split(",")[-1])


@pytest.mark.parametrize("effort", [0.1, 10])
def test_another_effort_on_the_map_changes_its_scale_and_adds_little_doubt(effort):
    rows = []
    for seed in range(16):
        data = gaussian_survey(seed, 400, 0.15, 1.5, 1.5, 0).assign(hours=1.0)
        data.loc[100:, "hours"] = effort
        means = 3 * np.exp(data.y - data.a) * data.hours
        data["n"], there = np.random.default_rng([seed, 1]).poisson(means), means[100:]
        options = {"family": "poisson", "cv": None, "n_draws": 2, "smoothness": 1.5}
        res = gencp("n ~ a + offset(log(hours))", data[:100], XY, predict_at=data[100:], **options)
        truth = np.mean((there - res.map.predicted) ** 2 + there)
        unexplained = truth / (there.var() + there.mean())
        sampled = res.map_mse / data.n[:100].var()
        rows.append((*res.map_interval(), truth, 1 - map_r_squared(res), unexplained, sampled))
    lower, upper, truth, ours, unexplained, sampled = np.transpose(rows)
    assert np.mean((lower < truth) & (truth < upper)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 16)
    assert np.median(upper / lower) < 8
    assert_unbiased(ours, unexplained, np.minimum(sampled, 2))


def test_another_offset_of_presences_on_the_map_is_no_error_of_the_model():
    data, rng = gaussian_survey(0, 600, 1, 1, 1.5, 0), np.random.default_rng(0)
    data["visits"] = np.where(data.index < 300, 1, 10)
    chances = 1 / (1 + np.exp(2 - data.a) / data.visits)
    data["seen"] = rng.binomial(1, chances)
    options = {"family": "binomial", "cv": None, "n_draws": 2, "predict_at": data[300:]}
    res = gencp("seen ~ a + offset(log(visits))", data[:300], XY, **options)
    truth = ((chances - res.map.predicted) ** 2 + chances * (1 - chances)).mean()
    assert res.map_mse == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize("model", ["glm", "kriging"])
def test_two_presences_do_not_steer_the_maps_error(model):
    """They are at random, and a field that is fitted to them has a hill around each."""
    for seed in (8, 12, 13):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.uniform(0, 10, (700, 4)), columns=[*XY, "a", "b"]).assign(seen=0)
        data.loc[rng.choice(200, 2, replace=False), "seen"] = 1
        options = {"family": "binomial", "cv": None, "n_draws": 2, "random_state": 0}
        res = gencp("seen ~ a + b", data[:200], XY, model, predict_at=data[200:], **options)
        truth = np.mean((res.map.predicted - 0.01) ** 2) + 0.01 * 0.99
        assert res.map_mse == pytest.approx(truth, rel=0.2)
