"""Labels, dates and axes are read as they are meant, however they are spelt or stored."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import XY

from spatialcp import Matern, gencp
from spatialcp._families import FAMILIES
from spatialcp._inputs.arguments import RowArguments
from spatialcp._inputs.gather import read_inputs
from spatialcp._notices import Notices
from spatialcp._tables.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
KNOWN = {"cov": Matern(0, 1, 0.5, 1), "cv": None}
DAYS = pd.date_range("1987-06-03", periods=30)


def read(formula, data, family="gaussian", coords=XY, **arguments):
    notices, arguments = Notices(), RowArguments(coords, **arguments)
    return read_inputs([formula], data, arguments, FAMILIES[family], notices), notices


@pytest.fixture
def daily(plots):
    """40 plots on 30 days."""
    long = plots[:40].assign(plot=[f"P{k}" for k in range(40)])
    long = long.merge(pd.DataFrame({"date": DAYS}), how="cross")
    return long.assign(y=long.y + np.random.default_rng(1).normal(size=len(long)))


def assert_surveys_are(inputs, wanted):
    assert pd.factorize(inputs.measured.surveys)[0].tolist() == pd.factorize(wanted)[0].tolist()


@pytest.mark.parametrize(
    "forms",
    [
        ("%Y-%m-%d", "%m/%d/%Y", "%Y-%m-%d 00:00:00"),
        ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%y"),
        ("%Y/%m/%d", "%d-%b-%y", "%B %d, %Y"),
        ("%Y%m%d", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM"),
        ("%Y-%m-%d 09:30", "%Y-%m-%d 10:00", "%Y-%m-%d 14:05"),
        ("Day %j", "day_%j", "DAY%j."),
        ("%j", "%j.0", "0%j"),
    ],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_a_survey_spelt_in_several_ways_is_one(daily, forms, kind):
    labels = [day.strftime(forms[row // 30 % 3]) for row, day in enumerate(daily.date)]
    inputs, notices = read("y ~ a", daily.assign(day=pd.Series(labels, dtype=kind)), survey="day")
    assert_surveys_are(inputs, daily.date)
    assert all(repr(label) in notices.warnings[0] for label in (labels[0], labels[30]))


def test_times_of_visits_do_not_make_surveys(daily):
    times = pd.to_timedelta(np.random.default_rng(0).integers(400, 1000, len(daily)), "min")
    inputs, notices = read("y ~ a", daily.assign(date=daily.date + times), survey="date")
    assert_surveys_are(inputs, daily.date)
    assert "time of day" in notices.warnings[0]


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("1987-06-03", periods=30, freq="h"),
        pd.date_range("1987-06-03", periods=30, freq="30min").astype(str),
        [f"2020.{k}" for k in range(1, 31)],
        [f"{k // 12 + 1}/{k % 12 + 1}/1987" for k in range(30)],
        [f"1987-06-{k:02}" for k in range(1, 16)] + [f"7/{k}/1987" for k in range(1, 16)],
        [f"{sign}{k}" for sign in "+-" for k in range(1, 16)],
    ],
)
def test_surveys_that_differ_stay_apart_in_silence(daily, labels):
    inputs, notices = read("y ~ a", daily.assign(day=np.tile(labels, 40)), survey="day")
    assert_surveys_are(inputs, daily.date)
    assert not notices.warnings


def test_like_labels_that_meet_are_named_and_kept_apart(daily):
    labels = np.tile(["A", "a", *map(str, range(28))], 40)
    inputs, notices = read("y ~ a", daily.assign(day=labels), survey="day")
    assert_surveys_are(inputs, daily.date)
    assert "'A', 'a'. They are read as different" in notices.warnings[0]
    assert "'A', 'a'" in read("y ~ a", daily, groups=labels)[1].warnings[0]


def test_a_site_spelt_in_two_ways_is_one(daily):
    daily["plot"] = daily["plot"].where(daily.date > DAYS[9], daily["plot"].str.lower())
    inputs, notices = read("y ~ a", daily, survey="date", site="plot")
    assert (inputs.measured.visits == 30).all()
    assert "'p0', 'P0'" in notices.warnings[0]


def test_rows_pasted_twice_are_named(daily, plots):
    again = daily[daily.date == DAYS[25]]
    for copy in (again, again[:10], again.assign(date=pd.Timestamp("1988-01-01"))):
        (warning,) = read("y ~ a", pd.concat([daily, copy]), survey="date")[1].warnings
        assert "'1987-06-28" in warning
        assert "pasted twice" in warning
    assert "pasted twice" in read("y ~ a", pd.concat([plots, plots]))[1].warnings[0]


@pytest.mark.parametrize("mean", [0.05, 0.5, 3])
def test_counts_that_agree_by_chance_are_no_copies(daily, mean):
    daily["y"] = np.random.default_rng(0).poisson(mean, len(daily))
    for surveys in (None, daily.date, daily.date.dt.day_of_year // 2):
        assert not read("y ~ a", daily, "poisson", survey=surveys)[1].warnings


@pytest.mark.parametrize("digits", [0, 1, 3])
def test_any_survey_with_rounded_coordinates_is_pointed_to_site(daily, digits):
    for day in DAYS[::3]:
        data = daily.copy()
        data.loc[data.date == day, XY] = data[XY].round(digits)
        assert "site=" in read("y ~ a", data, survey="date")[1].warnings[0]


STORAGES = {
    "us": lambda dates: dates.dt.as_unit("us"),
    "ns": lambda dates: dates.dt.as_unit("ns"),
    "text": lambda dates: dates.astype(str),
    "objects": lambda dates: dates.map(pd.Timestamp.to_pydatetime).astype(object),
    "arrow": lambda dates: dates.astype("timestamp[ms][pyarrow]"),
    "zoned": lambda dates: dates.dt.tz_localize("UTC"),
}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("unit", ["D", "s"])
def test_dates_are_days_and_times_are_seconds(plots, storage, unit):
    ticks = (18_000 if unit == "D" else 1_600_000_000) + 7 * plots.index
    dates = pd.Series(pd.to_datetime(ticks, unit=unit))
    for function in ("as.numeric", "as.integer"):
        inputs = read(f"y ~ {function}(date)", plots.assign(date=STORAGES[storage](dates)))[0]
        assert inputs.designs[0].matrix[:, 1].tolist() == ticks.tolist()
    for store in STORAGES.values():
        new = Table({"date": store(pd.Series(pd.to_datetime(["1970-01-03"])))})
        found = inputs.formulas[0].design_for(new)[1].matrix[0, 1]
        assert found == (2 if unit == "D" else 172_800)


def test_a_span_of_dates_is_days(plots):
    plots["start"] = DAYS[0]
    plots["end"] = DAYS[plots.k]
    design = read("y ~ as.numeric(end - start)", plots)[0].designs[0]
    assert design.matrix[:, 1].tolist() == plots.k.tolist()
    with pytest.raises(ValueError, match=r"as\.numeric\("):
        read("y ~ I(end - start)", plots)


def test_dates_that_could_be_read_two_ways_are_refused(plots):
    dates = pd.Series(DAYS[plots.k])
    res = gencp("y ~ as.numeric(date)", plots.assign(date=dates), **KNOWN)
    for other in (dates.dt.strftime("%d/%m/%Y"), plots.k):
        with pytest.raises(ValueError, match=r"'date' must hold dates.*to_datetime"):
            res.predict(plots.assign(date=other))


@pytest.mark.parametrize("storage", ["us", "text"])
def test_the_advice_on_a_surveys_date_works(daily, storage):
    daily["date"] = STORAGES[storage](daily.date)
    for term in ("date", "scale(date)"):
        with pytest.raises(ValueError, match=r"as\.numeric\(date\)") as raised:
            read(f"y ~ a + {term}", daily, survey="date")
        assert "C(date)" not in str(raised.value)
    design = read("y ~ as.numeric(date)", daily, survey="date")[0].designs[0]
    assert design.matrix[0, 1] == 6362  # R's as.numeric(as.Date("1987-06-03"))


def test_halves_are_rounded_as_in_r():
    cases = pd.read_csv(Path(__file__).parents[1] / "r" / "rounded.csv")
    for digits, case in cases.groupby("digits"):
        design = read(f"I(x^3) ~ round(x, {digits})", case, coords=None)[0].designs[0]
        assert design.matrix[:, 1] == pytest.approx(case.rounded.to_numpy(), abs=1e-12)


@pytest.mark.parametrize(
    "names",
    [
        ["easting", "northing"],
        ["X", "Y"],
        ["POINT_X", "POINT_Y"],
        ["xcoord", "ycoord"],
        ["UTME", "UTMN"],
        ["E", "N"],
        ["Y_east", "X_north"],
    ],
)
def test_names_decide_which_axis_is_east(plots, names):
    data = plots.rename(columns={"y": "v", **dict(zip(XY, names, strict=True))})
    for coords in (names, names[::-1], data[names[::-1]], ["k", *names[::-1]]):
        sites = read("v ~ a", data, coords=coords)[0].sites
        assert np.array_equal(sites.values[:, :2], plots[XY])


def test_a_direction_is_the_same_in_either_order_of_axes(plots):
    cov, grid = Matern(1, 4, 1.5, 0.3, angle=20, ratio=0.3), plots[XY][:30] + 0.1
    first, *others = (
        gencp("y ~ 1", plots, coords, "kriging", cov=cov, cv=None, predict_at=places)
        for coords, places in (
            (XY, grid[XY]),
            (XY[::-1], grid[XY]),
            (XY[::-1], grid[XY[::-1]].to_numpy()),
        )
    )
    for other in others:
        assert other.map.predicted.tolist() == pytest.approx(first.map.predicted.tolist())
        assert other.predict(plots).tolist() == pytest.approx(first.predict(plots).tolist())


@pytest.mark.parametrize(
    ("left", "is_high"),
    [
        ("status", False),
        ('factor(status, levels=c("safe", "polluted"))', True),
        ('factor(status, c("safe", "polluted"), c("z", "a"))', True),
        ('factor(status, labels=c("z", "a"))', False),
        ('relevel(factor(status), ref="safe")', True),
        ("seen", True),
        ("factor(seen)", True),
        ("as.character(seen)", True),
        ('factor(seen, labels=c("z", "a"))', True),
        ('factor(seen, levels=c("Present", "absent"))', False),
        ('factor(ifelse(y > 23, "Present", "absent"))', True),
        ('factor(ifelse(y > 23, "a", "b"), c("b", "a"))', True),
        ("factor(ifelse(y > 23, 10, 2))", True),
        ('cut(y, c(0, 23, Inf), labels=c("low", "high"))', True),
        ("factor(high, levels=c(TRUE, FALSE))", False),
        ("factor(y > 23, levels=c(TRUE, FALSE))", False),
        ("declared", True),
    ],
)
def test_the_event_is_the_last_level_as_in_r(plots, left, is_high):
    plots["high"] = high = plots.y > 23
    plots["status"] = np.where(high, "polluted", "safe")
    plots["seen"] = np.where(high, "Present", "absent")
    plots["declared"] = pd.Categorical(plots.status, ["safe", "polluted"])
    assert read(f"{left} ~ a", plots, "binomial")[0].response.tolist() == list(high == is_high)


def test_effort_without_its_logarithm_gets_a_hint(plots):
    plots["n"] = np.random.default_rng(0).poisson(3 * plots.a)
    plots["kept"] = plots["log_a"] = np.log(plots.a)
    assert "offset(log(effort))" in read("n ~ offset(a)", plots, "poisson")[1].warnings[0]
    assert not read("n ~ offset(kept)", plots, "poisson")[1].warnings
    for right in ("offset(log(a))", "offset(np.log(a))", "offset(log_a)"):
        assert read(f"n ~ {right}", plots, "poisson")[1] == Notices()


def test_arrows_string_views(plots):
    pa = pytest.importorskip("pyarrow", minversion="18")
    views = pa.array(plots.soil.tolist(), pa.string_view())
    codes, levels = pd.factorize(plots.soil, sort=True)
    coded = pa.DictionaryArray.from_arrays(codes, pa.array(list(levels), pa.string_view()))
    wanted = gencp("y ~ soil", plots, **KNOWN)
    for column in (views, coded):
        table = pa.table({"y": plots.y, "soil": column})
        frame = table.to_pandas(types_mapper=pd.ArrowDtype)
        for data in (table, frame):
            res = gencp("y ~ soil", data, groups=frame.soil, **KNOWN)
            pd.testing.assert_series_equal(res.params, wanted.params)
            assert pickle.dumps(res.predict(data))
        assert frame.soil.dtype.pyarrow_dtype == column.type
