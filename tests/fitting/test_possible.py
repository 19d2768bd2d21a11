"""Whatever the response, the fitted covariance is one that it could have."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import XY, gaussian_survey, matern_matrix

from spatialcp import SpatialCpWarning, fit_matern, gencp, simulate
from spatialcp._covariance.matern import record_of
from spatialcp._fitting import fitter

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
PLAIN = {"variance": "constant", "anisotropy": False}
SHAPES = {
    "skewed": lambda f, rng: np.exp(1.5 * f),
    "zero-heavy": lambda f, rng: 10 * np.maximum(f - np.quantile(f, 0.6), 0) ** 2,
    "outlying": lambda f, rng: f + 40 * (rng.permutation(len(f)) < 2),
    "counts": lambda f, rng: rng.poisson(np.exp(1.5 * f)),
}


def awkward(shape, seed, n=100):
    data = gaussian_survey(seed, n, 0.8, 1.5, 1.5, 0.2).eval("f = y - 2 * a")
    return data.assign(y=SHAPES[shape](data.f.to_numpy(), np.random.default_rng([seed, 1])))


@pytest.mark.parametrize("shape", SHAPES)
@given(seed=st.integers(0, 10_000))
def test_the_nugget_is_within_the_variance_and_the_errors_are_foreseen(shape, seed):
    data, family = awkward(shape, seed), "poisson" if shape == "counts" else "gaussian"
    res = gencp("y ~ a + b", data, XY, family=family, cv=None, n_draws=2)
    assert res.nugget.mean() <= 1.2 * data.y.var()
    is_warned = any("describes the noise badly" in text for text in res.warnings)
    assert (0.8 <= record_of(res.cov).foresight <= 1.25) != is_warned


@pytest.mark.parametrize("shape", ["skewed", "zero-heavy"])
def test_every_fit_behind_a_long_table_is_possible(shape, monkeypatch):
    fits, fit_reml = [], fitter.fit_reml
    monkeypatch.setattr(fitter, "fit_reml", lambda *call: fits.append(fit_reml(*call)) or fits[-1])
    sites, rng = awkward(shape, 0), np.random.default_rng(1)
    days = [
        sites.assign(day=k, y=SHAPES[shape](sites.f + rng.normal(0, 0.4, 100), rng))
        for k in range(3)
    ]
    gencp("y ~ a", pd.concat(days), XY, survey="day", cv=None)
    assert 100 in [len(fit.problem.whole) for fit in fits]  # the sites' means
    assert all(fit.matern.nugget <= 1.2 * fit.problem.whole.values.var() for fit in fits)


def left_out_ratio(data, cov):
    """By Dubrule's (1983) formulas, under a constant mean."""
    inverse, X = np.linalg.inv(cov.matrix(data[XY])), np.ones((len(data), 1))
    projection = inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
    variances = 1 / projection.diagonal()
    return variances.mean() / np.mean((projection @ data.y * variances) ** 2)


def test_a_fit_that_misjudges_its_errors_is_rescaled_or_warned_of():
    # Close pairs that agree, among lone sites that are wild.
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(0, 10, (70, 3)), columns=[*XY, "a"]).assign(
        y=rng.normal(size=70)
    )
    data["y"] *= np.where(data.index < 45, 0.3, 3)
    data = pd.concat([data, data[:45] + rng.normal(0, 0.03, (45, 4))], ignore_index=True)
    with pytest.warns(SpatialCpWarning, match="expects 0.\\d+ times the squared error"):
        unscaled = fit_matern("y ~ 1", data, XY, trend="linear")
    assert record_of(unscaled).foresight == pytest.approx(left_out_ratio(data, unscaled), rel=0.01)
    assert left_out_ratio(data, unscaled) < 0.8
    res = gencp("y ~ 1", data, XY, cv=None, variance="constant")
    assert left_out_ratio(data, res.cov) == pytest.approx(1, abs=0.01)
    assert "variances were multiplied by" in " ".join(str(res).split())


def test_extras_that_fail_leave_the_plain_fit_exactly(meuse):
    for call in (
        ("log(zinc) ~ sqrt(dist) + elev", meuse, ["x", "y"]),
        ("y ~ a", awkward("zero-heavy", 1, 150), XY),
    ):
        assert fit_matern(*call) == fit_matern(*call, **PLAIN)


def test_the_kriged_map_of_a_skewed_field_keeps_its_mean_and_knows_its_error():
    rows = []
    for seed in range(16):
        data = awkward("zero-heavy", seed, 450)
        res = gencp("y ~ a", data[:150], XY, "kriging", predict_at=data[150:], cv=None)
        truth = np.mean((data.y[150:] - res.map.predicted) ** 2)
        rows.append((res.map_mse / truth, res.map.predicted.mean() / data.y[150:].mean()))
    logs = np.log(rows)
    allowed = 3 * logs.std(axis=0, ddof=1) / 4
    assert (np.abs(logs.mean(axis=0)) < allowed).all()
    assert (allowed < -np.log([0.5, 0.75])).all(), "the simulation cannot see a nugget gone wild"


@pytest.mark.parametrize("layout", ["grid", "tilted grid"])
def test_a_direction_finer_than_the_sites_spacing_is_not_kept(layout):
    """Each line of sites has an error of its own, as when it was sampled on one day."""
    sites = simulate.grid(196)
    lines, rng = np.unique(sites[:, 0], return_inverse=True)[1], np.random.default_rng(0)
    y = np.linalg.cholesky(matern_matrix(sites, 0.3, 1, 1.5, 0.2)) @ rng.normal(size=196)
    y += rng.normal(size=14)[lines]
    turn = np.radians(25 * (layout == "tilted grid"))
    sites = sites @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    data = pd.DataFrame(sites, columns=XY).assign(y=y)
    assert fit_matern("y ~ 1", data, XY, anisotropy=True).ratio < 0.3
    assert fit_matern("y ~ 1", data, XY).ratio == 1


@pytest.mark.parametrize(("count", "is_kept"), [(4, False), (12, True)])
def test_transects_resolve_a_direction_only_if_they_are_close(count, is_kept):
    sites = np.array(
        [(x, y) for x in np.linspace(0, 10, count) for y in np.linspace(0, 10, 240 // count)]
    )
    data = gaussian_survey(0, 240, 1, 1.5, 1.5, 0.05, sites @ [[0.8, 0.15], [-0.6, 0.2]])
    data[XY] = sites
    assert (fit_matern("y ~ a", data, XY).ratio < 1) == is_kept
