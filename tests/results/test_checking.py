"""The variogram and the whitened noise."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import COV, GSTAT, XY, gaussian_survey, matern_matrix, quick

from spatialcp import Matern, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


def test_the_variogram_is_gstats(meuse):
    figures = pd.read_csv(GSTAT / "variogram.csv")
    table = quick("log(zinc) ~ sqrt(dist)", meuse, ["x", "y"]).variogram(5, 1000.5, 4)
    columns = ["direction", "distance", "pairs", "semivariance"]
    assert table[columns].to_numpy(dtype=float) == pytest.approx(figures.to_numpy())


def outside(table):
    return (~table.semivariance.between(table.lower, table.upper)).mean()


def test_the_envelope_tells_misfit_from_chance():
    surveys = [gaussian_survey(seed, 120, 1, 2, 1.5, 0.3) for seed in range(25)]
    right = pd.Series([outside(quick("y ~ a", data).variogram(8)) for data in surveys])
    wrong = [outside(quick("y ~ a", d, cov=Matern(1, 0.5, 0.5, 0.3)).variogram(8)) for d in surveys]
    assert abs(right.mean() - 0.05) < 3 * max(right.sem(), 0.015)
    assert np.mean(wrong) > 0.3
    assert outside(gencp("y ~ a", surveys[0], XY, cv=None).variogram()) < 0.2


@pytest.mark.parametrize("given", ["reml", "matern", "matrix"])
def test_whitened_noise_is_white(given):
    data = gaussian_survey(0, 400, 1, 2, 1.5, 0.3).set_index(np.arange(400) + 7)
    cov = {"reml": "reml", "matern": COV, "matrix": matern_matrix(data[XY], 1, 2, 1.5, 0.3)}[given]
    res = quick("y ~ a", data, model="tree", cov=cov, n_draws=2)
    assert res.wresid.index.equals(data.index)
    assert res.wresid.std() == pytest.approx(1, abs=3 / np.sqrt(800))
    gaps = matern_matrix(data[XY], 1, 1, 0.5, -1)
    white, raw, nearest = res.wresid.to_numpy(), data.y.to_numpy(), gaps.argmax(axis=1)
    assert (
        abs(np.corrcoef(white, white[nearest])[0, 1]) < 0.2 < np.corrcoef(raw, raw[nearest])[0, 1]
    )
    assert np.sort(white) == pytest.approx(res.plot_qq().axes[0].lines[0].get_ydata())
    plt.close("all")


def test_the_variogram_along_a_third_coordinate():
    data = gaussian_survey(0, 20, 1, 2, 1.5, 0.3).loc[np.arange(60) // 3].assign(z=[0, 10, 30] * 20)
    data["y"] += np.random.default_rng(0).normal(size=60)
    res = quick("y ~ 1", data, [*XY, "z"], cov=Matern(1, 2, 0.5, 0.3, third_range=10))
    table, by_core = (
        res.variogram([5, 15, 25], directions="third"),
        data.y.to_numpy().reshape(20, 3),
    )
    assert table.semivariance.tolist() == pytest.approx((np.diff(by_core) ** 2).mean(axis=0) / 2)
    assert table.model.tolist() == pytest.approx(1.3 - np.exp([-1, -2]), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "bins=0"),
        ({"bins": [2, 1]}, "increasing edges"),
        ({"bins": [0, 1], "cutoff": 1}, "Leave out one"),
        ({"cutoff": 1e-9}, "No pair"),
        ({"directions": "third"}, "directions='third'"),
    ],
)
def test_bad_bins(plots, options, message):
    with pytest.raises(ValueError, match=message):
        quick("y ~ a", plots).variogram(**options)
