"""What rasters say of themselves is read as their makers meant it."""

import sys

import numpy as np
import pandas as pd
import pytest
from reference import XY, quick

from spatialcp import Matern, SpatialCpWarning
from spatialcp._maps import labels, parts
from spatialcp._rasters.raster import as_raster

rasterio = pytest.importorskip("rasterio")
geopandas = pytest.importorskip("geopandas")
pyproj = pytest.importorskip("pyproj")
xarray = pytest.importorskip("xarray")
rioxarray = pytest.importorskip("rioxarray")
pytestmark = pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning", "ignore:.* differ across bands"
)

CORNER = rasterio.Affine(1, 0, 0, 0, -1, 8)
AXES = {"y": 7.5 - np.arange(8), "x": 0.5 + np.arange(10)}
VALUES = np.random.default_rng(0).integers(200, 900, (8, 10)) / 10
A = xarray.DataArray(VALUES, AXES, name="a")
IN_KM = Matern(1, 90, 1.5, 0.3)


def write(path, *bands, driver="GTiff", names=None, **profile):
    profile = {"transform": CORNER, "dtype": bands[0].dtype} | profile
    with rasterio.open(path, "w", driver, *bands[0].shape[::-1], len(bands), **profile) as file:
        file.write(np.array(bands))
        if names:
            file.descriptions = names
    return path


def values_of(given, name="a"):
    raster = as_raster(given)
    return raster.read(slice(0, raster.grid.shape[0]), [name])[name].values.reshape(
        raster.grid.shape
    )


def assert_read(given, expected, name="a"):
    np.testing.assert_allclose(values_of(given, name), expected, rtol=1e-6)
    assert as_raster(given).doubts(name) == []


@pytest.fixture
def sites():
    """At the centres of 30 cells."""
    table = A.to_dataframe().reset_index().sample(30, random_state=0)
    table = table.rename(columns={"x": "east", "y": "north"})
    return table.assign(y=table.a / 10 + np.random.default_rng(0).normal(0, 0.3, 30))


def test_axes_are_known_by_their_attributes_or_their_names(sites):
    for x, y in [("xc", "yc"), ("lon", "lat"), ("xt_ocean", "yt_ocean"), ("easting", "northing")]:
        assert_read(A.T.rename(x=x, y=y), VALUES)
    assert_read(A.astype(">f8"), VALUES)
    unnamed = A.T.rename(x="i", y="j")
    assert_read(unnamed.assign_coords(i=unnamed.i.assign_attrs(axis="X")), VALUES)
    assert_read(unnamed.copy().rio.set_spatial_dims("i", "j"), VALUES)
    assert_read(
        unnamed.drop_vars(["i", "j"]).assign_coords(lon=("i", AXES["x"]), lat=("j", AXES["y"])),
        VALUES,
    )
    with pytest.raises(ValueError, match="also varies along 'depth'"):
        values_of(A.rename(x="i", y="j").expand_dims(depth=[5, 15], axis=-1))
    res = quick(
        "y ~ a",
        sites.drop(columns="a").rename(columns={"east": "i", "north": "j"}),
        ["i", "j"],
        predict_at=unnamed,
    )
    assert res.params.tolist() == pytest.approx(quick("y ~ a", sites).params.tolist())


@pytest.mark.parametrize(("west", "step"), [(130, 1 / 120), (100, 1 / 1200), (45, 1 / 3600)])
def test_axes_in_single_precision(west, step):
    coords = {"lat": 10 - step * np.arange(3), "lon": west + step * (np.arange(4000) + 0.5)}
    exact = xarray.DataArray(np.ones((3, 4000)), coords, name="a")
    rounded = exact.assign_coords(lon=exact.lon.astype("f4")).rename("b")
    grid = as_raster([rounded, exact]).grid
    assert grid.centres(np.arange(4000))[:, 0] == pytest.approx(coords["lon"], abs=step / 20)


