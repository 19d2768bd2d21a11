"""Columns and places are read for what they are, whichever library holds them."""

import io

import geopandas
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference import XY, quick
from sklearn.model_selection import LeaveOneGroupOut

from spatialcp import SpatialCpWarning, gencp


def group_means(plots):
    return plots.groupby("k").y.transform("mean").tolist()


@pytest.mark.parametrize("library", ["polars", "arrow", "pandas on arrow"])
def test_a_declared_category_is_a_category(plots, library):
    data = plots[[*XY, "y"]].assign(k=plots.k.astype(str).astype("category"))
    table = pa.Table.from_pandas(data)
    data = {"polars": pl.from_arrow(table), "arrow": table}.get(
        library, table.to_pandas(types_mapper=pd.ArrowDtype)
    )
    assert quick("y ~ k", data).fittedvalues.tolist() == pytest.approx(group_means(plots))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    "codes",
    [
        ["1.1", "1.10", "1e3", "1000"],
        [2**60 + k for k in range(4)],
        [str(10**20 + k) for k in range(4)],
    ],
)
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_distinct_codes_stay_distinct(plots, codes, library):
    columns = {name: [*plots[name], 1.0] for name in [*XY, "y"]} | {
        "code": [*(codes[k - 1] for k in plots.k), None]
    }
    data = (
        pl.DataFrame(columns)
        if library == "polars"
        else pd.DataFrame(columns | {"code": pd.array(columns["code"])})
    )
    res = quick("y ~ C(code)", data)
    assert res.fittedvalues.tolist() == pytest.approx(group_means(plots))
    assert res.predict({"code": codes[1:2]}).item() == pytest.approx(plots.y[plots.k == 2].mean())
    by_group = quick(
        "y ~ 1", data, cv={"out": LeaveOneGroupOut(), "column": "code"}, groups="code"
    ).cv.mse
    held_out = [(plots.y[plots.k == k] - plots.y[plots.k != k].mean()) ** 2 for k in range(1, 5)]
    assert by_group.tolist() == pytest.approx([pd.concat(held_out).mean()] * 2)


def test_a_column_of_folds_is_no_feature(plots):
    res = quick("y ~ .", plots, cv=["k", "kfold"])
    assert ("k" in res.params, list(res.cv.index)) == (False, ["k", "kfold"])
    assert quick("y ~ . - k", plots, cv=plots.k).cv.mse.item() == pytest.approx(res.cv.mse["k"])
    with pytest.raises(ValueError, match="no fold for 1 row"):
        quick("y ~ a", plots, cv=plots.k.mask(plots.index == 0))


def test_unused_nested_columns_are_ignored(plots):
    data = pl.from_pandas(plots).with_columns(
        both=pl.struct("a", "b"), pair=pl.concat_list("a", "b"), array=pl.concat_arr("a", "b")
    )
    assert quick("y ~ a", data).mse == pytest.approx(quick("y ~ a", plots).mse)


def test_a_junk_label_is_noted(plots):
    assert "levels with only one row: '?'" in " ".join(
        str(quick("y ~ soil", plots.assign(soil=plots.soil.mask(plots.index == 3, "?")))).split()
    )


@pytest.mark.parametrize(("column", "value"), [("y", 9876), ("y", -98), ("a", 350), ("east", 5000)])
def test_gross_outliers_are_named(plots, column, value):
    plots.loc[17, column] = value
    with pytest.warns(SpatialCpWarning) as caught:
        gencp("y ~ a", plots, XY)
    assert str(caught[0].message).startswith(f"{column} is {value:.1f} in row 17, far from")
    assert column != "y" or len(caught) == 1


def test_the_wrong_separator(plots):
    with pytest.raises(ValueError, match="read the file with sep=';'"):
        quick("y ~ a", pd.read_csv(io.StringIO(plots.to_csv(sep=";", index=False))))


@pytest.mark.parametrize("names", [["LONGDD83", "LATDD83"], ["declat", "declng"], ["X", "Y"]])
def test_degrees_under_other_names(plots, names):
    lon, lat = plots.east, plots.north + 55
    data = plots.assign(
        lon=lon, lat=lat, LONGDD83=lon, LATDD83=lat, declng=lon, declat=lat, X=lon, Y=lat
    )
    if names[0] == "X":
        data = geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(lon, lat), crs=4326)
    ours, plain = (
        gencp("y ~ a", data, coords, cv=None).cov.range for coords in (names, ["lon", "lat"])
    )
    assert ours == pytest.approx(plain)


def test_doubtful_distances_get_a_warning(plots):
    with pytest.warns(SpatialCpWarning, match="may be longitude and latitude"):
        quick("y ~ a", plots.assign(xwgs=plots.east, ywgs=plots.north), ["xwgs", "ywgs"])
    points = geopandas.points_from_xy(10 + plots.east / 100, 60 + plots.north / 100)
    data = geopandas.GeoDataFrame(plots, geometry=points, crs=4326)
    with pytest.warns(SpatialCpWarning, match="up to 2.0. times their true size"):
        quick("y ~ a", data.to_crs(3857), None)
    assert quick("y ~ a", data.to_crs(32632), None).warnings == []


def test_names_that_would_be_taken_for_something_else(plots):
    with pytest.warns(SpatialCpWarning, match="not the column of that name"):
        assert "kfold" in quick("y ~ .", plots.assign(kfold=plots.k % 2), cv="kfold").params
    with pytest.raises(ValueError, match="which the map's error has"):
        quick("y ~ a", plots, cv={"map": 3}, predict_at=plots)
    twice = pd.concat([plots.assign(year=k, y=plots.y + k * plots.b) for k in (1, 2)])
    with pytest.raises(ValueError, match="an effect of one survey"):
        quick("y ~ a + factor(year)", twice, survey="year")
