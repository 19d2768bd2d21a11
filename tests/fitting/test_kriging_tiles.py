"""Kriging from many sites, beside the textbook's formulas on all of them."""

import numpy as np
import pytest
from reference import COV, XY, gaussian_survey, matern_matrix, quick
from sklearn.gaussian_process.kernels import Matern as Kernel
from threadpoolctl import threadpool_limits

from spatialcp._kriging.lookup import Lookup

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
FIELD = Kernel(2, nu=1.5)  # that of COV


def conditioned_on(data):
    res = quick("y ~ 1", data, model="kriging", trend="linear", approximation="vecchia", n_draws=2)
    return res.estimator.conditioned


def moments(conditioned, places):
    mean, *variances = conditioned.moments(np.ones((len(places), 1)), places)
    return mean, sum(variances)


def textbook(data, places, covariances=False):
    """Ordinary kriging's means, and its errors' variances or covariances."""
    system = np.pad(matern_matrix(data[XY], 1, 2, 1.5, COV.nugget), (0, 1), constant_values=1)
    system[-1, -1] = 0
    towards = np.vstack([FIELD(data[XY].to_numpy(), places), np.ones(len(places))])
    weights = np.linalg.solve(system, towards)
    mean = data.y.to_numpy() @ weights[:-1]
    if covariances:
        return mean, FIELD(places) - weights.T @ towards
    return mean, 1 - (weights * towards).sum(axis=0)


@pytest.fixture(scope="module")
def survey():
    """A town, a village, and a few sites between."""
    rng = np.random.default_rng(0)
    groups = rng.normal(5, 2, (400, 2)), rng.normal(24, 1, (150, 2)), rng.uniform(0, 30, (250, 2))
    data = gaussian_survey(0, 800, 1, 2, 1.5, 0.3, np.vstack(groups)).eval("y = y - 2 * a")
    return data, conditioned_on(data)


def test_tiles_are_close_to_exact_kriging(survey):
    data, conditioned = survey
    places = np.random.default_rng(1).uniform(-40, 70, (500, 2))
    places[100:] = np.random.default_rng(2).uniform(0, 30, (400, 2))
    (mean, variance), (exact, least) = moments(conditioned, places), textbook(data, places)
    assert np.sqrt(np.mean((mean - exact) ** 2 / least)) < 0.05
    assert variance == pytest.approx(least, rel=0.03)


def test_a_transect_has_no_seams(survey):
    """At a jump, the second differences would be many times those of the exact surface."""
    data, conditioned = survey
    line = np.linspace([-2, 0], [30, 29], 4_000)
    for found, exact in zip(moments(conditioned, line), textbook(data, line), strict=True):
        assert np.abs(np.diff(found - exact)).max() < 0.1 * np.abs(np.diff(exact)).max()
        assert np.abs(np.diff(found, 2)).max() < 1.2 * np.abs(np.diff(exact, 2)).max()


def test_a_place_is_kriged_alike_in_any_company_order_and_number_of_threads(survey):
    data, conditioned = survey
    places = np.random.default_rng(3).uniform(0, 30, (17_000, 2))
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(np.array(moments(conditioned, places)))
    assert np.array_equal(*found)
    shuffled = conditioned_on(data.sample(frac=1, random_state=0))
    assert np.array(moments(shuffled, places[::-100])) == pytest.approx(found[0][:, ::-100])


def test_rounding_does_not_choose_among_the_sites_of_a_grid():
    sites = np.mgrid[:20, :20].reshape(2, -1).T * 0.7
    data, places = gaussian_survey(0, 400, 1, 2, 1.5, 0.3, sites), sites[::7] + 0.2
    moved = data.assign(east=data.east + 1e5, north=data.north + 1e6)
    there = moments(conditioned_on(moved), places + np.array([1e5, 1e6]))[0]
    assert there == pytest.approx(moments(conditioned_on(data), places)[0], abs=1e-6)


def test_many_rows_at_few_sites_are_kriged_exactly():
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 10, (15, 2)).repeat(rng.integers(1, 80, 15), axis=0)
    data, places = (
        gaussian_survey(0, len(sites), 1, 2, 1.5, 0.3, sites),
        rng.uniform(0, 10, (50, 2)),
    )
    found = moments(conditioned_on(data), places)
    assert np.array(found) == pytest.approx(np.array(textbook(data, places)), abs=1e-5)


@pytest.mark.parametrize("most_sites", [800, 100])
def test_the_errors_of_an_area_covary_as_in_the_textbook(survey, most_sites, monkeypatch):
    monkeypatch.setattr("spatialcp._kriging.conditioned._MOST_SITES", most_sites)
    data, conditioned = survey
    places = np.random.default_rng(4).uniform(8, 16, (150, 2))
    errors = textbook(data, places, covariances=True)[1]
    found = conditioned.shared_variance(np.ones((150, 1)), places, np.sqrt(errors.diagonal()))
    assert found == pytest.approx(errors.sum() - errors.trace(), rel=0.03)


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 2.5, 10])
def test_the_lookup_is_the_matern(smoothness):
    points = np.concatenate([[0], np.geomspace(1e-6, 1e5, 3_000)])[:, None]
    found = Lookup({"sill": 2, "range": 30, "smoothness": smoothness})(points[:1], points)
    assert found == pytest.approx(2 * Kernel(30, nu=smoothness)(points[:1], points), abs=2e-7)
