"""New rows get the checks that the survey's get, through predict_at and predict() alike."""

import numpy as np
import pandas as pd
import pytest
from reference import XY, quick

from spatialcp import Matern, SpatialCpWarning

CODES = [-9999, -32767, 65535, -3.4e38, 9.96921e36, 1e20, np.float32(-999.9), 2147483647, 255]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("column", ["a", "east"])
def test_codes_for_missing_data_are_left_out(plots, cells, code, column):
    for count in (4, 300):
        coded = cells.assign(**{column: cells[column].where(cells.index >= count, float(code))})
        said = rf"{count} of 500 .*index 0, 1, 2, .*In {column}, .* was taken to mark missing data"
        with pytest.warns(SpatialCpWarning, match=said):
            res = quick("y ~ a", plots, model="kriging", predict_at=coded, trend="linear")
        clean = quick("y ~ a", plots, model="kriging", predict_at=cells[count:], trend="linear")
        assert res.map_mse == pytest.approx(clean.map_mse)
        with pytest.warns(SpatialCpWarning, match=said):
            assert res.predict(coded).isna().sum() == count


@pytest.mark.parametrize("code", CODES)
def test_codes_in_the_survey_are_named_whatever_their_share(plots, code):
    for count in (4, 50):
        with pytest.warns(SpatialCpWarning, match=f"Column 'a' has the value .* in {count} rows"):
            quick("y ~ a", plots.assign(a=plots.a.where(plots.index >= count, float(code))))


def test_a_count_of_999_is_named(plots):
    counts = plots.assign(n=[999, 999, 33, *np.arange(77) % 20])
    with pytest.warns(SpatialCpWarning, match=r"'n' has the value 999 in 2 rows.*\(0 to 33\)"):
        quick("n ~ a", counts, family="poisson")


def test_a_real_value_that_looks_like_a_code_is_kept(plots, cells):
    heights = cells.assign(a=np.arange(500, 1000))
    res = quick("y ~ a", plots.assign(a=plots.a * 250), predict_at=heights)
    assert (res.warnings, res.map.predicted.isna().sum()) == ([], 0)


def test_wild_values_are_named(plots, cells):
    cells.loc[7, "a"] = 4321
    said = "a is far beyond the range that was sampled .* such as 4321 at index 7"
    with pytest.warns(SpatialCpWarning, match=said):
        res = quick("y ~ a", plots, predict_at=cells)
    with pytest.warns(SpatialCpWarning, match=said):
        res.predict(cells)


@pytest.mark.parametrize("names", [["north", "east"], ["y", "x"]])
def test_coordinates_in_the_index(plots, cells, names):
    indexed = cells.set_index(["north", "east"]).rename_axis(names)
    res, plain = (
        quick("y ~ a + k", plots, model="kriging", predict_at=p) for p in (indexed, cells)
    )
    assert res.map.index.equals(indexed.index)
    assert res.map.to_numpy() == pytest.approx(plain.map.to_numpy())
    assert res.predict(indexed).tolist() == pytest.approx(plain.map.predicted.tolist())
    with pytest.raises(ValueError, match="names 'east', which is not a column of predict_at"):
        quick("y ~ a + k", plots, predict_at=cells[["a", "k"]])


def test_places_in_other_units_or_axes(plots, cells):
    corner = {"east": 180_000, "north": 330_000}
    sites, places = (t.assign(**(100 * t[XY] + pd.Series(corner))) for t in (plots, cells))
    res = quick("y ~ a", sites, model="kriging", cov=Matern(1, 200, 1.5, 0.3))
    swapped = places.rename(columns={"east": "north", "north": "east"})
    for wrong in (places.assign(**places[XY] / 1000), swapped):
        with pytest.raises(ValueError, match="newdata is nowhere near the sites"):
            res.predict(wrong)
    in_km = cells.assign(**cells[XY] / 1000)
    with pytest.warns(SpatialCpWarning, match="predict_at is a speck beside the sites"):
        res = quick("y ~ a", plots, model="kriging", predict_at=in_km)
    with pytest.warns(SpatialCpWarning, match="newdata is a speck beside the sites"):
        res.predict(in_km)


def test_a_depth_beyond_those_sampled(plots, cells):
    with pytest.warns(SpatialCpWarning, match=r"100% of the map lies beyond the range.*'b'"):
        res = quick("y ~ a", plots, [*XY, "b"], predict_at=cells.assign(b=9))
    assert res.map_frame().extrapolated.all()


def test_longitudes_continue_the_sites(plots):
    sites = plots.assign(lon=170 + 3 * plots.east, lat=plots.north)
    places = pd.DataFrame({"lon": [-170, 190], "lat": 5})
    res = quick("y ~ lon", sites, ["lon", "lat"], predict_at=places)
    expected = [np.polyval(np.polyfit(sites.lon, sites.y, 1), 190)] * 2
    assert res.map.predicted.tolist() == pytest.approx(expected)
    assert res.predict(places[["lon"]]).tolist() == pytest.approx(expected)


def test_empty_rows_and_unsampled_levels_are_left_out(plots, cells):
    gappy = cells.reindex(range(502)).assign(k=[7.2, *cells.k[1:], None, None])
    with pytest.warns(SpatialCpWarning, match=r"3 of 502 places.*level '7' of round\(k\)"):
        res = quick("y ~ a + factor(round(k))", plots, predict_at=gappy, cv="knndm")
    frame = res.map_frame()
    assert frame.index[frame.lower.isna()].tolist() == [0, 500, 501]
    assert frame.east[0] == 0.2


def test_a_decimal_comma_is_an_error(plots, cells):
    with pytest.raises(ValueError, match="decimal="):
        quick(
            "y ~ a",
            plots,
            predict_at=cells.assign(a=cells.a.map("{:.2f}".format).str.replace(".", ",")),
        )


def test_revisits_close_by_do_not_shrink_the_sampled_area(plots, cells):
    again = plots.assign(**plots[XY] + np.random.default_rng(0).normal(0, 0.01, (80, 2)))
    res = quick("y ~ a", pd.concat([plots, again], ignore_index=True), predict_at=cells)
    assert res.warnings == []
    assert res.map_frame().extrapolated.mean() < 0.02
