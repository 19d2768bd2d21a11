"""Changes of bookkeeping change nothing: not the fit, the estimate, nor the folds."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import XY, gaussian_survey

from spatialcp import gencp, simulate

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
SCATTERED = gaussian_survey(0, 64, 1, 3, 1.5, 0.3).eval("y = y + 3 * sin(6 * b)")
GRIDDED = gaussian_survey(1, 64, 1, 3, 1.5, 0.3, simulate.grid(64))
layouts = st.sampled_from([SCATTERED, GRIDDED])
noises = st.sampled_from(["shared", "independent"])
forms = st.sampled_from(["dense", "vecchia"])


def table(data, coords=XY, **options):
    return (
        gencp("y ~ a + b", data, coords, random_state=0, **options).to_frame().fillna(0).to_numpy()
    )


@given(layouts, st.integers(0, 1000), noises, forms)
def test_row_order(data, seed, noise, form):
    options = {"noise": noise, "approximation": form}
    shuffled = data.sample(frac=1, random_state=seed)
    assert table(shuffled, **options) == pytest.approx(table(data, **options), rel=1e-5)


@given(
    layouts, st.integers(-9, 9), st.integers(-4, 6), st.sampled_from([0, 1e3, 5e5]), noises, forms
)
def test_units_and_offsets(data, response_power, length_power, offset, noise, form):
    unit, options = 10.0**response_power, {"noise": noise, "approximation": form}
    changed = data.assign(y=(data.y + offset) * unit, a=(data.a + offset) / unit)
    coords = (data[XY] + 10 * offset) * 10.0**length_power
    assert table(changed, coords, **options) / unit**2 == pytest.approx(
        table(data, **options), rel=1e-3
    )


@given(st.floats(-180, 180) | st.just(175.0), st.booleans(), st.booleans())
def test_longitude_conventions(shift, from_zero, latitude_first):
    data = SCATTERED.assign(lon=SCATTERED.east, lat=SCATTERED.north + 45)
    lon = (data.lon + shift) % 360
    moved = data.assign(lon=lon if from_zero else np.where(lon > 180, lon - 360, lon))
    coords = ["lat", "lon"] if latitude_first else ["lon", "lat"]
    expected = table(data, ["lon", "lat"], noise="independent")
    assert table(moved, coords, noise="independent") == pytest.approx(expected, rel=1e-4)


NAMED = "ols wls gls ridge lasso relaxed_lasso elastic_net tree forest boosting kriging gam"
LABELLED = SCATTERED.assign(soil=[*"pqrq"] * 16, w=np.linspace(1, 2, 64), k=np.arange(64) % 5)
HOLDERS = [
    lambda data: data.convert_dtypes(),
    lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    pl.from_pandas,
]


def estimates(data, model, **options):
    options = {"model": model, "weights": "w", "n_draws": 2, "cv": 2, "random_state": 0} | options
    return gencp("y ~ a + b + soil + k", data, XY, **options).to_frame()["mse"].to_numpy()


@pytest.mark.parametrize("model", NAMED.split())
def test_named_models_in_any_library_order_and_units(model):
    rng, expected = np.random.default_rng(len(model)), estimates(LABELLED, model)
    for holder in HOLDERS:
        units = 10.0 ** rng.integers(-9, 10, 4)
        data = LABELLED.sample(frac=1, random_state=rng)
        data[["y", "a", "b", *XY]] *= units[[0, 1, 2, 3, 3]]
        assert estimates(holder(data), model) / units[0] ** 2 == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {"noise": "independent"}),
        ("y", {"noise": "independent", "approximation": "vecchia"}),
        ("floor(abs(y))", {"family": "poisson"}),
        ("(y > 1) * 1", {"family": "binomial"}),
    ],
)
def test_draws_follow_their_rows(response, options):
    data = LABELLED.eval(f"y = {response}")
    if "approximation" not in options:  # with rows that only their features tell apart
        data[XY] = (data[XY] / 3).round()
    shuffled = data.sample(frac=1, random_state=0)
    assert estimates(shuffled, "tree", **options) == pytest.approx(
        estimates(data, "tree", **options), rel=1e-4
    )
