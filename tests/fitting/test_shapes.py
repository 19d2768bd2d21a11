"""Uneven noise, a direction and a third coordinate, against planted truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import XY, assert_unbiased, gaussian_survey, matern_matrix
from scipy import optimize
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import Matern, SpatialCpWarning, cv, fit_matern, gencp
from spatialcp._covariance.layout import Layout
from spatialcp._fitting import problem, reml
from spatialcp._fitting.sample import survey_sample

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
FORMS = ["dense", "vecchia"]
XYZ = [*XY, "depth"]


def uneven(seed, n=250, by="b", slope=1.2):
    data = gaussian_survey(seed, n, 0.5, 2, 1.5, 0).eval("signal = y + 2 * a")
    shape = np.exp(slope * (data[by] - data[by].mean()) / data[by].std())
    data["nugget"] = 0.4 * shape / shape.mean()
    return data.assign(
        y=data.signal + np.sqrt(data.nugget) * np.random.default_rng([seed, 1]).normal(size=n)
    )


def stretched(seed, n=250):
    """Four times the range 60 degrees east of north as across."""
    turn = np.radians(60)
    axes = np.array([[np.sin(turn), np.cos(turn)], [np.cos(turn), -np.sin(turn)]])
    sites = np.random.default_rng([seed, 1]).uniform(0, 10, (n, 2))
    data = gaussian_survey(seed, n, 1, 3, 1.5, 0.1, sites @ axes.T * [1, 4])
    return data.assign(east=sites[:, 0], north=sites[:, 1])


def cores(seed, count=30):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 10, (count, 2)).repeat(6, axis=0), columns=XY)
    data["depth"], data["a"] = (
        np.tile([0.05, 0.1, 0.3, 0.5, 0.7, 1], count),
        rng.uniform(size=len(data)),
    )
    root = np.linalg.cholesky(matern_matrix(data[XYZ] * [1, 1, 2 / 0.4], 1, 2, 1.5, 1e-9))
    data["signal"] = data.a + root @ rng.normal(size=len(data))
    return data.assign(y=data.signal + rng.normal(0, 0.5, len(data)))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("by", "words"), [("b", "rises with b"), ("signal", "rises with the response's level")]
)
def test_an_uneven_nugget_is_found(form, by, words):
    data = uneven(0, 400, by)
    res = gencp("y ~ a + b", data, XY, cv=None, approximation=form)
    assert words in " ".join(str(res).split())
    assert np.polyfit(np.log(data.nugget), np.log(res.nugget), 1)[0] == pytest.approx(1, abs=0.3)
    assert res.nugget.mean() == pytest.approx(res.cov.nugget)


def test_a_model_that_follows_the_noisy_rows_gets_its_true_error():
    def follows_noisy_rows(X, y, new):
        line = np.polyval(np.polyfit(X[:, 0], y, 1), new[:, 0])
        return np.where(new[:, 1] > 0.7, y, line)

    rows = []
    for seed in range(12):
        data = uneven(seed, 200)
        learnt, even = (
            gencp(
                "y ~ a + b",
                data,
                XY,
                follows_noisy_rows,
                cv=None,
                variance=v,
                smoothness=1.5,
                random_state=0,
            )
            for v in ("auto", "constant")
        )
        truth = np.mean((data.signal - learnt.fittedvalues) ** 2 + data.nugget)
        rows.append((learnt.mse, truth, even.mse))
    assert_unbiased(*np.transpose(rows))


def test_a_stated_variance_maximises_the_restricted_likelihood():
    data = uneven(1, 120, slope=0.5).assign(lab=lambda d: np.where(d.b > 0.5, "new", "old"))
    design, is_old = np.column_stack([np.ones(120), data.a]), data.lab == "old"

    def deviance(logs):
        sill, range_, new, old = np.exp(logs)
        V = matern_matrix(data[XY], sill, range_, 0.5, 0) + np.diag(np.where(is_old, old, new))
        inverse = np.linalg.inv(V)
        gram = design.T @ inverse @ design
        rest = data.y - design @ np.linalg.solve(gram, design.T @ inverse @ data.y)
        return np.linalg.slogdet(V)[1] + np.linalg.slogdet(gram)[1] + rest @ inverse @ rest

    res = gencp("y ~ a", data, XY, variance="~ lab", trend="linear", smoothness=0.5, cv=None)
    found = [res.cov.sill, res.cov.range, *res.nugget.groupby(data.lab).mean()]
    assert deviance(np.log(found)) < optimize.minimize(deviance, np.log(found) + 0.1).fun + 1e-3


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lonlat", [False, True])
def test_a_direction_is_found(form, lonlat):
    data = stretched(0)
    data = data.assign(lon=data.east / 10 / np.cos(np.radians(60.5)), lat=60 + data.north / 10)
    cov = fit_matern("y ~ a", data, ["lon", "lat"] if lonlat else XY, approximation=form)
    assert cov.angle == pytest.approx(60, abs=8)
    assert np.log(cov.ratio) == pytest.approx(np.log(0.25), abs=0.5)


def test_the_fitted_direction_and_its_given_twin_agree():
    data = stretched(1, 150)
    fitted = gencp("y ~ a", data, XY, noise="nsn", cv=None)
    assert "times as far north-east to south-west" in " ".join(str(fitted).split())
    cov = fitted.cov
    twin = Matern(cov.sill, cov.range, cov.smoothness, cov.nugget, angle=cov.angle, ratio=cov.ratio)
    for given in (twin, twin.matrix(data[XY])):
        assert gencp("y ~ a", data, XY, cov=given, noise="nsn", cv=None).mse == pytest.approx(
            fitted.mse
        )


def test_nothing_is_learnt_from_even_isotropic_noise_or_under_plain_reml():
    fits = [
        gencp("y ~ a + b", gaussian_survey(s, 150, 1, 1.5, 1.5, 0.4), XY, cv=None)
        for s in range(20)
    ]
    assert sum("Learnt" in str(fit) for fit in fits) <= 3
    for data in (uneven(0), stretched(0)):
        res = gencp("y ~ a + b", data, XY, trend="linear", cv=None)
        assert (res.cov.ratio, res.nugget.nunique()) == (1, 1)
    assert fit_matern("y ~ a", stretched(0), XY, trend="linear", anisotropy=True).ratio < 0.5


def test_soil_cores_get_their_true_error_from_a_third_range():
    rows = []
    for seed in range(12):
        data, call = cores(seed), {"model": KNeighborsRegressor(1), "cv": None, "smoothness": 1.5}
        deep, flat = (gencp("y ~ a", data, coords, **call) for coords in (XYZ, XY))
        rows.append((deep.mse, np.mean((data.signal - data.y) ** 2) + 0.25, flat.mse))
    assert_unbiased(*np.transpose(rows))


@pytest.mark.parametrize("form", FORMS)
def test_the_third_coordinates_units_do_not_matter(form):
    data = cores(0).assign(lon=lambda d: d.east / 50, lat=lambda d: 45 + d.north / 50)
    when = pd.Timestamp("2020-01-01") + pd.to_timedelta((1000 * data.depth).round(), "D")
    forms = [data.depth, 1000 * data.depth + 50, when, when.dt.strftime("%Y-%m-%d")]
    for horizontal in (XY, ["lat", "lon"]):
        options = {"noise": "nsn", "approximation": form, "random_state": 0}
        first, *others = (
            gencp("y ~ a", data.assign(z=z), [*horizontal, "z"], **options) for z in forms
        )
        for other in others:
            pd.testing.assert_frame_equal(other.to_frame(), first.to_frame(), rtol=1e-4)
            assert other.cov.third_range == pytest.approx(1000 * first.cov.third_range, rel=1e-4)


@pytest.mark.parametrize(
    "splitter", [cv.SpatialKFold(), cv.BufferedLeaveOneOut(0), cv.KNNDM(predict_at=np.eye(2))]
)
def test_a_sites_rows_stay_in_one_spatial_fold(splitter):
    data = cores(0).eval("depth = 1000 * depth")
    splitter.coords = XYZ
    for train, test in splitter.split(data):
        assert not set(data.east[train]) & set(data.east[test])


def test_few_cores_still_get_spatial_folds():
    assert "Spatial CV (3 folds)" in str(gencp("y ~ a", cores(0, 3), XYZ))
    one = cores(0, 5).assign(east=1.0, north=2.0, depth=np.arange(30))
    assert "Spatial CV (5 folds)" in str(gencp("y ~ a", one, XYZ))


def test_rows_that_share_a_site_are_reported():
    stiff = gencp("y ~ a", cores(0), XY, cv=None)
    assert "180, at 30 sites" in str(stiff)
    assert "third coordinate" in " ".join(str(stiff).split())
    assert not stiff.warnings
    with pytest.warns(SpatialCpWarning, match="30 distinct points.*third coordinate.*survey="):
        gencp("y ~ a", cores(0), XY, KNeighborsRegressor(1), cv=None)
    assert "distinct points" not in str(gencp("y ~ a", cores(0), XYZ, cv=None))


@pytest.mark.parametrize("by", ["b", "signal"])
def test_an_uneven_nugget_goes_with_its_matern(by):
    data = uneven(0, by=by)
    default = gencp("y ~ a + b", data, XY, cv=None)
    cov = pickle.loads(pickle.dumps(default.cov))
    passed = gencp("y ~ a + b", data, XY, cov=cov, cv=None)
    assert (passed.mse, passed.mse_se) == pytest.approx((default.mse, default.mse_se))
    assert gencp("y ~ 1", data, XY, cov=cov, cv=None).nugget.equals(default.nugget)
    others = gencp("y ~ a + b", data[::-1][:200], XY, cov=cov, cv=None).nugget
    assert np.log(others).corr(np.log(default.nugget)) > 0.97
    assert gencp("y ~ a", data, XY, cov=cov, cv=None, variance="constant").nugget.nunique() == 1
    if by == "b":
        with pytest.warns(SpatialCpWarning, match="varies with 'b', which this call lacks"):
            gencp("y ~ a", data[:200], XY, cov=cov, cv=None)


def test_local_means_reach_the_rows_that_the_fit_left_out(monkeypatch):
    monkeypatch.setattr(problem, "MOST_FIT_ROWS", 450)
    monkeypatch.setattr(problem, "MOST_SEARCH_ROWS", 350)
    data = uneven(0, 700, "signal")
    res = gencp("y ~ a", data, XY, cv=None, approximation="vecchia")
    assert "on a subset of 450" in " ".join(str(res).split())
    assert np.log(res.nugget).corr(np.log(data.nugget)) > 0.95


def test_the_trend_extends_to_other_rows():
    data = gaussian_survey(0, 300, 0.2, 1, 1.5, 0.1)
    design, mean = data[["a", "b"]].to_numpy(), 2 * data.a + np.sin(8 * data.b)
    values = (data.y + np.sin(8 * data.b)).to_numpy()
    sample = survey_sample(Layout(data[XY].to_numpy(), np.ones(300)), values, design, {})
    trend = reml.fit_reml(sample.subset(np.arange(200)), problem.Options("auto", True)).trend
    assert np.std(trend(design[200:]) - mean[200:]) < 0.15 * np.std(mean)


def test_standard_errors_allow_for_heavy_tails():
    misses, claimed, gaussian = [], [], []
    for seed in range(60):
        data = gaussian_survey(seed, 200, 1e-9, 1, 1.5, 0)
        rng = np.random.default_rng([seed, 1])
        data["y"] += rng.normal(size=200) * np.where(
            rng.random(200) < 0.1, np.sqrt(8.2), np.sqrt(0.2)
        )
        res = gencp("y ~ a", data, XY, cv=None, trend="linear", smoothness=0.5)
        misses.append(res.mse - 1 - np.mean((2 * data.a - res.fittedvalues) ** 2))
        claimed.append(res.mse_se**2)
        gaussian.append(2 * res.mse**2 / 200)
    assert_unbiased(claimed, np.square(misses), gaussian)
    assert "heavy tails" in " ".join(str(res).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": "depth"}, "variance='depth' is not recognised.*'~ depth"),
        ({"variance": "~ dpth"}, "variance='~ dpth' could not be read.*Did you mean 'depth'"),
        ({"variance": "~ a", "nugget": 0.1}, "nugget= gives it"),
        ({"variance": "~ a", "cov": "variogram"}, "variance='~ a' shapes a covariance"),
        ({"anisotropy": "yes"}, "anisotropy='yes' is not valid"),
        ({"anisotropy": True, "cov": Matern(1, 1, 1, 1)}, "anisotropy=True shapes"),
        ({"anisotropy": True, "coords": "east"}, "one axis"),
        ({"cov": Matern(1, 1, 1, 1, third_range=1), "coords": XY}, "no third coordinate"),
        ({"anisotropy": False, "lonlat": True}, "no range of its own for depth"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        gencp("y ~ a", cores(0), **{"coords": XYZ, "cv": None} | options)
