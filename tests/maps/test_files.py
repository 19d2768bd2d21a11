"""A saved map has each value at its own coordinates, whatever the places and the format."""

import numpy as np
import pandas as pd
import pytest
from reference import XY, quick

from spatialcp import Matern
from spatialcp._maps.files import geotiff, rows

rasterio = pytest.importorskip("rasterio")
geopandas = pytest.importorskip("geopandas")
pyogrio = pytest.importorskip("pyogrio")
pyproj = pytest.importorskip("pyproj")
shapely = pytest.importorskip("shapely")
xarray = pytest.importorskip("xarray")

pytestmark = pytest.mark.filterwarnings("ignore:.* of the map lies beyond")

UTM = "EPSG:32631"
WEST, SOUTH = 500_000, 5_000_000
COV = Matern(1, 200, 1.5, 0.3)
FIGURES = ["predicted", "rmse", "lower", "upper", "extrapolated"]
YEARS = [2021, 2019, 2020]


def plane(x, y, year=2020):
    """The response, which least squares recovers, so that a position gives its value."""
    return (x - WEST) / 100 + (y - SOUTH) / 30 + 7 * (year - 2020)


def points(frame, crs=UTM):
    shapes = geopandas.points_from_xy(frame.east, frame.north, crs=crs)
    return geopandas.GeoDataFrame(frame, geometry=shapes)


def moved(x, y, source, target):
    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y)


def survey(rng):
    east, north = rng.uniform(0, 1000, (2, 30)) + np.array([[WEST], [SOUTH]])
    year = rng.choice(YEARS, 30)
    frame = pd.DataFrame({"east": east, "north": north, "year": year})
    noise = rng.normal(0, 0.01, 30)
    frame["band"] = plane(east, north)
    return frame.assign(flat=frame.band + noise, rising=plane(east, north, year) + noise)


def lattice(rng, west=WEST, south=SOUTH, step=100.0):
    """A grid of a random size, in a random order, with a few cells missing."""
    north, east = np.indices(rng.integers(6, 10, 2)).reshape(2, -1) * step
    frame = pd.DataFrame({"east": west + east, "north": south + north})
    return frame.sample(len(frame) - 3, random_state=rng)


def raster(path, rng, transform, crs=UTM):
    """Its band is the plane, with a few cells missing."""
    row, column = np.indices(rng.integers(6, 10, 2)) + 0.5
    x = transform.a * column + transform.b * row + transform.c
    y = transform.d * column + transform.e * row + transform.f
    values = plane(*moved(x, y, crs, UTM))
    values.flat[rng.choice(values.size, 3, replace=False)] = np.nan
    profile = {"crs": crs, "transform": transform, "dtype": "float64"}
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, **profile) as file:
        file.write(values, 1)
    return path, values.size - 3


TRANSFORMS = {
    "raster": (100, 0, WEST, 0, -100, SOUTH + 900),
    "south-up": (100, 0, WEST, 0, 100, SOUTH),
    "rotated": (80, 30, WEST, 30, -80, SOUTH + 700),
    "degrees": (0.001, 0, 3.001, 0, -0.001, 45.161),
}
KINDS = [
    *TRANSFORMS,
    "xarray",
    "frame",
    "array",
    "polygons",
    "outline",
    "grid in the sites' CRS",
    "grid in the sites' CRS, with columns",
    "grid in another CRS",
    "grid in another CRS, with columns",
    "stack by a column",
    "stack by a coordinate",
    "stack with a geometry",
]


def mapped(kind, rng, folder):
    """A result whose map is the plane, and its number of places."""
    data = points(survey(rng))
    places = lattice(rng)
    count = len(places)
    formula = "flat ~ east + north"
    coords = XY
    if kind in TRANSFORMS:
        crs = "EPSG:4326" if kind == "degrees" else UTM
        places, count = raster(folder / "band.tif", rng, rasterio.Affine(*TRANSFORMS[kind]), crs)
        formula = "flat ~ band"
    elif kind == "xarray":
        band = places.assign(band=plane(places.east, places.north)).set_index(XY).to_xarray()
        places = band.sortby(XY).rename(east="x", north="y")
        formula = "flat ~ band"
    elif kind == "array":
        places = places.to_numpy()
    elif kind == "polygons":
        places = points(places).buffer(50, cap_style="square")
    elif kind == "outline":
        places = geopandas.GeoSeries([shapely.Point(WEST + 500, SOUTH + 500).buffer(400)], crs=UTM)
        count = None
    elif kind.startswith("grid"):
        if "another" in kind:
            places = lattice(rng, *moved(WEST, SOUTH, UTM, 3857))
            count = len(places)
            places = points(places, 3857)
        else:
            places = points(places).to_crs(3857)
        places[XY] = places.to_crs(UTM).get_coordinates().to_numpy()
        places = places if "columns" in kind else places[["geometry"]]
    elif kind.startswith("stack"):
        places = pd.concat([places.assign(year=year) for year in YEARS])
        places = places.sample(frac=0.9, random_state=rng)
        count = len(places)
        formula = "rising ~ east + north + year"
        coords = XY if kind == "stack by a column" else [*XY, "year"]
        places = points(places).to_crs(3857) if kind == "stack with a geometry" else places
    cov = COV if coords == XY else Matern(1, 200, 1.5, 0.3, third_range=2)
    res = quick(formula, data, coords, predict_at=places, cov=cov)
    return res, count or len(res.map)


