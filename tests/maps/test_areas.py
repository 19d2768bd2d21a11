"""Which places an area holds, and how much each counts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from reference import COV, XY, matern_matrix, quick, with_intercept

from spatialcp import Matern, SpatialCpWarning

geopandas = pytest.importorskip("geopandas")
pyproj = pytest.importorskip("pyproj")
rasterio = pytest.importorskip("rasterio")
shapely = pytest.importorskip("shapely")
xarray = pytest.importorskip("xarray")
pytest.importorskip("exactextract")

pytestmark = [
    pytest.mark.filterwarnings("error::spatialcp.SpatialCpWarning"),
    pytest.mark.filterwarnings("ignore:.*beyond the:spatialcp.SpatialCpWarning"),
]
UPRIGHT = rasterio.Affine(0.4, 0, 0, 0, -0.5, 10)
TURNED = rasterio.Affine(0.376, 0.171, -1.4, 0.137, -0.47, 8)


def as_file(cells, folder, transform=UPRIGHT, crs=None):
    profile = {"transform": transform, "crs": crs, "dtype": "float64"}
    with rasterio.open(folder / "a.tif", "w", "GTiff", 25, 20, 1, **profile) as file:
        file.write(cells.a.to_numpy().reshape(20, 25), 1)
    return folder / "a.tif"


def tiling(seed, outline):
    """Voronoi parcels, boxes whose edges run through places, or triangles between places."""
    rng = np.random.default_rng(seed)
    if seed % 3 == 0:
        centres = shapely.multipoints(rng.uniform(0, 10, (12, 2)))
        parts = shapely.get_parts(shapely.voronoi_polygons(centres, extend_to=outline))
        return shapely.intersection(parts, outline)
    x = np.sort([0.2, *0.2 + 0.4 * rng.choice(np.arange(1, 24), 3, replace=False), 9.8])
    y = np.sort([0.25, *0.25 + 0.5 * rng.choice(np.arange(1, 19), 3, replace=False), 9.75])
    corners = shapely.multipoints([(a, b) for a in x for b in y])
    parts = [shapely.box(x[i], y[j], x[i + 1], y[j + 1]) for i in range(4) for j in range(4)]
    if seed % 3 == 2:
        parts = list(shapely.get_parts(shapely.delaunay_triangles(corners)))
    rim = outline.difference(shapely.box(0.2, 0.25, 9.8, 9.75))
    return [*parts, rim]


@pytest.mark.parametrize("kind", ["table", "scattered", "raster", "turned", "other crs"])
def test_polygons_that_tile_a_map_add_up_to_it(plots, cells, tmp_path, kind):
    places = {
        "table": lambda: cells,
        "scattered": lambda: cells.sample(100, random_state=0),
        "turned": lambda: as_file(cells, tmp_path, TURNED),
    }.get(kind, lambda: as_file(cells, tmp_path, crs=32631))()
    res = quick("y ~ a", plots, predict_at=places, trend="linear")
    sizes = np.random.default_rng(0).uniform(0, 3, len(res.map))
    for seed in range(6):
        outline = shapely.box(-3, -3, 13, 13)
        parcels = geopandas.GeoSeries(tiling(seed, outline))
        if kind == "other crs":
            parcels = parcels.set_crs(32631).to_crs(4326)
        weights = sizes if seed >= 3 else None
        with warnings.catch_warnings(action="ignore"):  # that the outer ones overhang the map
            found = res.map_areas(parcels, weights=weights)
        assert found.places.sum() == pytest.approx(len(res.map), rel=1e-6)
        whole = res.map.predicted @ (np.ones(len(sizes)) if weights is None else sizes)
        assert found.total.sum() == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize("seed", [1, 2])
def test_places_on_the_outer_edge_of_a_tiling_count_too(plots, cells, seed):
    res = quick("y ~ a", plots, predict_at=cells, trend="linear")
    *parcels, _ = tiling(seed, shapely.box(-3, -3, 13, 13))
    assert res.map_areas(parcels).places.sum() == 500
    # A larger polygon about them takes nothing from them.
    assert res.map_areas([shapely.box(0, 0, 10, 10), *parcels]).places.sum() == 1000


@pytest.mark.parametrize("transform", [UPRIGHT, TURNED])
def test_cells_count_by_the_share_covered(plots, cells, tmp_path, transform):
    res = quick("y ~ a", plots, predict_at=as_file(cells, tmp_path, transform), trend="linear")
    ring = shapely.Point(5, 5).buffer(2.3).difference(shapely.Point(5.5, 5).buffer(0.7))
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    matrix = np.reshape(transform[:6], (2, 3))
    squares = [
        shapely.Polygon([matrix @ (column + i, row + j, 1) for i, j in corners])
        for row, column in np.ndindex(20, 25)
    ]
    shares = shapely.area(shapely.intersection(squares, ring)) / abs(transform.determinant)
    found = res.map_areas(ring).iloc[0]
    assert found.places == pytest.approx(shares.sum())
    assert found.total == pytest.approx(shares @ res.map.predicted)
    assert found["mean"] == pytest.approx(np.average(res.map.predicted, weights=shares))
    assert found.se == pytest.approx(res.map_areas(weights=shares).se.item())


def test_a_plot_smaller_than_a_cell_has_that_cells_value(plots, cells, tmp_path):
    plot = shapely.box(0.45, 9.05, 0.55, 9.15)  # in the second cell of the second row
    of_raster, of_table = (
        quick("y ~ a", plots, predict_at=places, trend="linear")
        for places in (as_file(cells, tmp_path), cells)
    )
    value = of_raster.map.predicted[26]
    found = of_raster.map_areas(plot).iloc[0]
    assert found[["places", "mean", "total"]].tolist() == pytest.approx([0.05, value, 0.05 * value])
    found = of_table.map_areas(plot).iloc[0]
    assert found[["places", "mean", "total"]].tolist() == pytest.approx(
        [0, value, np.nan], nan_ok=True
    )
    assert found.se == pytest.approx(of_table.map.rmse[26], rel=0.3)


def test_a_parcel_partly_off_the_map_is_named(plots, cells, tmp_path):
    cells.loc[cells.north > 9, "a"] = np.nan
    res = quick("y ~ a", plots, predict_at=as_file(cells, tmp_path), trend="linear")
    boxes = {
        "whole": (1, 1, 3, 3),
        "edge": (9, 1, 13, 3),
        "gap": (1, 8, 3, 10),
        "off": (20, 1, 23, 3),
    }
    parcels = geopandas.GeoSeries({name: shapely.box(*box) for name, box in boxes.items()})
    with pytest.warns(SpatialCpWarning, match=r"2 areas \('edge', 'gap'\), and 25% of 'edge'"):
        found = res.map_areas(parcels)
    assert found.places.tolist() == pytest.approx([20, 10, 10, 0])


@pytest.mark.parametrize("is_raster", [False, True])
def test_parts_that_overlap_count_once(plots, cells, tmp_path, is_raster):
    places = as_file(cells, tmp_path) if is_raster else cells
    res = quick("y ~ a", plots, predict_at=places, trend="linear")
    parts = [shapely.box(0, 0, 4, 4), shapely.box(2, 2, 6, 6)]
    shapes = [
        shapely.MultiPolygon(parts),
        shapely.GeometryCollection(parts),
        None,
        shapely.Polygon(),
    ]
    assert res.map_areas(geopandas.GeoSeries(shapes)).places.tolist() == [140, 140, 0, 0]


def world(longitudes, as_table=False):
    """A map of a value that falls towards the poles."""
    latitudes = np.arange(-88, 89, 4.0)
    values = 30 * np.cos(np.radians(latitudes[:, None])) ** 2 + np.sin(np.radians(longitudes))
    layer = xarray.DataArray(values, {"lat": latitudes, "lon": longitudes}, name="v")
    table = layer.to_dataframe().reset_index()
    survey = table.sample(60, random_state=0)
    survey["z"] = survey.v + np.random.default_rng(0).normal(0, 0.2, 60)
    options = {"cov": Matern(0.01, 900, 0.5, 0.04), "trend": "linear"}
    return quick(
        "z ~ v", survey, ["lon", "lat"], predict_at=table if as_table else layer, **options
    )


@pytest.mark.parametrize("as_table", [False, True])
def test_cells_in_degrees_count_by_their_area(as_table):
    res = world(np.arange(2, 360, 4.0), as_table)
    frame = res.map_frame()
    found = res.map_areas().iloc[0]
    expected = np.average(frame.predicted, weights=np.cos(np.radians(frame.lat)))
    assert found["mean"] == pytest.approx(expected)
    assert found.total == pytest.approx(frame.predicted.sum())
    by_area = res.map_areas(weights="area").iloc[0]
    assert by_area["mean"] == pytest.approx(expected)
    assert by_area.total / by_area["mean"] == pytest.approx(510.066e6, rel=1e-5)  # the Earth, km²


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("first", [2, -178])
def test_polygons_across_180_degrees_and_in_either_convention(first, as_table):
    res = world(first + np.arange(0, 360, 4.0), as_table)
    frame = res.map_frame()
    east = frame.lon % 360
    box = shapely.box
    halves = shapely.MultiPolygon([box(168, -10, 180, 10), box(-180, -10, -160, 10)])
    wrapped = shapely.Polygon(
        [
            (168, -10),
            (179, -10),
            (-179, -9.99),
            (-160, -10),
            (-160, 10),
            (-179, 9.99),
            (179, 10),
            (168, 10),
        ]
    )
    shapes = [
        box(168, -10, 200, 10),
        box(-192, -10, -160, 10),
        halves,
        wrapped,
        box(-8, -10, 24, 10),
    ]
    found = res.map_areas(geopandas.GeoSeries(shapes, crs=4326))
    assert found.places.tolist() == pytest.approx([40] * 5, rel=1e-3)
    expected = frame.predicted[east.between(168, 200) & (frame.lat.abs() < 10)].sum()
    assert found.total[:4].tolist() == pytest.approx([expected] * 4, rel=1e-3)


def test_straight_edges_in_another_crs_stay_straight():
    res = world(np.arange(2, 360, 4.0))
    square = geopandas.GeoSeries([shapely.box(-2e6, -2e6, 2e6, 2e6)], crs=6931)  # about the pole
    band = geopandas.GeoSeries([shapely.box(-2e6, 5e5, 2e6, 2.5e6)], crs=5070)
    for shape in (square, band):  # both CRSs keep areas
        found = res.map_areas(shape, weights="area").iloc[0]
        assert found.total / found["mean"] == pytest.approx(shape.area[0] / 1e6, rel=0.015)


def test_columns_beside_a_geometry_do_not_misplace_polygons(plots, cells):
    points = geopandas.points_from_xy(5e5 + cells.east, cells.north)
    places = geopandas.GeoDataFrame(cells, geometry=points, crs=32631)
    res = quick("y ~ a", plots, predict_at=places, trend="linear")
    west = geopandas.GeoSeries([shapely.box(5e5, 0, 5e5 + 4, 10)], crs=32631)
    assert res.map_areas(west).total.item() == pytest.approx(
        res.map.predicted[cells.east < 4].sum()
    )


@pytest.mark.parametrize(
    ("crs", "north", "expected"),
    [
        (None, 10, 0.2),
        (32631, 10, 0.2e-6),
        (2263, 10, 0.2e-6 * 0.3048006**2),
        (3857, 8_399_738, 0.2e-6 * 0.25),  # at 60 degrees north
    ],
)
def test_the_area_of_a_projected_cell(plots, cells, tmp_path, crs, north, expected):
    places = as_file(cells, tmp_path, rasterio.Affine(0.4, 0, 0, 0, -0.5, north), crs)
    plots["north"] += north - 10
    found = quick("y ~ a", plots, predict_at=places, trend="linear").map_areas(weights="area")
    tolerance = 0.01 if crs == 3857 else 1e-6
    assert (found.total / found["mean"]).item() == pytest.approx(500 * expected, rel=tolerance)


@pytest.mark.parametrize(("probes", "tolerance"), [(2_000, 1e-6), (150, 0.1)])
def test_weighted_areas_match_block_kriging(plots, cells, monkeypatch, probes, tolerance):
    monkeypatch.setattr("spatialcp._maps.areas._FEWEST_PROBES", probes)
    monkeypatch.setattr("spatialcp._maps.areas._MOST_PROBES", probes)
    cells["size"] = np.random.default_rng(0).lognormal(0, 2, 500) * (cells.index % 7 > 0)
    res = quick("y ~ a", plots, model="kriging", predict_at=cells, trend="linear")
    both = pd.concat([cells, plots])
    K = matern_matrix(both[XY], COV.sill, COV.range, 1.5, COV.nugget)
    X = with_intercept(both.a)
    system = np.block([[K[500:, 500:], X[500:]], [X[500:].T, np.zeros((2, 2))]])
    S = np.linalg.solve(system, np.vstack([K[500:, :500], X[:500].T]))[:80].T
    a = (cells["size"] / cells["size"].sum()).to_numpy()
    w = np.concatenate([a, -a @ S])
    found = res.map_areas(weights="size").iloc[0]
    assert found["mean"] == pytest.approx(a @ S @ plots.y)
    assert found.total == pytest.approx(cells["size"] @ (S @ plots.y))
    assert found.se**2 == pytest.approx(w @ K @ w, rel=tolerance)


def test_every_form_of_weights_gives_one_table(plots, cells):
    cells["size"] = np.random.default_rng(0).uniform(1, 2, 500)
    layers = cells.set_index(["north", "east"]).to_xarray()  # which turns it south up
    res = quick("y ~ a", plots, predict_at=layers, trend="linear")
    expected = (cells["size"] * res.map.predicted).groupby(cells.k).sum().tolist()
    size = layers["size"]
    for weights in ("size", size, size.T, size.values, size.to_series(), cells["size"].to_numpy()):
        assert res.map_areas("k", weights=weights).total.tolist() == pytest.approx(expected)
    assert res.map_areas(weights=2).total.item() == pytest.approx(2 * res.map.predicted.sum())


def test_a_column_named_area_is_meant_and_rows_left_out_need_no_weight(plots, cells):
    cells["area"] = 3.0
    cells.loc[0, ["a", "area"]] = np.nan
    with pytest.warns(SpatialCpWarning, match="left out"):
        res = quick("y ~ a", plots, predict_at=cells, trend="linear")
    for weights in ("area", cells["area"]):
        total = res.map_areas(weights=weights).total.item()
        assert total == pytest.approx(3 * res.map.predicted.sum())


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ("area", "not a grid. Give the size"),
        ("szie", "weights='szie' is not a column"),
        ("soil", "weights must be numeric"),
        ([1, 2], "weights has 2 rows but the map has 80"),
        ("b", "weights='b' has negative values"),
        ([np.nan] + [1] * 79, "missing at 1 of the map's 80 places"),
        (-1, "weights=-1 is not valid"),
    ],
)
def test_bad_weights(plots, weights, said):
    with pytest.raises(ValueError, match=said):
        quick("y ~ a", plots, predict_at=plots, trend="linear").map_areas(weights=weights)


@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_labels_are_read_without_their_padding(plots, cells, dtype):
    labels = pd.Series(np.resize(["é", "e\u0301 ", " ", "b", None], 500)).astype(dtype)
    labels = labels.where(cells.index % 5 < 4)
    res = quick("y ~ a", plots, predict_at=cells.assign(zone=labels), trend="linear")
    for areas in ("zone", labels):
        assert res.map_areas(areas).places.to_dict() == {"b": 100, "é": 200}


def test_each_layer_of_a_stack_lies_under_a_polygon(plots, cells):
    plots["depth"] = np.resize([1.0, 2.0], 80)
    layers = cells.set_index(["north", "east"]).to_xarray().expand_dims(depth=[1.0, 2.0])
    res = quick("y ~ a", plots, [*XY, "depth"], predict_at=layers, trend="linear")
    frame = res.map_frame()
    found = res.map_areas(shapely.box(0, 0, 4, 10)).iloc[0]
    assert found.places == pytest.approx(400)
    assert found.total == pytest.approx(frame.predicted[frame.east < 4].sum())


@pytest.mark.parametrize(
    ("left", "above", "in_units"),
    [("log(y)", 22, "3.585e\\+09"), ("log(y / 1)", 5000, "more than any"), ("sqrt(y)", 22, "484")],
)
def test_a_limit_that_suits_the_columns_units_is_queried(plots, cells, left, above, in_units):
    res = quick(f"{left} ~ a", plots, predict_at=cells, cov="reml", trend="linear")
    with pytest.warns(SpatialCpWarning, match=f"for y itself is {in_units}.*back_transform=True"):
        res.map_frame(above=above)
    with warnings.catch_warnings(action="error"):
        res.map_frame(above=above, back_transform=True)
        res.map_frame(above=float(res.map.predicted.median()))


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32632", rasterio.Affine(1e4, 0, 4e5, 0, -1e4, 5e6)),
        ("EPSG:3857", rasterio.Affine(1.6e6, 0, -2e7, 0, -1e6, 1e7)),
        ("EPSG:3413", rasterio.Affine(2e5, 0, -3e5, 0, -2e5, 1e6)),
    ],
)
def test_polygons_may_reach_where_the_maps_projection_folds(plots, cells, tmp_path, crs, transform):
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    terms = np.reshape(transform[:6], (2, 3))
    plots["east"], plots["north"] = terms @ [2.5 * plots.east, 2 * plots.north, np.ones(80)]
    res = quick("y ~ a", plots, predict_at=as_file(cells, tmp_path, transform, crs))
    rows, columns = np.mgrid[0.025:20:0.05, 0.025:25:0.05].reshape(2, -1)
    lon, lat = to_degrees(*terms @ [columns, rows, np.ones_like(rows)])
    boxes = [(-180, -90, 180, 90), (150, -50, 210, 80), (0, -90, 360, 0), (9, -10, 110, 70)]
    inside = [((lon - w) % 360 < e - w) & (lat > s) & (lat < n) for w, s, e, n in boxes]
    with pytest.warns(SpatialCpWarning, match="only part"):
        found = res.map_areas(geopandas.GeoSeries([shapely.box(*box) for box in boxes], crs=4326))
    assert found.places.to_numpy() == pytest.approx(500 * np.mean(inside, axis=1), abs=1)


def test_a_polygon_far_larger_than_the_map_is_measured_whole(plots, cells, tmp_path):
    transform = rasterio.Affine(4e3, 0, 4e6, 0, -5e3, 3e6)  # 100 km square, of equal areas
    plots[XY] = plots[XY] * 1e4 + [4e6, 2.9e6]
    res = quick("y ~ a", plots, predict_at=as_file(cells, tmp_path, transform, "EPSG:3035"))
    region = geopandas.GeoSeries([shapely.box(3.9e6, 2.8e6, 4.15e6, 3e6).segmentize(1e4)], crs=3035)
    with pytest.warns(SpatialCpWarning, match="and 20% of"):
        res.map_areas(region.to_crs(4326))
    with pytest.raises(ValueError, match="Check the CRS of areas"):
        res.map_areas(region.set_crs(4326, allow_override=True))


def test_polygons_may_come_in_any_container(plots, cells):
    res = quick("y ~ a", plots, predict_at=cells)
    shapes = [None, shapely.box(0, 0, 10, 5)]
    for areas in (shapes, np.array(shapes), pd.Series(shapes, dtype=object)):
        assert res.map_areas(areas).places.tolist() == [0, 250]


@pytest.mark.parametrize(
    ("size", "fault"), [(65535, "65535 at 1 "), (3.4e38, "code"), (np.inf, "infinite")]
)
def test_a_code_for_missing_data_is_no_weight(plots, cells, size, fault):
    res = quick("y ~ a", plots, predict_at=cells)
    with pytest.raises(ValueError, match=f"weights.*{fault}"):
        res.map_areas(weights=np.append(cells.a[1:], size))