def test_variables_that_are_no_bands_matter_only_if_named(sites):
    dataset = xarray.Dataset(
        {
            "x_bnds": (("x", "nv"), np.c_[AXES["x"] - 0.5, AXES["x"] + 0.5]),
            "wind": (("y", "x_face"), np.ones((8, 11))),
            "a": A,
            "rain": A * xarray.DataArray([1, 2], {"time": pd.date_range("2020", periods=2)}),
            "side": xarray.where(A.x + 0 * A.y > 5, b"east", b"west"),
        },
        {"x_face": np.arange(11.0), "high": A > 50},
    )
    before = dataset.copy(deep=True)
    res = quick("y ~ a + side", sites, predict_at=dataset)
    assert res.map_areas("side").places.to_dict() == {"east": 40, "west": 40}
    assert res.map_areas("high").places[1] == (VALUES > 50).sum()
    xarray.testing.assert_identical(dataset, before)
    with pytest.raises(ValueError, match="rain in predict_at also varies along 'time'"):
        quick("y ~ rain", sites, predict_at=dataset)


def test_a_netcdf_file_that_gdal_would_turn(tmp_path, monkeypatch):
    pytest.importorskip("netCDF4")
    lon = (A.x + 20).assign_attrs(units="degrees_east")
    array = A.assign_coords(x=lon, y=A.y.assign_attrs(units="degrees_north"))
    array.T.to_netcdf(tmp_path / "turned.nc")
    raster = as_raster(tmp_path / "turned.nc")
    assert_read(raster, VALUES)
    assert raster.sources == (str((tmp_path / "turned.nc").resolve()),)
    array.T.to_netcdf(tmp_path / "turned.nc")  # which fails if it was left open
    array.to_netcdf(tmp_path / "plain.nc")
    A.assign_coords(x=(A.x - 3) % 360).sortby("x").to_netcdf(tmp_path / "broken.nc")
    assert_read(tmp_path / "broken.nc", VALUES)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert_read(tmp_path / "plain.nc", VALUES)
    with pytest.raises(ImportError, match="pip install rioxarray netCDF4"):
        values_of(tmp_path / "turned.nc")
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    with pytest.raises(ImportError, match="pip install rioxarray"):
        values_of(A)


def test_a_grid_mapping_without_wkt():
    mapping = pyproj.CRS(32632).to_cf()
    del mapping["crs_wkt"]
    dataset = xarray.Dataset({"a": A.assign_attrs(grid_mapping="utm"), "utm": ((), 0, mapping)})
    for given in (dataset, dataset.set_coords("utm").a.drop_attrs(deep=False)):
        assert pyproj.CRS(as_raster(given).grid.crs).to_epsg(50) == 32632
    in_km = dataset.assign_coords(x=(A.x + 499.5).assign_attrs(units="km"))
    to_degrees = pyproj.Transformer.from_crs(as_raster(in_km).grid.crs, 4326, always_xy=True)
    assert to_degrees.transform(500, 0) == pytest.approx((9, 0))  # the zone's central meridian


def test_a_rotated_pole(sites):
    pole = {"grid_mapping_name": "rotated_latitude_longitude"}
    pole |= {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    rotated = A.rename(x="rlon", y="rlat").assign_attrs(grid_mapping="pole")
    dataset = xarray.Dataset({"a": rotated, "pole": ((), 0, pole)})
    move = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(pole), 4326, always_xy=True).transform
    lon, lat = move(sites.east, sites.north)
    survey = sites[["y"]].assign(lon=lon, lat=lat, rlon=sites.east, rlat=sites.north)
    expected = quick("y ~ a", sites).params.tolist()
    for coords, first in [(["lon", "lat"], move(0.5, 7.5)), (["rlon", "rlat"], (0.5, 7.5))]:
        res = quick("y ~ a", survey, coords, cov=IN_KM, predict_at=dataset)
        assert res.params.tolist() == pytest.approx(expected)
        assert res.map_frame().iloc[0, :2].tolist() == pytest.approx(first)
    with pytest.raises(ValueError, match="rotated pole, but lacks its grid mapping"):
        quick("y ~ a", survey, ["lon", "lat"], predict_at=rotated)


