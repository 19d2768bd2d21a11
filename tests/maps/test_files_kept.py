"""Saving a map harms nothing of the user's, whether it succeeds or fails."""

import os
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
import pytest
from reference import quick

from spatialcp import SpatialCpWarning, _replacing
from spatialcp._maps.files import database

rasterio = pytest.importorskip("rasterio")
geopandas = pytest.importorskip("geopandas")
pyogrio = pytest.importorskip("pyogrio")
resource = pytest.importorskip("resource")

pytestmark = pytest.mark.filterwarnings("error::spatialcp.SpatialCpWarning")
each_format = pytest.mark.parametrize("suffix", ["tif", "gpkg", "csv"])


@pytest.fixture
def res(plots, cells):
    return quick("y ~ a", plots, predict_at=cells)


@pytest.fixture
def smaller(plots, cells):
    return quick("y ~ a", plots, predict_at=cells[:50])


@pytest.fixture
def parcels(plots):
    shapes = geopandas.points_from_xy(plots.east, plots.north, crs=32631)
    return geopandas.GeoDataFrame(plots[["soil"]], geometry=shapes)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def n_places(path):
    if path.suffix == ".tif":
        with rasterio.open(path) as file:
            return file.read(1, masked=True).count()
    return len(pd.read_csv(path) if path.suffix == ".csv" else geopandas.read_file(path))


def layer_sizes(path):
    names = pyogrio.list_layers(path)[:, 0]
    return {name: pyogrio.read_info(path, layer=name)["features"] for name in names}


def query(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def write_raster(path, driver="GTiff", **options):
    profile = {"crs": 32631, "transform": rasterio.Affine(1, 0, 0, 0, -1, 10), "dtype": "uint8"}
    with rasterio.open(path, "w", driver, 10, 10, 1, **profile, **options) as file:
        file.write(np.arange(100, dtype="uint8").reshape(1, 10, 10))


@contextmanager
def files_of_at_most(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_a_geopackage_keeps_its_layers_rasters_and_styles(res, smaller, parcels, tmp_path):
    path = tmp_path / "project.gpkg"
    write_raster(path, "GPKG", RASTER_TABLE="height")
    smaller.save_map(path)
    parcels.to_file(path, layer="parcels")
    query(path, "CREATE TABLE styles AS SELECT CAST('red' AS TEXT) AS colour")
    res.save_map(path)
    assert layer_sizes(path).items() >= {"project": 500, "parcels": 80}.items()
    assert query(path, "SELECT * FROM styles") == [("red",)]
    assert query(path, "SELECT count(*) FROM rtree_project_geom") == [(500,)]
    with rasterio.open(path) as file:
        assert file.read(1).ravel().tolist() == list(range(100))
    assert os.listdir(tmp_path) == ["project.gpkg"]


@pytest.mark.parametrize("kind", ["capitals", "raster", "table", "joined", "edited"])
def test_what_has_the_maps_name_survives(res, smaller, parcels, tmp_path, kind):
    path = tmp_path / "project.gpkg"
    if kind == "raster":
        write_raster(path, "GPKG")
    elif kind == "table":
        parcels.to_file(path, layer="parcels")
        query(path, "CREATE TABLE project AS SELECT CAST(1 AS INT) AS budget")
    elif kind == "joined":
        parcels.join(res.map_frame().iloc[:, 2:]).to_file(path)
    elif kind == "edited":
        smaller.save_map(path)
        query(path, "ALTER TABLE project ADD COLUMN checked INTEGER DEFAULT 1")
    else:
        parcels.to_file(path, layer="PROJECT")
    before = query(path, "SELECT * FROM project")
    for result in (smaller, res):
        with pytest.warns(SpatialCpWarning, match="the map is in the layer 'project_map'"):
            result.save_map(path)
    assert query(path, "SELECT * FROM project") == before
    assert layer_sizes(path)["project_map"] == 500


def test_a_map_without_a_marker_is_replaced(res, smaller, tmp_path):
    old = smaller.map_frame(above=20).rename(columns={"east": "x", "north": "y"})
    shapes = geopandas.points_from_xy(old.x, old.y, crs=32631)
    geopandas.GeoDataFrame(old, geometry=shapes).to_file(tmp_path / "map.gpkg")
    res.save_map(tmp_path / "map.gpkg")
    assert layer_sizes(tmp_path / "map.gpkg") == {"map": 500}


@pytest.mark.parametrize(
    ("stem", "layer"), [("gpkg_2", "map_gpkg_2"), ("(a)", "map_(a)"), ("o'h é", "o'h é")]
)
def test_any_file_name_gives_a_layer(smaller, tmp_path, stem, layer):
    for _ in range(2):
        smaller.save_map(tmp_path / f"{stem}.gpkg")
    assert layer_sizes(tmp_path / f"{stem}.gpkg") == {layer: 50}


def test_a_folder_may_have_any_name(res, smaller, tmp_path):
    path = tmp_path / "!maps" / "map.gpkg"
    path.parent.mkdir()
    smaller.save_map(path)
    res.save_map(path)
    assert query(path, "SELECT count(*) FROM map") == [(500,)]


def leave_an_edit_in_the_log(path):
    script = (
        "import os, sqlite3, sys; c = sqlite3.connect(sys.argv[1]);"
        "c.execute('PRAGMA journal_mode = WAL');"
        "c.execute('CREATE TABLE notes AS SELECT CAST(7 AS INT)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-S", "-c", script, path], check=True)
    assert os.path.getsize(f"{path}-wal")


def test_edits_in_a_log_are_kept_and_an_orphaned_log_is_not_replayed(res, smaller, tmp_path):
    kept, deleted = tmp_path / "kept.gpkg", tmp_path / "deleted.gpkg"
    for path in (kept, deleted):
        smaller.save_map(path)
        leave_an_edit_in_the_log(path)
    deleted.unlink()
    for path in (kept, deleted):
        res.save_map(path)
        assert query(path, "PRAGMA integrity_check") == [("ok",)]
        assert layer_sizes(path)[path.stem] == 500
    assert query(kept, "SELECT * FROM notes") == [(7,)]


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_a_geopackage_that_is_open_elsewhere(res, smaller, tmp_path, monkeypatch, journal):
    monkeypatch.setattr(database, "_WAIT_SECONDS", 0.01)
    path = tmp_path / "map.gpkg"
    smaller.save_map(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as viewer:
        viewer.executescript(f"PRAGMA journal_mode = {journal}; BEGIN; CREATE TABLE notes (a)")
        with pytest.raises(OSError, match="another program has it locked"):
            res.save_map(path)
        viewer.commit()
        res.save_map(path)
        assert viewer.execute("SELECT count(*) FROM map").fetchone() == (500,)
    assert query(path, "SELECT * FROM notes") == []


def test_a_geotiff_goes_with_its_own_sidecars_only(res, tmp_path):
    path = tmp_path / "map.tif"
    write_raster(path, TFW="YES")
    write_raster(tmp_path / "map.png", "PNG", WORLDFILE="YES")
    (tmp_path / "map.IMD").write_text("version = 1;\nEND;\n")
    kept = set(os.listdir(tmp_path)) - {"map.tfw"}
    external = rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False, TIFF_USE_OVR=True)
    with external, rasterio.open(path, "r+") as file:
        file.write_mask(np.eye(10, dtype=bool))
        file.build_overviews([2])
    (tmp_path / "map.tif.aux.xml").write_text("<PAMDataset/>")
    assert {"map.tfw", "map.tif.msk", "map.tif.ovr"} <= set(os.listdir(tmp_path))
    res.save_map(path)
    assert set(os.listdir(tmp_path)) == kept
    assert n_places(path) == 500


def test_the_input_raster_is_refused_under_any_name(plots, tmp_path):
    source = tmp_path / "height.tif"
    write_raster(source)
    write_raster(tmp_path / "height.tif.ovr")
    (tmp_path / "soft.tif").symlink_to(source)
    (tmp_path / "hard.tif").hardlink_to(source)
    (tmp_path / "overview.tif").symlink_to(tmp_path / "height.tif.ovr")
    before = contents(tmp_path)
    res = quick("y ~ height", plots, predict_at=source)
    for name in ("height.tif", "soft.tif", "hard.tif", "overview.tif"):
        with pytest.raises(ValueError, match="would replace a file of predict_at"):
            res.save_map(tmp_path / name)
    assert contents(tmp_path) == before


@each_format
def test_modes_and_links_are_kept(res, smaller, tmp_path, suffix):
    path, soft, hard = (tmp_path / f"{stem}.{suffix}" for stem in ("map", "soft", "hard"))
    path.touch(0o600)
    soft.symlink_to(path)
    smaller.save_map(soft)
    assert (soft.is_symlink(), n_places(path)) == (True, 50)
    hard.hardlink_to(path)
    res.save_map(path)
    assert (hard.samefile(path), n_places(hard)) == (True, 500)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="is read-only"):
        smaller.save_map(path)
    assert n_places(path) == 500


