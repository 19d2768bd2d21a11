"""A raster in any form gives the map that the same cells give as a table."""

import json
import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from reference import XY, quick

from spatialcp import Matern, SpatialCpWarning, _checks, gencp
from spatialcp._maps.files import geotiff, rows
from spatialcp._rasters import raster

rasterio = pytest.importorskip("rasterio")
geopandas = pytest.importorskip("geopandas")
xarray = pytest.importorskip("xarray")
rioxarray = pytest.importorskip("rioxarray")

FORMULA, SHAPE = "y ~ a + factor(k)", (20, 25)
CORNER = rasterio.Affine(0.4, 0, 0, 0, -0.5, 10)


def write(path, bands, transform=CORNER, dtype="float64", **profile):
    height, width = np.shape(next(iter(bands.values())))
    profile |= {"transform": transform, "dtype": dtype}
    with rasterio.open(path, "w", "GTiff", width, height, len(bands), **profile) as file:
        file.write(np.array(list(bands.values())).astype(dtype))
        file.descriptions = list(bands)
    return path


def band(cells, name):
    return cells[name].to_numpy().reshape(SHAPE).copy()


@pytest.fixture
def packed(cells, tmp_path):
    """As integers with a scale and an offset, and with the first three cells NoData."""
    bands = {"k": band(cells, "k"), "a": np.round((band(cells, "a") - 1) * 100)}
    for values in bands.values():
        values[0, :3] = -1
    path = write(tmp_path / "both.tif", bands, dtype="int16", nodata=-1, crs="EPSG:32631")
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = (1, 0.01), (0, 1)
    return path


@pytest.mark.filterwarnings("ignore:.* differ across bands", "ignore::PendingDeprecationWarning")
def test_every_form_gives_the_tables_map(plots, cells, packed, tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "_CELLS_AT_ONCE", 80)
    expected = quick(FORMULA, plots, predict_at=cells[3:]).map_frame()
    files = {k: write(tmp_path / f"{k}.tif", {"": band(cells, k)}) for k in "ak"}
    for path in files.values():
        with rasterio.open(path, "r+") as file:
            file.write_mask(np.arange(500).reshape(SHAPE) > 2)
    dataset = cells.assign(a=cells.a[3:], k=cells.k[3:]).set_index(XY).to_xarray()
    with rasterio.open(packed) as opened:
        forms = [packed, str(packed), opened, files, list(files.values())]
        forms += [dataset, dataset.to_dataarray(), dataset.transpose(), dict(dataset)]
        forms += [dataset.expand_dims(time=[2020]).rename(east="x", north="y")]
        raw = rioxarray.open_rasterio(packed)
        decoded = rioxarray.open_rasterio(packed, band_as_variable=True, mask_and_scale=True)
        forms += [decoded.rename(band_1="k", band_2="a"), decoded, raw, raw.sel(band=[2, 1])]
        for form in forms:
            res = quick(FORMULA, plots, predict_at=form)
            assert res.warnings == []
            pd.testing.assert_frame_equal(res.map_frame(), expected, check_names=False, rtol=1e-4)


