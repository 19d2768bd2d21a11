"""The covariance and its fits."""

import numpy as np
import pytest
from reference import XY, gaussian_survey, matern_matrix
from scipy import optimize
from scipy.spatial.distance import cdist

from spatialcp import Matern, SpatialCpWarning, fit_matern, gencp, simulate

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
ZINC = "log(zinc) ~ sqrt(dist)"


def values(cov):
    return np.array([cov.sill, cov.range, cov.smoothness, cov.nugget])


def test_reml_matches_nlme(meuse):
    # R, nlme 3.1-162: gls with exponential correlation and a nugget.
    cov = fit_matern(ZINC, meuse, ["x", "y"], trend="linear", smoothness=0.5)
    assert values(cov) == pytest.approx([0.1490259, 192.514, 0.5, 0.0487116], rel=1e-3)
    gls = gencp(ZINC, meuse, ["x", "y"], "gls", cov=cov, cv=None)
    assert gls.params.tolist() == pytest.approx([6.985431, -2.567164], rel=1e-3)
    assert gls.bse.tolist() == pytest.approx([0.1248453, 0.2348611], rel=1e-3)


def test_free_smoothness_maximises_the_restricted_likelihood():
    data = gaussian_survey(3, 90, 1, 2, 1.0, 0.1)
    X, y = np.column_stack([np.ones(90), data.a]), data.y.to_numpy()

    def deviance(logs):
        V = matern_matrix(data[XY], *np.exp(logs))
        inverse = np.linalg.inv(V)
        gram = X.T @ inverse @ X
        r = y - X @ np.linalg.solve(gram, X.T @ inverse @ y)
        return np.linalg.slogdet(V)[1] + np.linalg.slogdet(gram)[1] + r @ inverse @ r

    best = optimize.minimize(deviance, np.log([1, 2, 1, 0.1]), bounds=[(-6, np.log(10))] * 4)
    found = values(fit_matern("y ~ a", data, XY, trend="linear"))
    assert deviance(np.log(found + 1e-12)) < best.fun + 1e-4


@pytest.mark.parametrize("method", ["reml", "variogram"])
def test_fit_ignores_units(meuse, method):
    base = fit_matern(ZINC, meuse, ["x", "y"], method=method)
    moved = fit_matern(
        "log(zinc) / 1000 ~ sqrt(dist)", meuse, meuse[["x", "y"]] * 1e4, method=method
    )
    assert values(moved) == pytest.approx(values(base) * [1e-6, 1e4, 1, 1e-6], rel=1e-3)


@pytest.mark.parametrize("method", ["reml", "variogram"])
def test_fit_recovers_the_nugget(method):
    fits = [
        fit_matern(
            "y ~ a", gaussian_survey(s, 200, 0.7, 1.5, 1.5, 0.3), XY, method=method, smoothness=1.5
        )
        for s in range(20)
    ]
    nuggets = np.array([fit.nugget for fit in fits])
    assert abs(nuggets.mean() - 0.3) < 3 * nuggets.std() / np.sqrt(20) < 0.1


def test_white_noise_is_all_nugget():
    data = gaussian_survey(1, 150, 0, 1, 0.5, 2)
    with pytest.warns(SpatialCpWarning, match="sill is on its lower bound"):
        cov = fit_matern("y ~ a", data, XY, trend="linear")
    residuals = data.y - np.polyval(np.polyfit(data.a, data.y, 1), data.a)
    assert (cov.sill, cov.at_bounds) == (0, {"sill": "lower"})
    assert cov.nugget == pytest.approx(residuals @ residuals / 148, rel=1e-3)


@pytest.mark.parametrize("model", ["ols", "tree"])
def test_zero_nugget(model):
    data = gaussian_survey(0, 120, 1, 3, 1.5, 0)
    assert fit_matern("y ~ a", data, XY).nugget < 1e-3
    res = gencp("y ~ a", data, XY, model, nugget=0, cv=None, random_state=0)
    assert res.mse == pytest.approx(res.train_mse)


def test_repeated_sites_give_the_within_site_variance():
    sites = np.random.default_rng(0).uniform(0, 10, (30, 2)).repeat(5, axis=0)
    data = gaussian_survey(0, 150, 2, 1, 0.5, 0.2, sites)
    within = (data.y - 2 * data.a).groupby(data.east).var().mean()
    assert fit_matern("y ~ a", data, XY).nugget == pytest.approx(within, rel=0.05)


def test_fit_does_not_depend_on_the_model(plots):
    covs = [gencp("y ~ a + b", plots, XY, model, cv=None).cov for model in ("ols", "tree")]
    assert covs[0] == covs[1] == fit_matern("y ~ a + b", plots, XY)


def test_passing_the_fit_gives_the_default_call(plots):
    default = gencp("y ~ a + b", plots, XY, cv=None)
    passed = gencp("y ~ a + b", plots, XY, cv=None, cov=fit_matern("y ~ a + b", plots, XY))
    assert (passed.mse, passed.mse_se) == pytest.approx((default.mse, default.mse_se))


def nugget_ratios(worlds, **options):
    fits = [
        fit_matern(w.formula, w.draw(seed), w.coords, **options)
        for seed, w in enumerate(worlds, 50)
    ]
    return np.array([fit.nugget / w.cov.nugget for fit, w in zip(fits, worlds, strict=True)])


def test_auto_trend_keeps_nonlinear_signal_out_of_the_nugget():
    design = {"mean": "friedman", "features": "uniform", "snr": 4}
    worlds = [simulate.scenario(225, 5, **design, random_state=seed) for seed in range(8)]
    auto = nugget_ratios(worlds)
    assert abs(auto.mean() - 1) < 3.5 * auto.std(ddof=1) / np.sqrt(8) < 0.3
    assert nugget_ratios(worlds, trend="linear").mean() > 2


def test_more_features_than_rows():
    worlds = [
        simulate.scenario(100, 150, 2, features="normal", snr=3, random_state=s) for s in range(6)
    ]
    ratios = nugget_ratios(worlds)  # with no trend at all they would be 13
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std(ddof=1) / np.sqrt(6) < 0.8
    with pytest.raises(ValueError, match="trend='linear' has 100 columns for 100 rows"):
        nugget_ratios(worlds, trend="linear")


def test_longitude_and_latitude_use_chords_in_km(plots):
    data = plots.assign(lon=plots.east * 3, lat=plots.north * 3 + 40)
    lon, lat = np.radians(data.lon), np.radians(data.lat)
    xyz = 6371.0088 * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    matrix = np.exp(-cdist(xyz, xyz) / 500) + 0.3 * np.eye(80)
    options = {"noise": "independent", "cv": None}
    res = gencp("y ~ a", data, ["lon", "lat"], cov=Matern(1, 500, 0.5, 0.3), **options)
    assert res.mse == pytest.approx(gencp("y ~ a", data, cov=matrix, **options).mse)
    assert "range (km)" in str(res.summary())
