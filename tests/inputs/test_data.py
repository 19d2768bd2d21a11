"""Ordinary forms of data give the clean form's result, or a clear error."""

from decimal import Decimal
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from reference import COV, XY, quick

from spatialcp import JointCovariance, Matern, SpatialCpWarning, gencp
from spatialcp.cv import SpatialKFold

FORMULA = "y ~ center(a) + bs(b, df=4) + soil + factor(k) + wet"
FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "numbers as text": lambda d: d.assign(a=d.a.map(repr, na_action="ignore"), y=d.y.map(repr)),
    "decimals": lambda d: d.assign(a=d.a.map(Decimal, na_action="ignore")),
    "padded text": lambda d: d.assign(soil=(d.soil + np.resize(["", " "], 80)).fillna("")),
    "unused levels": lambda d: d.astype(
        {"soil": pd.CategoricalDtype(["bog", "clay", "loam", "sand"])}
    ),
    "repeated index": lambda d: d.set_axis(np.arange(80) // 3),
    "multi-level index": lambda d: d.set_index([d.k.rename("one"), d.soil.rename("two")]),
    "padded names": lambda d: d.rename(columns={"a": "a ", "east": "\ufeffeast"}),
    "dict": lambda d: d.to_dict("list"),
    "polars": lambda d: pl.from_pandas(d),
    "polars enum": lambda d: pl.from_pandas(d).cast(
        {"soil": pl.Enum(["clay", "loam", "sand", "bog"])}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_with_missing_values_match_the_clean_form(plots, form):
    data = plots.assign(wet=pd.array(plots.east > 5, dtype="boolean"))
    for row, column in enumerate(["a", "b", "soil", "k", "wet", "north"]):
        data[column] = data[column].mask(data.index == 3 * row)
    clean = quick(FORMULA, data.dropna().astype({"wet": bool, "k": int}), noise="nsn")
    with pytest.warns(SpatialCpWarning, match="Dropped 6 of 80 rows"):
        res = quick(FORMULA, FORMS[form](data), noise="nsn")
    assert (res.mse, res.nobs) == pytest.approx((clean.mse, 74))
    assert res.params.to_dict() == pytest.approx(clean.params.to_dict())
    assert "74 of 80 (6 dropped" in str(res.summary())


@pytest.mark.filterwarnings("ignore:Dropped")
def test_arguments_stay_aligned_when_rows_are_dropped(plots):
    data = plots.assign(a=plots.a.mask(plots.index % 9 == 0)).set_axis(np.arange(80)[::-1] * 2)
    kept, matrix, train = data.a.notna().to_numpy(), COV.matrix(plots[XY]), np.arange(80) % 4 > 0
    res = quick(
        "y ~ a", data, data[XY].to_numpy(), cov=matrix, train=train, weights=data.k.sort_index()
    )
    clean = quick("y ~ a", data[kept], noise="independent", train=train[kept], weights="k")
    assert res.mse == pytest.approx(clean.mse)
    pd.testing.assert_series_equal(res.fittedvalues + res.resid, data.y[kept], check_names=False)


def test_labelled_arguments_follow_their_labels(plots):
    options = {
        "model": partial(sm.WLS, weights=plots.k),
        "cov": pd.DataFrame(COV.matrix(plots[XY])),
        "cv": SpatialKFold(coords=plots[XY]),
    }
    original, resorted = (quick("y ~ a", d, **options) for d in (plots, plots.sort_values("b")))
    pd.testing.assert_frame_equal(resorted.to_frame(), original.to_frame())


def test_there_is_no_split_error_on_rows_that_were_trained_on(plots):
    assert quick("y ~ a", plots, test=plots.a > 3).cv.empty


def test_collinear_columns(plots):
    clean = gencp("y ~ a + b", plots, XY, random_state=0)
    with pytest.warns(SpatialCpWarning, match="collinear.*'twice', 'one'"):
        res = gencp(
            "y ~ a + b + twice + one", plots.assign(twice=2 * plots.a, one=1.0), XY, random_state=0
        )
    pd.testing.assert_frame_equal(res.to_frame(), clean.to_frame())
    pd.testing.assert_frame_equal(res.conf_int().dropna(), clean.conf_int())


@pytest.mark.parametrize(
    "shape", [lambda g: g, lambda g: g.buffer(0.01)], ids=["points", "polygons"]
)
@pytest.mark.filterwarnings("ignore:Geometry is in a geographic CRS")
@pytest.mark.parametrize(("crs", "range_"), [(32631, 2), (4326, 200)])
def test_geodataframes(plots, shape, crs, range_):
    geometry = shape(gpd.GeoSeries.from_xy(plots.east, plots.north, crs=crs))
    frame = gpd.GeoDataFrame(plots.drop(columns=XY), geometry=geometry)
    options = {"noise": "independent", "cov": Matern(1, range_, 1.5, 0.3)}
    expected = quick("y ~ .", plots, lonlat=crs == 4326, **options)
    assert quick("y ~ .", frame, None, **options).mse == pytest.approx(expected.mse)


def test_the_summary_says_how_coordinates_were_read(plots):
    data = plots.assign(Longitude=plots.east, lat_dd=plots.north, long=plots.east * 1e5)
    assert "longitude and latitude" in str(quick("y ~ a", data, ["lat_dd", "Longitude"]))
    assert "planar (too large" in str(quick("y ~ a", data, ["long", "lat_dd"]))
    assert "east: planar" in str(quick("y ~ a", data, "east"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda d: d.a.round(2).astype(str).str.replace(".", ","), "mostly numbers.*decimal="),
        (lambda d: d.a.astype(object).mask(d.a < 1.5, "<1.5"), "mostly numbers.*'<1.5'"),
        (lambda d: d.k.astype(object).mask(d.a < 4, "n.d."), "mostly numbers.*'n.d.'"),
        (lambda d: pd.date_range("2020", periods=80), "dates"),
        (lambda d: pd.date_range("2020", periods=80).date, "dates"),
        (lambda d: "0" + d.k.astype(str) + "/05/2020", "dates"),
        (lambda d: [f"plot{i}" for i in range(80)], "identifier"),
        (lambda d: pd.Categorical([f"plot{i}" for i in range(80)]), "identifier"),
        (lambda d: d.a.mask(d.a < 1.5, np.inf), "infinite"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ odd", "y ~ log(odd)", "y ~ .", "odd ~ a"])
def test_doubtful_columns_are_named(plots, values, message, formula):
    with pytest.raises(ValueError, match=f"'odd'.*{message}"):
        quick(formula, plots.assign(odd=values))


def test_doubtful_columns_can_be_used_deliberately(plots):
    data = plots.assign(
        code="0" + plots.k.astype(str),
        day=pd.to_datetime((2000 + plots.k).astype(str), format="%Y"),
    )
    assert quick("y ~ C(code)", data).mse == pytest.approx(quick("y ~ C(k)", data).mse)
    assert quick("y ~ day.dt.year", data).mse == pytest.approx(quick("y ~ k", data).mse)


def test_suspicious_values_warn(plots):
    with pytest.warns(SpatialCpWarning, match="'a' has the value -9999"):
        quick("y ~ a", plots.assign(a=plots.a.mask(plots.a < 1.2, -9999)))
    with pytest.warns(SpatialCpWarning, match="'east' has the value -999"):
        quick("y ~ a", plots.assign(east=plots.east.mask(plots.a < 1.2, -999)))
    with pytest.warns(SpatialCpWarning, match="differ only in case"):
        quick("y ~ soil", plots.assign(soil=plots.soil.mask(plots.a < 2, "Clay")))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(y=3.0), "'y' is constant"),
        (lambda d: d.head(2), "too few rows"),
        (lambda d: d.head(8), "too few rows to fit a covariance"),
        (lambda d: d.assign(a=np.nan), r"0 complete of 80 \(missing in a: 80"),
        (lambda d: d.assign(east=1, north=2), "at one place"),
        (lambda d: d.assign(east=np.inf), "'east' has 80 infinite"),
        (lambda d: d.assign(east="far"), "column 'east' holds categories"),
        (lambda d: d.set_index("a"), "reset_index"),
        (lambda d: d.rename(columns={"b": "a"}), "2 columns named 'a'"),
        (lambda d: "plots.csv", "looks like a path"),
        (lambda d: Path("plots.csv"), "looks like a path"),
        (lambda d: d.to_numpy(), "data is a ndarray"),
    ],
)
def test_bad_data(plots, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gencp("y ~ a", change(plots), XY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coords": None}, "coords=None"),
        ({"coords": ["east", "nort"]}, "Did you mean 'north'"),
        ({"coords": np.zeros((79, 2))}, "coords has 79 rows"),
        ({"coords": ["east", "north", "a", "b"]}, "Give 1 to 3"),
        ({"coords": np.full((80, 2), 100), "lonlat": True}, "read as latitude"),
        ({"noise": "share"}, "noise='share'.*Did you mean 'shared'"),
        ({"alpha": 0}, "alpha=0"),
        ({"n_draws": 1}, "n_draws=1"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"random_state": -1}, "random_state=-1"),
        ({"progress": "yes"}, "progress='yes'"),
        ({"nugget": -1}, "nugget=-1"),
        ({"cov": np.eye(79)}, r"cov has shape \(79, 79\)"),
        ({"cov": np.tri(80)}, "cov is not symmetric"),
        ({"cov": 1 - np.eye(80)}, "not positive semi-definite"),
        ({"cov": 1 + np.eye(80), "noise": "shared"}, "which part is shared"),
        ({"cov": JointCovariance(y=np.eye(80), cross=2 * np.eye(80))}, "cross is too large"),
        ({"cov": 2.0}, "cov=2.0 is not a covariance"),
        ({"weights": "b"}, "weights has negative values"),
        ({"weights": pd.Series(np.ones(80), np.arange(80) + 1)}, "index of weights differs"),
        ({"weights": np.zeros(80)}, "weights is zero in every"),
        ({"train": "k"}, "train must be True or False"),
        ({"train": np.zeros(80, bool)}, "train selects 0"),
    ],
)
def test_bad_arguments(plots, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gencp("y ~ a", plots, **{"coords": XY} | options)


def test_bad_matern():
    with pytest.raises(ValueError, match="range=0"):
        Matern(1, 0, 1, 1)


@pytest.mark.parametrize("form", ["polars", "dict"])
def test_labels_are_not_matched_to_data_without_any(plots, form):
    moved = plots.sort_values("y")
    with pytest.raises(ValueError, match="train has an index, but data has none"):
        quick("y ~ a", FORMS[form](moved), train=moved.k > 1)


def test_masked_values_are_missing(plots):
    weights = np.ma.masked_equal(np.where(plots.k > 1, plots.a, 1e20), 1e20)
    with pytest.warns(SpatialCpWarning, match="Dropped"):
        masked = quick("y ~ a", plots, weights=weights)
    assert masked.mse == pytest.approx(quick("y ~ a", plots[plots.k > 1], weights="a").mse)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_split_whose_test_rows_are_all_incomplete_is_refused(plots):
    with pytest.raises(ValueError, match="none can be tested"):
        quick("y ~ a", plots.assign(y=plots.y.where(plots.k > 1)), train=plots.k > 1)


def test_the_active_geometry_gives_the_sites(plots):
    decoy, sites = gpd.points_from_xy(plots.a, plots.b), gpd.points_from_xy(*plots[XY].T.values)
    frame = gpd.GeoDataFrame({"decoy": decoy, "sites": sites}, geometry="sites")
    expected = quick("y ~ a", plots, noise="independent").mse
    assert quick("y ~ a", plots, frame, noise="independent").mse == pytest.approx(expected)
