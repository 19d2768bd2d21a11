"""A raster at a depth or a time gives the map that the same places give as a table."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import XY, quick

from spatialcp import Matern

xarray = pytest.importorskip("xarray")
pytest.importorskip("rioxarray")

COORDS = [*XY, "depth"]
COV = Matern(1, 2, 1.5, 0.3, third_range=20)
DEPTHS = [5.0, 15.0, 30.0]
DATES = pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-15"])


def stack(thirds=DEPTHS):
    rng = np.random.default_rng(0)
    coords = {"depth": thirds, "north": 4.5 - np.arange(5), "east": 0.5 + np.arange(6)}
    bands = {"clay": (list(coords), rng.uniform(size=(3, 5, 6)))}
    bands["elev"] = (["north", "east"], rng.uniform(size=(5, 6)))
    return xarray.Dataset(bands, coords)


def as_table(dataset):
    return dataset.to_dataframe([dim for dim in COORDS[::-1] if dim in dataset.dims]).reset_index()


def survey(dataset):
    sites = as_table(dataset).sample(40, random_state=0)
    return sites.assign(y=sites.clay + sites.elev + np.random.default_rng(0).normal(0, 0.3, 40))


def mapped(sites, at):
    return quick("y ~ clay + elev", sites, COORDS, "kriging", cov=COV, predict_at=at)


@pytest.mark.parametrize("thirds", [DEPTHS, DATES])
def test_a_stack_is_mapped_at_each_layer(thirds):
    dataset = stack(thirds)
    sites = survey(dataset)
    expected = mapped(sites, as_table(dataset)).map_frame()
    given = dataset.isel(depth=[2, 0, 1]).transpose("east", "north", "depth").sortby("north")
    res = pickle.loads(pickle.dumps(mapped(sites.drop(columns=["clay", "elev"]), given)))
    frame = res.map_frame()
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), expected)
    assert frame.index.tolist() == [(third, cell) for third in thirds for cell in range(30)]
    assert res.map.index.names == ["layer", "cell"]
    means = expected.predicted.values.reshape(3, 30).mean(axis=1)
    assert res.map_areas("depth")["mean"].to_dict() == pytest.approx(
        dict(zip(thirds, means, strict=True))
    )
    places = res._findings.map.places
    assert places.cell_numbers.tolist() == [*range(30)] * 3
    for zones in (given.clay, given.clay.values, given.clay.to_series()):
        assert places.zones(zones).tolist() == dataset.clay.values.ravel().tolist()
    for zones in (given.elev, given.elev.values):
        assert places.zones(zones).tolist() == dataset.elev.values.ravel().tolist() * 3
    assert places.zones(dataset.depth > thirds[0]).tolist() == [False] * 30 + [True] * 60


def test_a_raster_is_mapped_at_one_depth_or_at_each_cells_own():
    sites = survey(stack())
    layer = stack().sel(depth=15)
    bare = layer.drop_vars("depth")
    for given in (layer, bare.assign(depth=15.0), bare.assign(depth=5 + 25 * bare.elev)):
        res = mapped(sites, given)
        expected = mapped(sites, as_table(given)).map_frame()
        pd.testing.assert_frame_equal(res.map_frame(), expected, check_names=False)
        assert res.map_areas("depth").places.sum() == 30


def test_bands_are_read_only_at_the_sites_own_depths(tmp_path):
    dataset = stack()
    sites = survey(dataset)
    between = sites.assign(depth=sites.depth.map({5: 4, 15: 16, 30: 31}))
    with pytest.raises(ValueError, match=r"'clay' would be read .* another depth in 40 rows"):
        mapped(between.drop(columns="clay"), dataset)
    repeated = dataset.assign(elev=dataset.elev.expand_dims(depth=DEPTHS))
    res = quick("y ~ elev", between.drop(columns="elev"), COORDS, predict_at=repeated)
    assert res.params.tolist() == pytest.approx(np.polyfit(sites.elev, sites.y, 1)[::-1])
    assert len(quick("y ~ elev", between, COORDS, predict_at=dataset.drop_vars("clay")).map) == 90
    with pytest.raises(ValueError, match="depth held numbers in the data, but not in predict_at"):
        mapped(sites, stack(DATES))
    with pytest.raises(ValueError, match="The bands of predict_at differ in depth"):
        mapped(sites, [dataset.clay[0], dataset.elev.assign_coords(depth=15)])
    pytest.importorskip("netCDF4")
    dataset.to_netcdf(tmp_path / "soil.nc")
    assert len(mapped(sites.drop(columns="clay"), tmp_path / "soil.nc").map) == 90
    with pytest.raises(ValueError, match=r"has it only at depth '15\.0'"):
        mapped(sites.drop(columns="clay"), xarray.load_dataset(tmp_path / "soil.nc").sel(depth=15))