def test_a_tilted_grid_through_rioxarray(tmp_path):
    tilted = rasterio.Affine(0.8, 0.6, 3, 0.6, -0.8, 9)
    opened = rioxarray.open_rasterio(write(tmp_path / "a.tif", VALUES, transform=tilted))
    part = opened[:, 2:, 3:]
    assert_read(part, VALUES[2:, 3:])
    first = as_raster(part).grid.centres(np.array([0]))[0]
    assert first == pytest.approx(rasterio.transform.xy(tilted, 2, 3))


def test_codes_beyond_the_valid_range_are_left_out(tmp_path):
    is_water = A.y + 0 * A.x > 6
    expected = A.where(~is_water)
    assert_read(A.where(~is_water, 254).assign_attrs(valid_range=[0, 100]), expected)
    assert_read(A.where(~is_water, -5).assign_attrs(valid_min=0), expected)
    packed = (A * 10).round().where(~is_water, 2540).astype("int16")
    for limits in ([0, 1000], [0.0, 100.0]):  # packed, as CF asks, and not
        coded = packed.assign_attrs(valid_range=limits, scale_factor=0.1)
        assert_read(coded, expected)
        assert_read(xarray.decode_cf(coded.to_dataset()), expected)
    with rasterio.open(write(tmp_path / "a.tif", packed.values), "r+") as file:
        file.update_tags(valid_range="0, 1000")
    assert_read(tmp_path / "a.tif", expected * 10)


def test_a_valid_range_in_other_units_is_named_and_not_applied():
    anomaly = (A - 55).assign_attrs(valid_range=[0, 100])
    assert values_of(anomaly) == pytest.approx(VALUES - 55)
    assert "range is not applied" in as_raster(anomaly).doubts("a")[0]


def test_unsigned_bytes():
    whole = (VALUES * 2.5).astype("uint8")
    whole[0, 0] = 255
    attrs = {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.int8([0, -2])}
    signed = A.copy(data=whole.view("int8")).assign_attrs(attrs)
    assert_read(signed, np.where(whole == 255, np.nan, whole))


@pytest.mark.parametrize("dtype", ["float32", "int16", "uint8"])
def test_transparent_cells_are_left_out(dtype, tmp_path):
    values = VALUES.astype(dtype)
    alpha = np.where(VALUES > 30, 255, 0).astype(dtype)
    with rasterio.open(write(tmp_path / "a.tif", values, alpha), "r+") as file:
        file.colorinterp = [rasterio.enums.ColorInterp.gray, rasterio.enums.ColorInterp.alpha]
    for name in ("a", "band_1"):
        assert_read(tmp_path / "a.tif", np.where(alpha, values, np.nan), name)


def test_a_fourth_band_of_bytes_is_not_alpha_if_it_has_a_name(tmp_path):
    values = VALUES.astype("uint8")
    forest = (VALUES > 50).astype("uint8")
    path = write(
        tmp_path / "f.tif", values, values, values, forest, names=["a", "b", "c", "forest"]
    )
    assert_read(path, values)


def test_values_are_scaled_once(tmp_path):
    packed = (VALUES * 10).round().astype("int16")
    packed[0, 0] = -32768
    expected = np.where(packed < 0, np.nan, VALUES)
    with rasterio.open(write(tmp_path / "a.tif", packed, names=["a"], nodata=-32768), "r+") as file:
        file.scales = [0.1]
    raw = rioxarray.open_rasterio(tmp_path / "a.tif")
    by_hand = (raw * raw.scale_factor).assign_attrs(raw.attrs)
    np.testing.assert_allclose(values_of(by_hand), expected)
    assert "scaled already" in as_raster(by_hand).doubts("a")[0]
    assert_read(raw.where(raw > 0).assign_attrs(raw.attrs), expected)
    resampled = (raw / 3).assign_attrs(raw.attrs)
    assert "may now be scaled twice" in as_raster(resampled).doubts("a")[0]