@each_format
def test_what_is_not_of_the_format_is_refused(smaller, tmp_path, suffix):
    path = tmp_path / f"map.{suffix}"
    path.write_bytes(b"PK\3\4\0\0 a workbook" * 20)
    query(tmp_path / "plain.gpkg", "CREATE TABLE notes (a)")
    before = contents(tmp_path)
    for each in (path, tmp_path / "plain.gpkg"):
        with pytest.raises(ValueError, match="exists and is not a"):
            smaller.save_map(each)
    assert contents(tmp_path) == before
    path.unlink()
    path.mkdir()
    with pytest.raises(IsADirectoryError, match="is a folder"):
        smaller.save_map(path)


@pytest.mark.parametrize("has_old_file", [False, True])
@each_format
def test_a_write_that_runs_out_of_room_changes_nothing(
    res, smaller, tmp_path, suffix, has_old_file
):
    path = tmp_path / f"map.{suffix}"
    res.save_map(path)
    needed = path.stat().st_size
    path.unlink()
    if has_old_file:
        smaller.save_map(path)
    before = contents(tmp_path)
    for size in (needed // 4, needed - 1):
        with files_of_at_most(size), pytest.raises(OSError, match=r"map\.\w+' could not.* large"):
            res.save_map(path)
        assert contents(tmp_path) == before


def test_a_file_with_two_names_is_restored_if_writing_into_it_fails(tmp_path):
    path = tmp_path / "a"
    path.write_text("old")
    (tmp_path / "b").hardlink_to(path)
    draft = tmp_path / "draft"
    draft.write_text("new" * 10_000)
    with files_of_at_most(20_000), pytest.raises(OSError, match="too large"):
        _replacing.put_in_place(draft, path)
    assert path.read_text() == "old"
