"""A row for each site and survey."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import (
    XY,
    assert_covers,
    assert_unbiased,
    gaussian_survey,
    hat,
    matern_matrix,
    with_intercept,
)
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from spatialcp import Matern, SpatialCpWarning, compare, fit_matern, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
QUICK = {"survey": "day", "cv": None, "smoothness": 0.5, "random_state": 0}


def network(seed, n=30, days=4, seen=1.0, shift=0.5):
    """A lasting field; each day has a shift, a field of variance 0.3 and a nugget of 0.2."""
    sites = gaussian_survey(seed, n, 2, 3, 1.5, 0).rename(columns={"y": "lasting"})
    rng = np.random.default_rng([seed, 1])
    root = np.linalg.cholesky(matern_matrix(sites[XY], 0.3, 2, 0.5, 0.2) + shift)
    surveys = [
        sites.assign(day=day, rain=rng.normal(size=n), y=root @ rng.normal(size=n))
        for day in range(days)
    ]
    data = pd.concat(surveys).rename_axis("site").reset_index()
    data["y"] += data.lasting
    return data[rng.random(len(data)) < seen]


def test_least_squares_follows_the_trace_formula():
    data, cov = network(0), Matern(0.3, 2, 0.5, 0.2)
    res = gencp("y ~ a + b", data, XY, survey="day", cov=cov)
    fresh = np.kron(np.eye(4), matern_matrix(data[XY][:30], 0.3, 2, 0.5, 0.2))
    smoother = hat(with_intercept(data[["a", "b"]]))
    assert res.mse == pytest.approx(np.mean(res.resid**2) + 2 * np.trace(smoother @ fresh) / 120)
    held_out = cross_val_predict(
        LinearRegression(), data[["a", "b"]], data.y, groups=data.day, cv=LeaveOneGroupOut()
    )
    assert res.cv.loc["survey", "mse"] == pytest.approx(np.mean((data.y - held_out) ** 2))
    assert "120, at 30 sites, in 4 surveys" in str(res)
    assert "Leave-one-survey-out CV" in str(res)


@pytest.mark.parametrize(("seen", "form"), [(1, "dense"), (0.55, "dense"), (0.55, "vecchia")])
def test_the_estimate_is_the_error_on_one_more_survey_of_every_site(seen, form):
    rows = []
    for seed in range(25):
        data = network(seed, seen=seen, shift=0.1)
        res = gencp(
            "y ~ a + b", data, XY, DecisionTreeRegressor(), approximation=form, n_draws=6, **QUICK
        )
        truth = ((data.lasting - res.fittedvalues) ** 2).groupby(data.site).mean().mean() + 0.6
        rows.append((res.mse, truth, res.train_mse, *res.mse_interval()))
    mse, truth, train, lower, upper = np.transpose(rows)
    assert_unbiased(mse, truth, train)
    assert_covers(mse, lower, upper, truth)


def test_features_that_change_are_new_in_the_next_survey():
    rows = []
    for seed in range(15):
        data = network(seed, days=23, shift=0)
        seen, later, model = data[data.day < 3], data[data.day >= 3], KNeighborsRegressor(1)
        res = gencp("y ~ a + b + rain", seen, XY, model, **QUICK)
        same_features = 2 * seen.groupby("site").y.var().mean()
        rows.append((res.mse, np.mean((later.y - res.predict(later)) ** 2), same_features))
    assert_unbiased(*np.transpose(rows))


def test_the_shift_and_the_slope_are_kept_out_of_the_nugget():
    data = network(0, n=25, days=22, shift=2).eval("y = y + 3 * rain")
    res = gencp("y ~ a + rain", data, XY, survey="day", smoothness=0.5, cv="survey")
    assert (res.cov.nugget, res.cov.sill) == pytest.approx((0.2, 0.3), rel=0.35)
    assert "survey shift" in str(res)
    assert "Survey CV (20 folds)" in str(res)
    reused = gencp("y ~ a + rain", data, XY, survey="day", cov=pickle.loads(pickle.dumps(res.cov)))
    assert reused.mse == pytest.approx(res.mse, rel=0.01)
    assert fit_matern("y ~ a + rain", data, XY, survey="day", smoothness=0.5) == res.cov


def test_coefficient_errors_allow_for_what_lasts_and_what_does_not():
    scores = []
    for seed in range(30):
        res = gencp("y ~ a + rain", network(seed, n=40), XY, **QUICK)
        scores.append(((res.params - [0, 2, 0]) / res.bse)[1:])
    assert np.std(scores, axis=0) == pytest.approx([1, 1], abs=3 / np.sqrt(60))


def test_a_trend_across_the_sites_has_the_error_that_each_days_field_gives_it():
    """The sites' means cannot show a tilt of their own noise. Its variance is exact here."""
    ratios = []
    for seed in range(8):
        data, rng = network(seed, n=40, days=6), np.random.default_rng([seed, 2])
        daily = matern_matrix(data[XY][:40], 9, 12, 2.5, 0.2)
        data["y"] = (np.linalg.cholesky(daily) @ rng.normal(size=(40, 6))).T.ravel()
        data["y"] += np.tile(rng.normal(0, 0.5, 40), 6)
        weights = np.linalg.pinv(with_intercept(data[XY][:40]))[1:]
        exact = np.diag(weights @ (daily / 6 + np.eye(40) / 4) @ weights.T)
        res = gencp("y ~ east + north", data, XY, survey="day", cv=None)
        of_means = gencp("y ~ east + north", data.groupby("site").mean(), XY, cv=None).bse
        ratios.append([np.mean(errors[1:] / np.sqrt(exact)) for errors in (res.bse, of_means)])
    ours, of_means_alone = np.transpose(ratios)
    assert_unbiased(ours, 1, of_means_alone)
    assert res.df_eff == pytest.approx(3)
    assert "effective df" not in str(gencp("y ~ a", data, XY, "tree", n_draws=2, **QUICK))


