"""Cross-validation schemes, their scores, and the diagnostic of their bias."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import verde
from reference import COV, XY, matern_matrix, quick, with_intercept
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance
from sklearn import model_selection as ms
from sklearn.linear_model import LinearRegression, Ridge

from spatialcp import SpatialCpWarning, cv_bias, fit_matern, gencp
from spatialcp.cv import KNNDM, BufferedLeaveOneOut, SpatialKFold

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
RNG = np.random.default_rng(0)
CENTRES = np.array([[0, 0], [0, 9], [9, 0], [9, 9], [4.5, 4.5]])
CLUSTERS = CENTRES.repeat(16, axis=0) + RNG.normal(0, 0.3, (80, 2))
EVERYWHERE = RNG.uniform(0, 9, (400, 2))


def fold_errors(data, folds):
    scoring = "neg_mean_squared_error"
    return -ms.cross_val_score(
        LinearRegression(), data[["a", "b"]], data.y, cv=folds, scoring=scoring
    )


def test_scores_match_scikit_learn(plots):
    errors = fold_errors(plots, ms.KFold(4))
    res = quick("y ~ a + b", plots, cv={"mine": ms.KFold(4)})
    assert res.cv.loc["mine"].tolist() == pytest.approx([errors.mean(), errors.std(ddof=1) / 2])


@pytest.mark.parametrize(
    "splitter", [verde.BlockKFold(spacing=3, n_splits=3), ms.GroupKFold(3)], ids=["verde", "groups"]
)
def test_third_party_splitters_get_coordinates_and_groups(plots, splitter):
    folds = list(splitter.split(plots[XY].to_numpy(), groups=plots.k))
    expected = np.average(fold_errors(plots, folds), weights=[len(test) for _, test in folds])
    assert quick("y ~ a + b", plots, cv=splitter, groups="k").cv["mse"].item() == pytest.approx(
        expected
    )


def test_splitters_made_for_all_rows_follow_dropped_rows_and_the_split(plots):
    data, train = plots.assign(a=plots.a.mask(plots.index < 7)), np.arange(80) < 60
    part = plots.iloc[7:60]

    def schemes(frame):
        return [ms.PredefinedSplit(frame.k), SpatialKFold(3, coords=frame[XY])]

    whole = quick("y ~ a + b", data, train=train, cv=schemes(data)).cv.drop("split")
    pd.testing.assert_frame_equal(whole, quick("y ~ a + b", part, cv=schemes(part)).cv)


def test_spatial_folds_are_the_clusters():
    tests = [test for _, test in SpatialKFold(coords=CLUSTERS, random_state=0).split(CLUSTERS)]
    assert sorted(test.tolist() for test in tests) == np.arange(80).reshape(5, 16).tolist()


@pytest.mark.parametrize(
    "splitter",
    [
        SpatialKFold(coords=XY),
        BufferedLeaveOneOut(2, coords=XY),
        KNNDM(coords=XY, predict_at=EVERYWHERE),
    ],
    ids=str,
)
def test_splitters_work_in_grid_search(plots, splitter):
    search = ms.GridSearchCV(
        Ridge(), {"alpha": [1e6, 1]}, cv=splitter, scoring="neg_mean_squared_error"
    )
    assert search.fit(plots[["a", "b", *XY]], plots.y).best_params_ == {"alpha": 1}


def test_buffer_defaults_to_the_range(plots):
    far = cdist(plots[XY], plots[XY]) > COV.range
    folds = [(np.flatnonzero(far[i]), [i]) for i in range(80)]
    res = quick("y ~ a + b", plots, cv="buffered")
    assert res.cv.loc["buffered", "mse"] == pytest.approx(fold_errors(plots, folds).mean())
    train, _ = next(BufferedLeaveOneOut(coords=plots[XY]).split(plots[["a", "b"]], plots.y))
    beyond = cdist(plots[XY], plots[XY])[0] > fit_matern("y ~ a + b", plots, XY).range
    assert train.tolist() == np.flatnonzero(beyond).tolist()


def mismatch(splitter, sites, places):
    gaps = [cdist(sites[test], sites[train]).min(axis=1) for train, test in splitter.split(sites)]
    return wasserstein_distance(np.concatenate(gaps), cdist(places, sites).min(axis=1))


def test_knndm_matches_the_prediction_distances():
    rng = np.random.default_rng(1)
    sites = rng.uniform(0, 9, (15, 2)).repeat(8, axis=0) + rng.normal(0, 0.15, (120, 2))
    matched = KNNDM(coords=sites, predict_at=EVERYWHERE, random_state=0)
    for rival in (
        ms.KFold(5, shuffle=True, random_state=0),
        SpatialKFold(coords=sites, random_state=0),
    ):
        assert mismatch(matched, sites, EVERYWHERE) < mismatch(rival, sites, EVERYWHERE) / 2


def test_knndm_is_random_when_predicting_among_the_sites():
    folds = KNNDM(coords=CLUSTERS, predict_at=CLUSTERS + 0.01, random_state=0).split(CLUSTERS)
    assert all(len(test) == 16 and len(set(test // 16)) > 2 for _, test in folds)


def test_gencp_hands_knndm_the_places(plots):
    data = plots.assign(east=CLUSTERS[:, 0], north=CLUSTERS[:, 1])
    places = pd.DataFrame(EVERYWHERE, columns=XY)
    own = KNNDM(coords=CLUSTERS, predict_at=EVERYWHERE)
    res = quick("y ~ a + b", data, cv=["knndm", own], predict_at=places[["north", "east"]])
    assert res.cv.loc["knndm", "mse"] == res.cv.loc["KNNDM", "mse"]


def test_places_are_read_in_the_terms_of_the_sites(plots):
    data = plots.assign(lon=CLUSTERS[:, 0] / 9 + 3, lat=CLUSTERS[:, 1] / 9 + 50)
    places = pd.DataFrame(EVERYWHERE / 9 + [3, 50], columns=["lon", "lat"])
    projected = gpd.GeoSeries.from_xy(places.lon, places.lat, crs=4326).to_crs(32631)
    errors = [
        quick("y ~ a", data, ["lat", "lon"], cv=KNNDM(predict_at=form)).cv["mse"].item()
        for form in (places, places[["lat", "lon"]].to_numpy(), projected)
    ]
    assert errors[1:] == pytest.approx([errors[0]] * 2)


def test_a_level_missing_from_a_training_fold(plots):
    data = plots.assign(soil=plots.soil.mask(plots.index < 3, "peat"))
    X = pd.get_dummies(data[["soil", "a"]], drop_first=True).astype(float)
    expected = ms.cross_val_predict(LinearRegression(), X, data.y, cv=ms.KFold(4))
    res = quick("y ~ soil + a", data, cv=ms.KFold(4))
    assert res.cv["mse"].item() == pytest.approx(np.mean((data.y - expected) ** 2))
    assert "soil[T.peat]" in str(res.summary()).split("Notes")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": SpatialKFold(81)}, "more than the 80 distinct sites"),
        ({"cv": 81}, "81 folds but there are only 80"),
        ({"cv": BufferedLeaveOneOut(9)}, "buffer=9 leaves no training rows"),
        ({"cv": "buffered", "cov": np.eye(80)}, "buffer=..."),
        ({"cv": "knndm"}, "predict_at=None"),
        ({"cv": "spacial"}, "Did you mean 'spatial'"),
        ({"cv": [ms.KFold(2), ms.KFold(3)]}, "Name the schemes"),
        ({"cv": "spatial", "coords": None, "cov": np.eye(80)}, "coords=None"),
    ],
)
def test_bad_schemes(plots, options, message):
    with pytest.raises(ValueError, match=message):
        quick("y ~ a", plots, **options)


def test_a_splitter_never_takes_features_for_coordinates(plots):
    with pytest.raises(ValueError, match="coords=None"):
        fold_errors(plots, SpatialKFold())


def test_cv_bias_is_the_simulated_error_of_an_unbiased_model(plots):
    train = (plots.east < 6).to_numpy()
    table = cv_bias("y ~ a + b", plots, XY, train=train, cov=COV, cv={"folds": ms.KFold(4)})
    noise = RNG.multivariate_normal(
        np.zeros(80), matern_matrix(plots[XY], 1, 2, 1.5, 0.3), 20_000
    ).T
    X, rows = with_intercept(plots[["a", "b"]]), np.flatnonzero(train)

    def squared_errors(fit, test):
        return (noise[test] - X[test] @ np.linalg.lstsq(X[fit], noise[fit])[0]) ** 2

    folds = [squared_errors(rows[fit], rows[test]) for fit, test in ms.KFold(4).split(rows)]
    for name, errors in {"split": squared_errors(train, ~train), "folds": np.vstack(folds)}.items():
        means = errors.mean(axis=0)
        assert abs(table.expected_mse[name] - means.mean()) < 3.5 * means.std() / np.sqrt(20_000)
    assert table.ratio["folds"] == table.expected_mse["folds"] / table.expected_mse["split"] < 0.9
    with pytest.raises(ValueError, match="not a fixed linear smoother"):
        cv_bias("y ~ a", plots, XY, "tree", train=train)


def test_default_schemes(plots):
    assert list(gencp("y ~ a", plots, XY, cov=COV).cv.index) == ["kfold", "spatial"]
    assert list(gencp("y ~ a", plots, cov=np.eye(80)).cv.index) == ["kfold"]
    assert "kfold CV (10 folds)" in str(quick("y ~ a", plots, cv=[np.int64(10), "spatial"]))


def test_repeating_folds_does_not_shrink_their_standard_error(plots):
    repeated = ms.RepeatedKFold(n_splits=5, n_repeats=20, random_state=0)
    one_partition = fold_errors(plots, repeated).std(ddof=1) / np.sqrt(5)
    res = quick("y ~ a + b", plots, cv={"many": repeated})
    assert res.cv.se["many"] == pytest.approx(one_partition)


def test_a_splitter_keeps_its_own_columns(plots):
    expected = quick("y ~ a + b", plots, ["a", "b"], cv="spatial").cv.mse.item()
    res = quick("y ~ a + b", plots, cv=SpatialKFold(coords=["a", "b"]))
    assert res.cv.mse.item() == expected != quick("y ~ a + b", plots, cv="spatial").cv.mse.item()
    with pytest.raises(ValueError, match="'nope', which is not a column"):
        quick("y ~ a", plots, cv=SpatialKFold(coords=["nope", "b"]))


def test_labelled_coords_follow_the_rows_of_x(plots):
    moved = plots.sort_values("y")
    by_label, by_position = (
        fold_errors(moved, SpatialKFold(coords=coords, random_state=0))
        for coords in (plots[XY], moved[XY].to_numpy())
    )
    assert by_label == pytest.approx(by_position)


@pytest.mark.parametrize("coords", [None, XY])
def test_a_model_can_tune_itself_on_spatial_folds(plots, coords):
    def search(coords):
        folds = SpatialKFold(3, coords=coords, random_state=0)
        return ms.GridSearchCV(Ridge(), {"alpha": [1, 100]}, cv=folds)

    train, model = plots.k > 1, search(coords)
    res = quick("y ~ a + b", plots, model=model, train=train, n_draws=2, cv=2)
    rows = plots[train]
    direct = search(rows[XY]).fit(rows[["a", "b"]], rows.y)
    scores = [fit.cv_results_["mean_test_score"] for fit in (res.estimator, direct)]
    assert scores[0] == pytest.approx(scores[1])
    assert model.cv.coords is coords


@pytest.mark.parametrize(
    "places",
    [
        {"north": CLUSTERS[:, 1] + 20, "east": CLUSTERS[:, 0]},
        pd.DataFrame({"Y": CLUSTERS[:, 1] + 20, "X": CLUSTERS[:, 0]}),
    ],
    ids=["dict", "northing first"],
)
def test_places_in_other_forms(plots, places):
    plots[XY] = sites = np.add(CLUSTERS, [0, 20])
    given, plain, swapped = (
        quick("y ~ a", plots, cv="knndm", predict_at=p).cv.mse.item()
        for p in (places, sites, sites[:, ::-1])
    )
    assert given == plain != swapped


def test_places_that_cannot_be_meant_are_refused(plots):
    with pytest.raises(ValueError, match="predict_at is nowhere near"):
        quick("y ~ a", plots, cv="knndm", predict_at=EVERYWHERE + 1000)


@pytest.mark.parametrize(("argument", "value"), [("predict_at", EVERYWHERE), ("groups", "soil")])
def test_an_argument_that_no_scheme_uses_is_reported(plots, argument, value):
    with pytest.warns(SpatialCpWarning, match=f"{argument} has no effect"):
        quick("y ~ a", plots, cv="kfold", **{argument: value})


def test_a_number_is_no_coords():
    with pytest.raises(ValueError, match="coords has shape"):
        next(SpatialKFold(coords=5).split(CLUSTERS))
