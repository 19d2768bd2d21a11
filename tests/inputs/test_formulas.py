"""Formulas written with R's habits mean what they do in R."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from reference import COV, XY, quick
from sklearn.linear_model import Ridge

from spatialcp import SpatialCpWarning, gencp


def assert_same_fit(res, expected):
    assert res.fittedvalues.tolist() == pytest.approx(expected.fittedvalues.tolist())


@pytest.mark.parametrize(
    ("ours", "python"),
    [
        (
            "log(y) ~ sqrt(a) + exp(b) + log10(a)",
            "np.log(y) ~ np.sqrt(a) + np.exp(b) + np.log10(a)",
        ),
        ("log(y, 2) ~ a", "np.log2(y) ~ a"),
        ("y ~ factor(k)", "y ~ C(k)"),
        ("y ~ as.factor(k):a", "y ~ C(k):a"),
        ("y ~ I(k^2) + I(k^-1)", "y ~ I(k**2) + I(1 / k)"),
        ("y ~ (a + b + k)^2", "y ~ a*b + a*k + b*k"),
        ("y ~ poly(a, 3)", "y ~ a + I(a**2) + I(a**3)"),
        ("y ~ poly(a, 2, raw = TRUE)", "y ~ a + I(a**2)"),
        ("y ~ .", "y ~ a + b + k + soil"),
        ("y ~ . - soil - 1", "y ~ a + b + k - 1"),
        ("y^2 / 10 ~ ifelse(soil == 'sand', a, 0)", "I(y**2 / 10) ~ I((soil == 'sand') * a)"),
        ("y ~ C(soil, Treatment('sand')) + I(a > 2.)", "y ~ soil + I(a > 2)"),
        ("y ~ 1", "y ~ 1"),
        ("y ~ a + -1", "y ~ a - 1"),
        ("y ~ I((a > 2) + (b > 0))", "y ~ I(1 * (a > 2) + 1 * (b > 0))"),
        ("y ~ I(k == '2') + I((a > 2) & (b > 0))", "y ~ I(k == 2) + I((a > 2) & (b > 0))"),
        ("y ~ scale(a, center = 3, scale = 2) - 1", "y ~ I(a - 3) - 1"),
    ],
)
def test_r_habits(plots, ours, python):
    assert_same_fit(quick(ours, plots), smf.ols(python, plots).fit())


def test_scale_and_poly_have_rs_normalisation(plots):
    slope = np.polyfit(plots.a, plots.y, 1)[0]
    assert quick("y ~ scale(a)", plots).params["scale(a)"] == pytest.approx(
        slope * plots.a.std(ddof=1)
    )
    linear = quick("y ~ poly(a, 2)", plots).params["poly(a, 2)[0]"]
    assert linear == pytest.approx(slope * plots.a.std() * np.sqrt(79))


@pytest.mark.parametrize(
    "name",
    [
        "dist.m",
        "C",
        "I",
        "Q",
        "log",
        "class",
        "2m",
        "Höhe",
        "µg",
        "高度",
        "df",
        "`a b`",
        "`a-b (%)`",
    ],
)
def test_awkward_column_names(plots, name):
    column = name.strip("`")
    res = quick(
        f"y ~ {name} + I(log({name})^2) + C(k) + bs(b, df=3)", plots.rename(columns={"a": column})
    )
    assert_same_fit(res, smf.ols("y ~ a + I(np.log(a)**2) + C(k) + bs(b, df=3)", plots).fit())
    assert column in res.params


@pytest.mark.filterwarnings("ignore:groups has no effect")
def test_dot_leaves_out_columns_that_other_arguments_name(plots):
    data = plots.assign(fit=plots.index < 60, lab=0.3)
    res = quick(
        "log(y) ~ .", data, "~ east + north", train="fit", weights="k", nugget="lab", groups="soil"
    )
    assert list(res.params.index) == ["Intercept", "a", "b"]


def test_the_callers_functions_and_variables(plots):
    def bend(x):
        return np.maximum(x - knot, 0)

    knot, extra, log, sqrt = 3, plots.b.to_numpy(), "not a function", math.sqrt  # noqa: F841
    data = plots.assign(a=plots.a.mask(plots.index == 4))
    with pytest.warns(SpatialCpWarning, match="Dropped 1"):
        res = gencp("y ~ bend(a) + I(a > knot) + extra + log(a) + sqrt(a)", data, XY, cov=COV)
    python = "y ~ np.maximum(a - 3, 0) + I(a > 3) + b + np.log(a) + np.sqrt(a)"
    assert_same_fit(res, smf.ols(python, data).fit())


@pytest.mark.parametrize("term", ["a**2", "a^2", "log(a + 1)^2", "(log(a + 1))^2"])
def test_a_power_outside_i_warns(plots, term):
    with pytest.warns(SpatialCpWarning, match=r"outside I\(\)"):
        quick(f"y ~ {term}", plots)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ siol", "'siol', which is not a column.*Did you mean 'soil'"),
        ("y ~ type", "'type', which is not a column"),
        ("y ~ sqr(a)", "Did you mean 'sqrt'"),
        ("~ a", "needs a response"),
        ("y ~ a +", "could not be evaluated"),
        ("y ~ a b", "could not be evaluated"),
        ("y ~ log(a", "could not be evaluated"),
        ("y ~ a + (1 | soil)", "random effects"),
        ("soil ~ a", "'soil' holds categories"),
        ("y ~ log(k - 1)", r"log\(k - 1\) is infinite or undefined"),
        ("log(b) ~ a", r"log\(b\) is infinite or undefined"),
        ("y ~ I(soil == 'snad')", "'snad' is not among the levels"),
        ("y ~ 0", "has no terms"),
        ("y ~ I(2 * y)", "reproduce the response exactly"),
        ("log(y) ~ a * log(y)", "is among the terms too"),
    ],
)
def test_bad_formulas(plots, formula, message):
    with pytest.raises(ValueError, match=message):
        gencp(formula, plots, XY)


def test_predict_reapplies_the_transforms(plots):
    res = quick(
        "log(y) ~ scale(a) + poly(b, 2) + bs(a, df=4):soil + factor(k)", plots, model="ridge"
    )
    some = plots.drop(columns="y").query("soil == 'sand'").iloc[::-2]
    pd.testing.assert_series_equal(
        res.predict(some), res.fittedvalues[some.index], check_names=False
    )
    with pytest.warns(SpatialCpWarning, match="predicted as NaN"):
        assert res.predict(plots.head(2).assign(a=[np.nan, 2])).isna().tolist() == [True, False]
    with pytest.raises(ValueError, match=r"'soil' of the new data has levels.*'peat'"):
        res.predict(some.assign(soil="peat"))


def test_predict_refuses_a_term_that_would_change_meaning(plots):
    with pytest.raises(ValueError, match="depends on the other rows"):
        quick("y ~ I(a - a.mean())", plots).predict(plots.head())


def test_predict_reads_levels_that_look_like_numbers(plots):
    data = plots.assign(soil=plots.soil.replace("clay", "1"))
    res, ones = quick("y ~ soil", data), data.query("soil == '1'")
    assert res.predict(ones).tolist() == pytest.approx([ones.y.mean()] * len(ones))


def test_predict_beyond_a_splines_range(plots):
    cubic = np.polyval(np.polyfit(plots.a, plots.y, 3), [2, 9])
    with pytest.warns(UserWarning, match="far beyond the range that was sampled"):
        assert quick("y ~ bs(a)", plots).predict({"a": [2, 9]}).tolist() == pytest.approx(cubic)
    straight = quick("y ~ ns(a, 3)", plots).predict({"a": [7, 8, 9]})
    assert np.diff(straight, 2) == pytest.approx([0], abs=1e-9)


def test_a_thousand_columns():
    values = np.random.default_rng(0).normal(size=(30, 1003))
    wide = pd.DataFrame(values, columns=["y", "east", "north", *map("x{}".format, range(1000))])
    res = quick("y ~ . - x7", wide, model=Ridge(500))
    features = wide.drop(columns=["y", "east", "north", "x7"])
    assert list(res.params.index[1:]) == list(features)
    assert res.params.to_numpy()[1:] == pytest.approx(Ridge(500).fit(features, wide.y).coef_)