def test_terms_are_read_at_the_sites_in_another_crs(plots, cells, packed):
    sites = geopandas.GeoDataFrame(
        plots[["y"]], geometry=geopandas.points_from_xy(*plots[XY].T.values)
    )
    sites = sites.set_crs(32631)
    cell = ((10 - plots.north) // 0.5 * 25 + plots.east // 0.4).astype(int)
    expected = quick(FORMULA, plots.assign(**cells.loc[cell, ["a", "k"]].set_index(plots.index)))
    cov = Matern(1, 0.002, 1.5, 0.3)
    res = gencp(FORMULA, sites.to_crs(4326), predict_at=packed, cov=cov, cv="knndm")
    assert res.params.tolist() == pytest.approx(expected.params.tolist())
    assert res.map.predicted.tolist() == pytest.approx(expected.predict(cells[3:]).tolist())
    assert "Read from the raster, in the cell that holds each site: k, a." in str(res)
    assert list(sites.columns) == ["y", "geometry"]
    back = geopandas.points_from_xy(*res.map_frame().iloc[:, :2].T.values, crs=4326).to_crs(32631)
    assert back.x == pytest.approx(cells.east[3:].to_numpy())
    with pytest.warns(SpatialCpWarning, match="Dropped 1 of 80 rows"):
        quick(FORMULA, plots[[*XY, "y"]].assign(east=[11, *plots.east[1:]]), predict_at=packed)


def test_refusals(plots, cells, packed, tmp_path, monkeypatch):
    a, k = band(cells, "a"), band(cells, "k")
    first = write(tmp_path / "a.tif", {"": a}, crs="EPSG:32631")
    others = [
        write(tmp_path / "shifted.tif", {"": k}, rasterio.Affine(0.4, 0, 0.2, 0, -0.5, 10)),
        write(tmp_path / "smaller.tif", {"": k[1:]}),
        write(tmp_path / "zone.tif", {"": k}, crs="EPSG:32632"),
    ]
    for other in others:
        with pytest.raises(ValueError, match=r"different grids: 'a' has 20 x 25 .* but 'k' has"):
            quick(FORMULA, plots, predict_at={"a": first, "k": other})
    with pytest.raises(ValueError, match="cannot be read as a raster"):
        quick(FORMULA, plots, predict_at=tmp_path / "none.tif")
    with pytest.raises(ValueError, match="no site lies on it"):
        quick(FORMULA, plots[[*XY, "y"]] + 100, predict_at=packed)
    with pytest.raises(ValueError, match=r"is in degrees.*lonlat=True"):
        quick("y ~ a", plots, predict_at=write(tmp_path / "deg.tif", {"a": a}, crs="EPSG:4326"))
    with pytest.warns(SpatialCpWarning, match="lacks 'b'; its bands are 'k', 'a'"):
        quick("y ~ a + b", plots, predict_at=packed)
    seasons = cells.set_index(XY).to_xarray().expand_dims(time=[1, 2])
    with pytest.raises(ValueError, match="also varies along 'time'"):
        quick(FORMULA, plots, predict_at=seasons)
    monkeypatch.setattr(_checks, "memory_limit", lambda: 1000)
    with pytest.raises(ValueError, match=r"raster of 500 cells, needs about .* Crop it"):
        quick(FORMULA, plots, predict_at=packed)


def test_undeclared_nodata_and_unsampled_codes_are_named(plots, cells, tmp_path):
    a, k = band(cells, "a"), band(cells, "k")
    a[4, :2], k[5, 0] = -3.4e38, 9
    path = write(tmp_path / "odd.tif", {"a": a, "k": k}, dtype="float32")
    with pytest.warns(SpatialCpWarning, match=r"3 of 500 places.*level '9'.*In a, -3.4e\+38"):
        res = quick(FORMULA, plots, predict_at=path)
    assert res.map.index.symmetric_difference(range(500)).tolist() == [100, 101, 125]


def test_files_hold_the_frame_after_a_pickle(plots, cells, packed, tmp_path, monkeypatch):
    monkeypatch.setattr(geotiff, "PLACES_AT_ONCE", 120)
    monkeypatch.setattr(rows, "PLACES_AT_ONCE", 120)
    stored = pickle.dumps(quick("log(y) ~ a + factor(k)", plots, predict_at=packed))
    packed.unlink()
    res, options = pickle.loads(stored), {"alpha": 0.1, "back_transform": True, "above": 23}
    expected = res.map_frame(**options).reset_index(drop=True)
    for suffix in ("tif", "gpkg", "csv"):
        res.save_map(tmp_path / f"map.{suffix}", **options)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "map.csv"), expected)
    points = geopandas.read_file(tmp_path / "map.gpkg")
    pd.testing.assert_frame_equal(points.drop(columns="geometry"), expected)
    assert (points.crs, points.geometry.x.tolist()) == (32631, expected.east.tolist())
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.transform, file.crs.to_epsg()) == (CORNER, 32631)
        assert list(file.descriptions) == list(expected.columns[2:])
        values = file.read(masked=True).reshape(6, -1).T
    assert values.mask[:3].all()
    assert values[3:].data == pytest.approx(expected.iloc[:, 2:].to_numpy(float), rel=1e-6)
    assert res.map_areas("k").places.tolist() == cells[3:].groupby("k").size().tolist()


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's tools are not installed")
def test_gdal_reads_the_files(plots, cells, packed, tmp_path):
    def run(*command):
        return subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)

    res = quick(FORMULA, plots, predict_at=packed)
    res.save_map(tmp_path / "map.tif")
    res.save_map(tmp_path / "map.gpkg")
    info = json.loads(run("gdalinfo", "-json", "map.tif").stdout)
    assert info["geoTransform"] == [0, 0.4, 0, 10, 0, -0.5]
    assert "UTM zone 31N" in info["coordinateSystem"]["wkt"]
    assert [(b["description"], b["noDataValue"]) for b in info["bands"]][:2] == [
        ("predicted", "NaN"),
        ("rmse", "NaN"),
    ]
    value = run("gdallocationinfo", "-valonly", "-b", "1", "-geoloc", "map.tif", "0.6", "9.25")
    assert float(value.stdout) == pytest.approx(res.predict(cells)[26])
    layer = run("ogrinfo", "-so", "-al", "map.gpkg")
    assert ("Feature Count: 497" in layer.stdout, layer.stderr) == (True, "")


def test_a_table_on_a_grid_becomes_a_geotiff(plots, cells, tmp_path):
    shuffled = cells.sample(450, random_state=0)
    shapes = geopandas.points_from_xy(shuffled.east, shuffled.north, crs=32631)
    for places in (shuffled, geopandas.GeoDataFrame(shuffled[["a", "k"]], geometry=shapes)):
        res = quick(FORMULA, plots, predict_at=places)
        res.save_map(tmp_path / "map.tif")
        with rasterio.open(tmp_path / "map.tif") as file:
            assert file.transform.almost_equals(CORNER)
            values = file.read(1).ravel()
        assert values[shuffled.index] == pytest.approx(res.map.predicted.to_numpy(), rel=1e-6)
        assert np.isnan(values).sum() == 50
    with pytest.raises(ValueError, match=r"not a regular grid.*\.gpkg or \.csv"):
        quick(FORMULA, plots, predict_at=plots).save_map(tmp_path / "map.tif")