def test_noise_that_a_contrast_cancels_costs_it_no_degrees_of_freedom():
    res = gencp("y ~ a + rain", network(1, shift=5), XY, "gls", **QUICK)
    reaches = (res.conf_int()[1] - res.params) / res.bse
    assert reaches["rain"] < 2.1 < reaches["Intercept"]


def test_a_bend_in_the_sites_means_is_not_taken_for_a_vast_field():
    data = network(0, n=60, days=3).eval("y = y - lasting + (east - 5)**2 / 4")
    res = gencp("y ~ north", data, XY, **QUICK)
    # No field with the residuals' variance can move the slope by more than this.
    assert res.bse["north"] < res.resid.std() / data.north.std()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_feature_of_whole_surveys_is_known_only_as_well_as_they_are_many(family):
    data, found = network(0, n=15, days=5), []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        data["warmth"], shift = rng.normal(size=(2, 5))[:, data.day]
        data["y"] = rng.poisson(np.exp(2 + shift / 2)) if family == "poisson" else rng.normal(shift)
        res = gencp("y ~ warmth", data, XY, family=family, n_draws=2, trend="linear", **QUICK)
        found.append(res.conf_int().loc["warmth"])
    lower, upper = np.transpose(found)
    assert np.mean((lower < 0) & (upper > 0)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 25)


@pytest.mark.parametrize("form", ["dense", "vecchia"])
def test_the_order_of_rows_and_the_surveys_names_do_not_matter(form):
    data = network(1, days=5, seen=0.7)
    renamed = data.assign(day=pd.Timestamp("2020-06-01") - pd.to_timedelta(data.day, "D"))
    options = {"survey": "day", "approximation": form, "random_state": 0, "n_draws": 4}
    first, second = (
        compare("y ~ a + rain", rows, XY, ["ols", "gls", "tree"], **options).table
        for rows in (data, renamed.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_two_rows_at_a_site_in_one_survey():
    data = network(2, n=40, days=3)
    twice = data.assign(y=data.y + np.random.default_rng(0).normal(0, 0.1, len(data)))
    res = gencp("y ~ a", pd.concat([data, twice]), XY, **QUICK)
    assert res.cov.nugget == pytest.approx(0.01 / 2, rel=0.4)


def test_maps_show_sites_and_checks_work():
    data = network(3, seen=0.6)
    res = pickle.loads(pickle.dumps(gencp("y ~ a", data, XY, survey="day")))
    dots = res.plot_residuals().axes[0].collections[0]
    assert sorted(dots.get_array()) == pytest.approx(sorted(res.resid.groupby(data.site).mean()))
    assert (
        sum(len(c.get_offsets()) for c in res.plot_folds().axes[0].collections)
        == data.site.nunique()
    )
    assert res.wresid.isna().equals(data.groupby("site").y.transform("size") == 1)
    for plot in (res.plot_variogram, res.plot_qq, res.plot_noise, res.plot_sensitivity):
        assert plot().axes[0].has_data()
    res.plot_folds("survey").canvas.draw()
    plt.close("all")


def test_rows_without_a_survey_are_dropped_and_counted():
    data = network(0).assign(day=lambda d: d.day.astype(str).mask(d.index < 3, " "))
    with pytest.warns(SpatialCpWarning, match="Dropped 3 of 120.*survey=: 3"):
        assert gencp("y ~ . - site - lasting", data, XY, **QUICK).params.size == 4


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("day = 1", {}, "there is one survey"),
        ("east = east + day / 1000", {}, "0 repeat measurements.*coordinates are equal"),
        ("y = lasting", {}, "shows no noise"),
        ("z = y * 2", {"replicate": "z"}, "Leave out one of them"),
        ("z = y", {"coords": [*XY, "day"]}, "in coords too"),
        ("z = y", {"cov": np.eye(120)}, "cov= is given too"),
        ("z = y", {"method": "paper"}, "use method='auto'"),
        ("z = y", {"survey": None, "cv": "survey"}, "survey=None"),
        ("z = y", {"survey": "dya"}, "Did you mean 'day'"),
    ],
)
def test_bad_long_tables(change, options, message):
    with pytest.raises(ValueError, match=message):
        gencp("y ~ a", network(0).eval(change), **{"coords": XY, "survey": "day"} | options)