def read_geotiff(path):
    parts = []
    with rasterio.open(path) as file:
        for name, values in zip(file.descriptions, file.read(), strict=True):
            column, _, year = name.partition("_year=")
            if column == "predicted":
                is_known = ~np.isnan(values)
                x, y = moved(*file.xy(*np.nonzero(is_known)), file.crs, UTM)
                part = pd.DataFrame({"east": x, "north": y, "predicted": values[is_known]})
                parts.append(part.assign(year=int(year or 2020)))
    return pd.concat(parts)


def read_table(path, res):
    if path.suffix == ".gpkg":
        frame = geopandas.read_file(path, layer="map")
    else:
        frame = pd.read_csv(path)
        if "geometry" not in frame:
            return frame
        shapes = geopandas.GeoSeries.from_wkt(frame.geometry, crs=res.map.crs)
        frame = geopandas.GeoDataFrame(frame, geometry=shapes)
    centres = frame.centroid.to_crs(UTM)
    return frame.assign(east=centres.x, north=centres.y)


@pytest.mark.parametrize("kind", KINDS)
def test_each_value_is_read_back_at_its_coordinates(kind, tmp_path, monkeypatch):
    rng = np.random.default_rng(KINDS.index(kind))
    at_once = 6000 if kind == "outline" else int(rng.integers(30, 70))
    monkeypatch.setattr(geotiff, "PLACES_AT_ONCE", at_once)
    monkeypatch.setattr(rows, "PLACES_AT_ONCE", at_once)
    res, count = mapped(kind, rng, tmp_path)
    for name in ("map.txt", "map.prj", "map.csv.aux.xml", "other.tif.ovr"):
        (tmp_path / name).write_text(name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    plots = points(survey(rng))
    plots.to_file(tmp_path / "map.gpkg", layer="plots")

    paths = [tmp_path / f"map.{suffix}" for suffix in ("tif", "gpkg", "csv")]
    for path in paths:
        res.save_map(path)
        found = read_geotiff(path) if path.suffix == ".tif" else read_table(path, res)
        expected = plane(found.east, found.north, found.get("year", 2020))
        assert len(found) == count
        np.testing.assert_allclose(found.predicted, expected, atol=0.03)  # a cell adds 0.7 or more

    assert {k: k.read_bytes() for k in tmp_path.iterdir() if k not in paths} == before
    kept = geopandas.read_file(tmp_path / "map.gpkg", layer="plots")
    pd.testing.assert_frame_equal(kept, plots)


def test_columns_in_an_unknown_crs_give_no_geotiff_in_the_wrong_place(tmp_path):
    rng = np.random.default_rng(0)
    data = survey(rng)
    places = points(lattice(rng))
    path = tmp_path / "map.tif"
    res = quick("flat ~ east + north", data, predict_at=places.to_crs(32632), cov=COV)
    with pytest.raises(ValueError, match="CRS of east, north is not known"):
        res.save_map(path)
    for same in (places, places.set_geometry(places.translate(20, 0)[::2])):
        same = same.set_geometry(same.geometry.fillna(places.geometry))
        quick("flat ~ east + north", data, predict_at=same, cov=COV).save_map(path)
        found = read_geotiff(path)
        assert found.east.min() == pytest.approx(WEST, abs=21)
        assert len(found) == len(places)


def test_a_crs_that_needs_a_sidecar_is_kept(plots, cells, tmp_path):
    crs = "+proj=eqearth +lon_0=150 +datum=WGS84"
    quick("y ~ a", plots, predict_at=points(cells, crs)).save_map(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert pyproj.CRS(file.crs).equals(crs)
    quick("y ~ a", plots, predict_at=points(cells)).save_map(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.crs == UTM


@pytest.mark.parametrize(
    ("name", "in_csv", "in_geopackage"),
    [
        ("FID", "FID", "FID"),
        ("geom", "geom", "geom"),
        ("geometry", "geometry", "geometry"),
        ("EAST", "EAST", "EAST_1"),
        ("predicted", "predicted_1", "predicted_1"),
    ],
)
def test_an_index_of_any_name_is_written(plots, tmp_path, name, in_csv, in_geopackage):
    labels = ["a", "a", "b"]
    res = quick("y ~ a", plots, predict_at=plots[:3].set_axis(pd.Index(labels, name=name)))
    res.save_map(tmp_path / "map.csv")
    res.save_map(tmp_path / "map.gpkg")
    table = pd.read_csv(tmp_path / "map.csv")
    layer = pyogrio.read_dataframe(tmp_path / "map.gpkg", read_geometry=False)
    for found, column in ((table, in_csv), (layer, in_geopackage)):
        assert list(found) == [column, *XY, *FIGURES]
        assert found[column].tolist() == labels
        assert found.east.tolist() == pytest.approx(plots.east[:3].tolist())


def test_an_index_that_a_geopackage_has_no_type_for_is_text(plots, tmp_path):
    months = pd.period_range("2020-01", periods=2, freq="M")
    index = pd.MultiIndex.from_arrays([months, pd.interval_range(0, 2)], names=["month", 5])
    quick("y ~ a", plots, predict_at=plots[:2].set_axis(index)).save_map(tmp_path / "map.gpkg")
    found = geopandas.read_file(tmp_path / "map.gpkg")
    assert found[["month", "5"]].to_numpy().tolist() == [
        ["2020-01", "(0, 1]"],
        ["2020-02", "(1, 2]"],
    ]


def test_text_stays_text_in_a_csv(plots, tmp_path):
    places = pd.concat([plots[:2].assign(scenario=name) for name in ("+2 °C", "now")])
    places.index = pd.CategoricalIndex(["=1+1", "north, wet", "b", "c"], name="@plot")
    quick("y ~ a", plots, predict_at=places).save_map(tmp_path / "map.csv")
    found = pd.read_csv(tmp_path / "map.csv")
    assert found["'@plot"].tolist() == ["'=1+1", "north, wet", "b", "c"]
    assert found.scenario.tolist() == ["'+2 °C", "'+2 °C", "now", "now"]


@pytest.mark.parametrize("second", ["2020-03-01", "2020-03-01T06:30:00"])
def test_dates_are_written_as_dates(plots, cells, tmp_path, second):
    dates = pd.to_datetime(["2020-01-01", second], format="ISO8601")
    data = plots.assign(day=dates[plots.index % 2])
    places = pd.concat([cells[:50].assign(day=day) for day in dates])
    cov = Matern(1, 2, 1.5, 0.3, third_range=50)
    res = quick("y ~ a", data, [*XY, "day"], predict_at=places, cov=cov)
    for suffix in ("csv", "gpkg", "tif"):
        res.save_map(tmp_path / f"map.{suffix}")
    assert pd.read_csv(tmp_path / "map.csv").day.iloc[-1] == second
    assert geopandas.read_file(tmp_path / "map.gpkg").day.tolist() == places.day.tolist()
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.count == 2 * len(FIGURES)
        assert file.descriptions[3] == f"rmse_day={second}"
        assert file.read(4).ravel() == pytest.approx(res.map.rmse[50:].to_numpy(), rel=1e-6)


@pytest.mark.filterwarnings("ignore:1 of 6 places")
def test_a_row_left_out_of_a_stack_keeps_its_place(plots, tmp_path):
    places = pd.concat([plots[:3].assign(year=year) for year in (2019, 2020)], ignore_index=True)
    places.loc[1, "east"] = np.nan
    res = quick("y ~ a", plots, predict_at=places)
    res.save_map(tmp_path / "map.csv")
    res.save_map(tmp_path / "map.gpkg")
    years = pd.read_csv(tmp_path / "map.csv", dtype=str).year.fillna("").tolist()
    assert years == ["2019", "", "2019", "2020", "2020", "2020"]
    assert geopandas.read_file(tmp_path / "map.gpkg").predicted.isna().tolist() == [
        0,
        1,
        0,
        0,
        0,
        0,
    ]


def test_places_that_share_a_cell_give_no_geotiff(plots, cells, tmp_path):
    res = quick("y ~ a", plots, predict_at=pd.concat([cells, cells[:1]]))
    with pytest.raises(ValueError, match="no column such as a year tells apart"):
        res.save_map(tmp_path / "map.tif")