def test_each_band_keeps_its_own_packing_when_renamed(tmp_path):
    packed = (VALUES * 10).round().astype("int16")
    with rasterio.open(write(tmp_path / "p.tif", packed, packed, names=["b", "a"]), "r+") as file:
        file.scales = [0.5, 0.1]
    raw = rioxarray.open_rasterio(tmp_path / "p.tif")
    named = raw.assign_coords(band=["b", "a"])
    forms = [named, named[::-1], named.to_dataset("band"), raw.sel(band=2, drop=True).rename("a")]
    for form in forms:
        assert_read(form, VALUES)
    assert_read(raw.assign_coords(band=["other", "c"]), VALUES, "c")
    lost = raw.sel(band=2, drop=True).rename("c")
    assert "nothing says which band" in as_raster(lost).doubts("c")[0]


def test_a_band_in_other_units_than_the_data_is_named(sites):
    for other in (A / 0.3048, A + 273.15, A / 100, -A):
        with pytest.warns(SpatialCpWarning) as caught:
            quick("y ~ a", sites, predict_at=other)
        assert "a in predict_at disagrees with a in data: at 30 sites" in str(caught[0].message)
    blurred = A / 2 + 25 + np.random.default_rng(0).normal(0, 5, A.shape)
    assert quick("y ~ a", sites, predict_at=blurred).warnings == []


def test_undeclared_nodata_under_a_site_is_missing(sites):
    with pytest.warns(SpatialCpWarning):
        res = quick("y ~ a", sites.drop(columns="a"), predict_at=A.where(A.x > 2, -9999))
    kept = sites[sites.east > 2]
    assert res.params.tolist() == pytest.approx(np.polyfit(kept.a, kept.y, 1)[::-1])


def test_a_site_on_a_border_is_in_rasterios_cell(tmp_path):
    values = np.random.default_rng(0).normal(size=(90, 95))
    side = 0.008333333333333337
    grid = rasterio.Affine(side, 0, 5.741666666666666, 0, -0.008333333333333333, 50.19166666666666)
    path = write(tmp_path / "v.tif", values, transform=grid, crs=4326)
    positions = np.mgrid[580:650:5, 4950:5015:5].reshape(2, -1).T / 100
    with rasterio.open(path) as file:
        expected = np.ravel(list(file.sample(positions)))
    for given in (path, rioxarray.open_rasterio(path)):
        assert values.ravel()[as_raster(given).grid.cells_at(positions)].tolist() == list(expected)


def test_one_grid_in_two_formats_or_directions(tmp_path):
    first = write(tmp_path / "b.tif", VALUES, crs=3035)
    assert_read([first, write(tmp_path / "a.asc", VALUES, driver="AAIGrid", crs=3035)], VALUES)
    south_up = rasterio.Affine(1, 0, 0, 0, 1, 0.0001)
    assert_read([first, write(tmp_path / "a.tif", VALUES[::-1], transform=south_up)], VALUES)
    plain = write(tmp_path / "c.tif", VALUES, crs=28992)
    assert_read([plain, write(tmp_path / "a.tif", VALUES, crs=7415)], VALUES)


def test_a_vrt_of_mixed_types_and_its_sources(sites, tmp_path):
    def vrt(name, *members):
        bands = "".join(
            f'<VRTRasterBand dataType="{kind}" band="{k}"><Description>{band}</Description>'
            f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
            "<SourceBand>1</SourceBand></SimpleSource></VRTRasterBand>"
            for k, (band, kind, source) in enumerate(members, 1)
        )
        (tmp_path / name).write_text(
            '<VRTDataset rasterXSize="10" rasterYSize="8">'
            f"<GeoTransform>0,1,0,8,0,-1</GeoTransform>{bands}</VRTDataset>"
        )
        return tmp_path / name

    write(tmp_path / "a.tif", VALUES)
    write(tmp_path / "k.tif", (VALUES > 50).astype("uint8"))
    inner = vrt("inner.vrt", ("a", "Float64", "a.tif"))
    both = vrt("both.vrt", ("a", "Float64", "inner.vrt"), ("k", "Byte", "k.tif"))
    res = quick("y ~ a + k", sites, predict_at=both)
    assert res.map_areas("k").places[1] == (VALUES > 50).sum()
    files = {str(path.resolve()) for path in tmp_path.iterdir()}
    assert set(res._findings.map.places.sources) == files
    expected = {str(inner.resolve()), str((tmp_path / "a.tif").resolve())}
    with rasterio.open(inner) as file:
        for given in (file, rioxarray.open_rasterio(inner), {"a": inner}):
            assert set(as_raster(given).sources) == expected


