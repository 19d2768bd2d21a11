"""An outline is filled where it lies on the ground, in any CRS and across 180 degrees."""

import numpy as np
import pandas as pd
import pytest

from spatialcp._inputs.places import read_places
from spatialcp._sites.reading import sites_from

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")


def filled(shapes, crs, lon, lat, sites_crs=4326):
    """The longitudes and latitudes that fill it, for sites at these."""
    points = geopandas.GeoSeries.from_xy(lon, lat, crs=4326).to_crs(sites_crs)
    sites = sites_from(points.to_frame("geometry"), None, "coords")
    places = read_places(geopandas.GeoSeries(shapes, crs=crs), sites).geometry.to_crs(4326)
    assert len(places) == pytest.approx(10_000, rel=0.03)
    return pd.DataFrame({"lon": places.x % 360, "lat": places.y})


@pytest.mark.parametrize("sites_crs", [4326, 3460])
def test_an_outline_across_180_degrees(sites_crs):
    whole = shapely.box(178, -18, 182, -16)
    halves = [shapely.box(178, -18, 180, -16), shapely.box(-180, -18, -178, -16)]
    projected = geopandas.GeoSeries([whole.segmentize(0.1)], crs=4326).to_crs(3460)
    forms = [[whole], halves, [shapely.MultiPolygon(halves)], [whole, halves[1]]]
    forms += [[shapely.box(178, -18, -178, -16)], projected.to_crs(4326).values]
    for shapes, crs in [*((form, 4326) for form in forms), (projected.values, 3460)]:
        places = filled(shapes, crs, [179, -179], [-17, -17.5], sites_crs)
        assert places.lon.quantile([0, 0.25, 1]).tolist() == pytest.approx(
            [178, 179, 182], abs=0.04
        )


def test_an_outline_across_0_degrees_and_one_round_most_of_the_world():
    halves = [shapely.box(358, 50, 360, 52), shapely.box(0, 50, 2, 52)]
    places = filled(halves, 4326, [-1, 1], [51, 51])
    assert (places.lon > 358).mean() == pytest.approx(0.5, abs=0.01)
    places = filled([shapely.box(-170, -60, 170, 60)], 4326, [0, 100], [0, 10])
    assert not places.lon.between(170, 190).any()


def test_straight_edges_do_not_bend():
    places = filled([shapely.box(-120, 30, -75, 48)], 4326, [-100, -90], [35, 40], 5070)
    middle = places.lat[places.lon.between(260, 265)]
    assert [middle.min(), middle.max()] == pytest.approx([30, 48], abs=0.3)


def test_an_outline_round_the_pole():
    places = filled([shapely.Point(0, 0).buffer(1e6)], 3413, [0, 120], [85, 86])
    assert np.histogram(places.lon, 4, (0, 360))[0] == pytest.approx([2500] * 4, rel=0.03)
    assert [places.lat.min(), places.lat.max()] == pytest.approx([80.8, 90], abs=0.6)


def test_overlapping_parts_are_filled():
    parts = shapely.MultiPolygon([shapely.box(0, 0, 2, 2), shapely.box(1, 0, 3, 2)])
    assert filled([parts], 4326, [1, 2], [1, 1]).lon.between(1, 2).mean() == pytest.approx(
        1 / 3, abs=0.01
    )
