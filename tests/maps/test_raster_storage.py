"""One raster gives one map, however it is stored, and so do its zones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import quick

from spatialcp import Matern

rasterio = pytest.importorskip("rasterio")
xarray = pytest.importorskip("xarray")
rioxarray = pytest.importorskip("rioxarray")
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

STEP = 0.5
NAMES = [("lon", "lat"), ("longitude", "latitude"), ("x", "y"), ("xc", "yc"), ("p", "q")]


def region(rng, west):
    """A raster with north up, and its cells as a table in that order."""
    height, width = rng.choice([6, 6, 9], 2)  # often square, so that a transpose would fit
    coords = {"lat": 40 - STEP * np.arange(height), "lon": west + STEP * np.arange(width)}
    v = xarray.DataArray(rng.integers(100, 900, (height, width)) / 10, coords, name="v")
    zone = xarray.DataArray(rng.integers(1, 4, (height, width)), coords, name="zone")
    v[0, 1] = np.nan
    return v, zone, xarray.Dataset({"v": v, "zone": zone}).to_dataframe().reset_index().dropna()


def rearranged(array, rng):
    """In any order of axes, direction, convention for longitude and names."""
    start = rng.choice([0, -180])
    array = array.assign_coords(lon=(array.lon - start) % 360 + start)
    if rng.random() < 0.5:
        array = array.sortby("lon")
    array = array.isel({dim: slice(None, None, rng.choice([1, -1])) for dim in array.dims})
    array = array.transpose(*rng.permutation(array.dims).tolist())
    array = array.assign_coords(
        lon=array.lon.astype(rng.choice(["f4", "f8"])).assign_attrs(units="degrees_east"),
        lat=array.lat.assign_attrs(units="degrees_north"),
    )
    x, y = NAMES[rng.integers(len(NAMES))]
    return array.rename(lon=x, lat=y)


def geotiff(array, path, rng, packing):
    """South up or north up, in either convention."""
    array = array[:: rng.choice([1, -1])]
    west = float(array.lon[0]) - STEP / 2
    west += rng.choice([0, 360]) if west < 0 else 0
    down = float(array.lat[1] - array.lat[0])
    transform = rasterio.Affine(STEP, 0, west, 0, down, float(array.lat[0]) - down / 2)
    scale_factor, add_offset = packing
    values = ((array - add_offset) / scale_factor).round().fillna(-1).astype("int16").values
    profile = {"crs": 4326, "transform": transform, "dtype": "int16", "nodata": -1}
    with rasterio.open(path, "w", "GTiff", *array.shape[::-1], 1, **profile) as file:
        file.write(values, 1)
        file.scales = [scale_factor]
        file.offsets = [add_offset]
    return path


def stored(v, rng, folder, form):
    if form == "memory":
        return rearranged(v, rng)
    if form == "rioxarray":
        path = geotiff(v, folder / "v.tif", rng, (0.1, 5))
        option = rng.choice(["masked", "mask_and_scale", "cache"])
        return rioxarray.open_rasterio(path, **{option: True})
    pytest.importorskip("netCDF4")
    packing = {"dtype": "int16", "scale_factor": 0.1, "add_offset": 5.0, "_FillValue": -1}
    rearranged(v, rng).to_netcdf(folder / "a.nc", encoding={"v": packing})
    if form == "netCDF by path":
        return folder / "a.nc"
    return xarray.load_dataset(folder / "a.nc", mask_and_scale=form == "decoded")


def mapped(cells, at):
    sites = cells.sample(25, random_state=0)[["lon", "lat", "v"]]
    sites = sites.assign(y=sites.v / 10 + np.random.default_rng(0).normal(size=25))
    sites = sites if isinstance(at, pd.DataFrame) else sites.drop(columns="v")
    return quick("y ~ v", sites, ["lon", "lat"], cov=Matern(1, 90, 1.5, 0.3), predict_at=at)


@pytest.mark.parametrize("west", [-1.25, 178.75, -100.25])
def test_one_raster_gives_one_map(west, tmp_path):
    rng = np.random.default_rng(int(abs(west)))
    v, _, cells = region(rng, west)
    expected = mapped(cells, cells).map
    for number, form in enumerate(["memory", "rioxarray", "decoded", "packed", "netCDF by path"]):
        folder = tmp_path / str(number)
        folder.mkdir()
        found = mapped(cells, stored(v, rng, folder, form)).map_frame()
        found = found.assign(lon=(found.lon - west + 1) % 360 + west - 1)
        assert found.index.tolist() == cells.index.tolist(), form
        assert found[["lon", "lat"]].values == pytest.approx(cells[["lon", "lat"]].values), form
        assert found[["predicted", "rmse"]].values == pytest.approx(expected.values, rel=1e-5), form


@pytest.mark.parametrize("west", [-1.25, 178.75, -100.25])
def test_zones_are_the_same_however_they_are_stored(west, tmp_path):
    rng = np.random.default_rng(int(abs(west)))
    v, zone, cells = region(rng, west)
    given = rearranged(xarray.Dataset({"v": v, "zone": zone}).to_dataarray("name"), rng)
    res = pickle.loads(pickle.dumps(mapped(cells, given)))
    places = res._findings.map.places
    own = given.sel(name="zone", drop=True)
    forms = [own.values, own.values.tolist(), own.values[None], own.drop_vars(own.dims)]
    forms += [rearranged(zone, rng) for _ in range(8)]
    forms += [zone.to_series(), zone.T.sortby("lat").to_series()]
    forms += [zone.reindex(lat=45 - STEP * np.arange(30), lon=west + STEP * np.arange(-3, 20))]
    path = geotiff(zone, tmp_path / "zone.tif", rng, (1, 0))
    with rasterio.open(path) as file:
        for form in [*forms, path, str(path), file]:
            assert places.zones(form).tolist() == cells.zone.tolist()
    ground = np.cos(np.radians(cells.lat))
    means = (res.map.predicted * ground).groupby(cells.zone).sum()
    means /= ground.groupby(cells.zone).sum()
    assert res.map_areas(rearranged(zone, rng))["mean"].to_dict() == pytest.approx(means.to_dict())
    of_table = mapped(cells, cells.set_index(["lat", "lon"]))._findings.map.places
    for form in (zone, zone.T.to_series(), rearranged(zone, rng), path):
        assert of_table.zones(form).tolist() == cells.zone.tolist()