def located(sites, crs):
    points = geopandas.points_from_xy(sites.east + 5e5, sites.north + 5e5, crs=crs)
    return geopandas.GeoDataFrame(sites[["a", "y"]], geometry=points)


def test_projections_that_cannot_be_computed(sites, tmp_path):
    expected = quick("y ~ a", sites).mse
    for crs in (2218, 22700):
        assert quick("y ~ a", located(sites, crs), None).mse == pytest.approx(expected)
    path = write(tmp_path / "a.tif", VALUES, crs='LOCAL_CS["mine",UNIT["metre",1]]')
    with pytest.raises(ValueError, match=r"local CRS 'mine'.* Give data, predict_at and any areas"):
        quick("y ~ a", located(sites, 32632), None, predict_at=path)
    with pytest.raises(ValueError, match="PROJ has no way to move places"):
        quick("y ~ a", located(sites, 32632), None, predict_at=located(sites, 2218))


def test_any_column_can_be_looked_up(sites, monkeypatch):
    table = sites.assign(size=np.pi * sites.a)
    places = quick("y ~ a", sites, predict_at=table)._findings.map.places
    assert places.column("size", "weights").tolist() == table["size"].tolist()
    with pytest.raises(ValueError, match=r"weights='sise' is not a column.* 'a'.* mean 'size'"):
        places.column("sise", "weights")
    for module in (labels, parts):
        monkeypatch.setattr(module, "MOST_BYTES", 4 * A.size)
    places = quick("y ~ a", sites, predict_at=[A, A.rename("size") / 7])._findings.map.places
    assert places.column("size", "weights").tolist() == pytest.approx(VALUES.ravel() / 7)
    assert places.column("north", "areas").tolist() == AXES["y"].repeat(10).tolist()
    with pytest.raises(ValueError, match=r"weights='a' is a band.* as an array or a raster"):
        places.column("a", "weights")


def test_editing_the_frame_leaves_the_result(sites):
    for data, coords, at in [
        (sites, XY, sites),
        (sites, XY, A),
        (located(sites, 32632), None, located(sites, 32632)),
    ]:
        res = quick("y ~ a", data, coords, predict_at=at)
        expected = res.map_frame().copy(deep=True)
        frame = res.map_frame()
        frame.iloc[0] = frame.iloc[1]
        frame.index.name = "edited"
        if coords is None:
            frame.geometry.values[2] = frame.geometry.values[3]
            frame.set_crs(32633, allow_override=True, inplace=True)
        pd.testing.assert_frame_equal(res.map_frame(), expected)
        assert getattr(res.map_frame(), "crs", 32632) == 32632


def test_zones_with_gaps_and_on_other_grids(sites):
    places = quick("y ~ a", sites, predict_at=A.sortby("y"))._findings.map.places
    zone = (A // 30).astype(int)
    expected = zone.where(zone > 0).values.ravel()
    masked = np.ma.masked_equal(zone.sortby("y").values, 0)
    for form in (
        zone.assign_attrs(_FillValue=0),
        masked,
        zone.where(zone > 0).to_series().dropna(),
    ):
        np.testing.assert_array_equal(places.zones(form), expected)
    assert places.zones(np.cos(A.y)).tolist() == np.cos(AXES["y"]).repeat(10).tolist()
    for other in ("a", "zone", np.arange(80), pd.Series(np.arange(80)), ["x"] * 80, None):
        assert places.zones(other) is None
    others = [zone[1:], zone.assign_coords(x=zone.x + 0.5), zone[::2, ::2].to_series()]
    others += [zone.reindex(x=np.arange(0.5, 10, 0.5))]
    for other in others:
        with pytest.raises(ValueError, match="weights is on another grid than the map"):
            places.zones(other, argument="weights")
    with pytest.raises(
        ValueError, match=r"areas has shape \(10, 8\), but predict_at had \(8, 10\)"
    ):
        places.zones(zone.values.T)
