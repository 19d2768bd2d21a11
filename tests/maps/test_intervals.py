"""Intervals, chances and means over areas, against simulation and the textbook's formulas."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import COV, XY, gaussian_survey, matern_matrix, quick, with_intercept
from scipy.special import expit

from spatialcp import Matern, SpatialCpWarning, gencp

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(heavily skewed|beyond the):spatialcp.SpatialCpWarning"
)


def split(seed, **responses):
    """150 surveyed rows, and 300 places whose values are known."""
    frame = gaussian_survey(seed, 450, 0.5, 2, 1.5, 0.2)
    rng = np.random.default_rng(seed)
    frame = frame.assign(**{name: make(frame, rng) for name, make in responses.items()})
    return frame[:150], frame[150:]


def assert_near(values, target, ceiling, slack=0.0):
    """Within 3.5 simulation errors and `slack`; but scatter excuses no more than `ceiling`."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    tolerance = min(3.5 * error + slack, ceiling)
    assert abs(np.mean(values) - target) < tolerance, (np.mean(values), error)
    return tolerance


def test_back_transformed_intervals_chances_and_means():
    found = []
    for seed in range(24):
        seen, rest = split(seed, z=lambda frame, _: np.exp(frame.y))
        res = quick("log(z) ~ a", seen, predict_at=rest, cov="reml", trend="linear", smoothness=1.5)
        frame = res.map_frame(0.2, True, above=5)
        chance, is_above = frame.chance_above, rest.z > 5
        assert ((frame.lower > 5) == (chance > 0.9)).all()
        areas = res.map_areas(rest.east // 2.5, 0.2, True)
        means = rest.z.groupby(rest.east // 2.5).mean()
        apart = 1.28 * frame.rmse.groupby(rest.east // 2.5).mean() / np.sqrt(areas.places)
        found.append(
            {
                "below": (rest.z < frame.lower).mean(),
                "above": (rest.z > frame.upper).mean(),
                "chance": (chance - is_above).mean(),
                "mean": frame.predicted.mean() / rest.z.mean(),
                "median": np.exp(res.map.predicted).mean() / rest.z.mean(),
                "areas": means.between(areas.lower, areas.upper).mean(),
                "apart": ((means - areas["mean"]).abs() < apart).mean(),
            }
        )
    found = pd.DataFrame(found)
    assert_near(found.below, 0.1, ceiling=0.03, slack=0.01)
    assert_near(found.above, 0.1, ceiling=0.03, slack=0.01)
    assert_near(found.chance, 0, ceiling=0.03)
    assert assert_near(found["mean"], 1, ceiling=0.06) < 1 - found["median"].mean()
    assert assert_near(found.areas, 0.8, ceiling=0.1) < 0.8 - found.apart.mean()


def test_empty_nets_stay_empty():
    gaps = []
    for seed in range(10):
        seen, rest = split(seed, z=lambda frame, _: np.where(frame.y > 1, np.exp(frame.y), 0))
        frame = quick("log1p(z) ~ a", seen, predict_at=rest).map_frame(0.1, True, above=0)
        assert frame.lower.min() == 0
        gaps.append((frame.chance_above - (rest.z > 0)).mean())
    assert_near(gaps, 0, ceiling=0.04)


@pytest.mark.parametrize(
    ("left", "inverse"),
    [
        ("log(y)", np.exp),
        ("np.log10(y + 2)", lambda v: 10**v - 2),
        ("I(log2(0.5 + y))", lambda v: 2**v - 0.5),
        ("log1p(y)", np.expm1),
        ("sqrt(y - 3)", lambda v: v**2 + 3),
        ("log(y, 10)", lambda v: 10**v),
    ],
)
def test_transforms_are_undone(plots, cells, left, inverse):
    res = quick(f"{left} ~ a", plots, predict_at=cells, cov=Matern(0.002, 2, 1.5, 0.003))
    plain, back = res.map_frame(), res.map_frame(back_transform=True)
    assert back[["lower", "upper"]].to_numpy() == pytest.approx(inverse(plain[["lower", "upper"]]))
    assert back.predicted.mean() == pytest.approx(plots.y.mean(), rel=0.03)


@pytest.mark.parametrize("left", ["I(y^0.3)", "I(1 / y)", "log(y / a)", "I(-log(y))", "scale(y)"])
def test_other_transforms_are_refused(plots, cells, left):
    with pytest.raises(ValueError, match="back_transform=True cannot undo"):
        quick(f"{left} ~ a", plots, predict_at=cells).map_areas(back_transform=True)


def test_bad_arguments(plots, cells, tmp_path):
    res = quick("y ~ a", plots, predict_at=cells)
    with pytest.warns(SpatialCpWarning, match="has no effect: the formula does not transform y"):
        res.map_frame(back_transform=True)
    calls = {
        "alpha=90": lambda: res.map_frame(90),
        "above='high'": lambda: res.map_frame(above="high"),
        "areas='zone' is not a column": lambda: res.map_areas("zone"),
        "areas has 3 rows but the map has 500": lambda: res.map_areas([1, 2, 3]),
        r"Use \.tif": lambda: res.save_map(tmp_path / "map.shp"),
        "needs a limit": lambda: res.plot_map(what="chance_above"),
        "Did you mean 'upper'": lambda: res.plot_map(what="uper"),
    }
    for said, call in calls.items():
        with pytest.raises(ValueError, match=said):
            call()


def test_an_offset_moves_the_intervals(plots, cells):
    plots, cells = plots.assign(base=7.0), cells.assign(base=7.0)
    found, expected = (
        quick(formula, plots, predict_at=cells).map_frame(above=23)
        for formula in ("y ~ a + offset(base)", "y ~ a")
    )
    pd.testing.assert_frame_equal(found, expected)


def test_counts_get_whole_numbers():
    covered, gaps = [], []
    for seed in range(8):
        seen, rest = split(seed, n=lambda frame, rng: rng.poisson(np.exp(frame.y / 2)))
        res = gencp(
            "n ~ a", seen, XY, family="poisson", predict_at=rest, cv=None, n_draws=2, random_state=0
        )
        frame = res.map_frame(0.1, above=2)
        assert not (frame[["lower", "upper"]] % 1).any(axis=None)
        assert frame.lower.min() == 0
        covered.append(rest.n.between(frame.lower, frame.upper).mean())
        gaps.append((frame.chance_above - (rest.n > 2)).mean())
    assert_near(covered, 0.94, ceiling=0.03, slack=0.03)  # whole numbers cover more than they must
    assert_near(gaps, 0, ceiling=0.04)


@pytest.fixture(scope="module")
def presence_maps():
    """Each with the true probabilities."""
    frames = []
    for seed in range(16):
        seen, rest = split(seed, p=lambda frame, _: expit(2 * frame.y - 2))
        seen = seen.assign(found=np.random.default_rng(seed + 99).random(150) < seen.p)
        options = {"cv": None, "n_draws": 2, "random_state": 0}
        res = gencp("found ~ a", seen, XY, family="binomial", predict_at=rest, **options)
        frames.append(res.map_frame(0.1).assign(p=rest.p))
    return frames


def test_presences_get_an_interval_for_the_chance(presence_maps):
    frame = pd.concat(presence_maps, ignore_index=True)
    assert frame.lower.between(0, frame.upper.clip(upper=1)).all()
    assert (frame.lower + frame.upper).corr(frame.p) > 0.5


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="they cover about two in three")
def test_presences_intervals_cover_the_chance(presence_maps):
    covered = [frame.p.between(frame.lower, frame.upper).mean() for frame in presence_maps]
    assert_near(covered, 0.9, ceiling=0.05)


@pytest.mark.parametrize(("approximation", "tolerance"), [("dense", 1e-6), ("vecchia", 0.03)])
def test_areas_match_block_kriging(plots, cells, approximation, tolerance):
    options = {"trend": "linear", "approximation": approximation}
    res = quick("y ~ a", plots, model="kriging", predict_at=cells, **options)
    both = pd.concat([cells, plots])
    K, X = matern_matrix(both[XY], COV.sill, COV.range, 1.5, COV.nugget), with_intercept(both.a)
    system = np.block([[K[500:, 500:], X[500:]], [X[500:].T, np.zeros((2, 2))]])
    S = np.linalg.solve(system, np.vstack([K[500:, :500], X[:500].T]))[:80].T
    labels = cells.k.where(cells.index > 0, 9)
    for label, row in pickle.loads(pickle.dumps(res)).map_areas(labels).iterrows():
        a = (labels == label).to_numpy() / (labels == label).sum()
        w = np.concatenate([a, -a @ S])
        assert row["mean"] == pytest.approx(a @ S @ plots.y, rel=tolerance / 10)
        assert row.se**2 == pytest.approx(w @ K @ w, rel=tolerance)
        assert row.total == pytest.approx(row["mean"] * (labels == label).sum())


def test_a_few_hundred_places_stand_for_all(plots, cells, monkeypatch):
    res = quick("y ~ a", plots, model="kriging", predict_at=cells, trend="linear")
    exact = res.map_areas().se.item()
    monkeypatch.setattr("spatialcp._maps.areas._MOST_PROBES", 300)
    assert res.map_areas().se.item() == pytest.approx(exact, rel=0.05)


def test_polygons_in_any_crs(plots, cells):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")

    def placed(frame):
        points = geopandas.points_from_xy(5e5 + frame.east, frame.north, crs=32631)
        return geopandas.GeoDataFrame(frame.drop(columns=XY), geometry=points)

    res = quick("y ~ a", placed(plots), None, predict_at=placed(cells).to_crs(3857))
    boxes = [
        shapely.box(5e5 + west, -1, 5e5 + east, 11) for west, east in [(0, 4), (2, 6), (20, 30)]
    ]
    areas = geopandas.GeoSeries([*boxes, None], list("wmen"), 32631).to_crs(4326)
    found = res.map_areas(geopandas.GeoDataFrame(geometry=areas))
    assert found.places.to_dict() == {"w": 200, "m": 200, "e": 0, "n": 0}
    assert found.loc["e"].drop("places").isna().all()
    by_label = res.map_areas(cells.east.between(2, 6)).loc[True]
    assert found.loc["m"].tolist() == pytest.approx(by_label.tolist())
    assert res.map_areas(boxes[0]).places.tolist() == [200]
    assert res.map_frame().crs == 3857


def test_plots_mark_what_is_extrapolated(plots, cells):
    cells.loc[cells.east > 8, "a"] = 6.0
    res = quick("y ~ a", plots, predict_at=cells)
    assert res.map_frame().extrapolated.tolist() == (cells.east > 8).tolist()
    [ax] = res.plot_map(what="chance_above", above=23).axes
    chances = res.map_frame(above=23).chance_above
    assert ax.collections[0].get_array().ravel().tolist() == chances.tolist()
    assert ax.collections[1].get_paths()[0].vertices[:, 0].min() == pytest.approx(8)
    assert np.ptp(ax.get_xlim()) < 10.5
    plt.close("all")


def test_an_earlier_release_says_what_to_repeat():
    path = Path(__file__).parents[1] / "released" / "v0_2" / "results_map.pickle"
    res = pickle.loads(path.read_bytes())
    for call in (res.map_frame, res.map_areas, lambda: res.save_map("map.csv")):
        with pytest.raises(ValueError, match=r"Repeat the call: gencp\(.*predict_at="):
            call()


@pytest.mark.parametrize("count", [0, 1, 3])
def test_scattered_places_are_greyed_if_extrapolated(plots, count):
    places = plots[:20].assign(east=plots.east + 0.01 + 15 * (plots.index < count))
    res = gencp("y ~ a", plots, ["east", "north"], predict_at=places, cv=None, trend="linear")
    greyed = res.plot_map(what="predicted").axes[0].collections[1]
    assert sorted(greyed.get_offsets()[:, 0]) == sorted(places.east[:count])
