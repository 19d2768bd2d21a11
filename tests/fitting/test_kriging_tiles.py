"""Kriging from many sites, beside the textbook's formulas on all of them."""

import numpy as np
import pytest
from reference import COV, XY, gaussian_survey, matern_matrix, quick
from scipy.spatial import KDTree
from sklearn.gaussian_process.kernels import Matern as Kernel
from threadpoolctl import threadpool_limits

from spatialcp._kriging.joint import shared_variance, simulated_errors
from spatialcp._kriging.lookup import Lookup
from spatialcp._kriging.nearest import screened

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
    monkeypatch.setattr("spatialcp._kriging.conditioned.MOST_SITES", most_sites)
    monkeypatch.setattr("spatialcp._kriging.joint.MOST_SITES", most_sites)
    data, conditioned = survey
    places = np.random.default_rng(4).uniform(8, 16, (150, 2))
    errors = textbook(data, places, covariances=True)[1]
    found = shared_variance(conditioned, np.ones((150, 1)), places, np.sqrt(errors.diagonal()))
    assert found == pytest.approx(errors.sum() - errors.trace(), rel=0.03)


@pytest.mark.parametrize("n_places", [150, 720])  # a dense field, and an approximate one
def test_simulations_vary_and_covary_as_in_the_textbook(survey, n_places):
    data, conditioned = survey
    rng = np.random.default_rng(5)
    places = rng.uniform(8, 20, (n_places, 2))
    places[0] = [90, 90]  # where the doubt about the mean counts in full
    exact = textbook(data, places, covariances=True)[1]
    errors = simulated_errors(conditioned, np.ones((n_places, 1)), places, 2_000, rng)
    relative_error = np.sqrt(2 / 2_000)
    assert errors.var(axis=1) == pytest.approx(exact.diagonal(), rel=5 * relative_error)
    assert errors.mean(axis=0).var() == pytest.approx(exact.mean(), rel=4 * relative_error)


@pytest.mark.parametrize("seed", range(3))
def test_far_clusters_are_seen_across_the_gaps(seed):
    """The 128 nearest sites, all in one cluster, give 10% more error than exact kriging."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(1, 9, (6, 2)).repeat(140, axis=0) + rng.normal(0, 0.08, (840, 2))
    data = gaussian_survey(seed, 840, 1, 2, 1.5, COV.nugget, sites).eval("y = y - 2 * a")
    places = rng.uniform(0, 10, (300, 2))
    mean, variance = moments(conditioned_on(data), places)
    exact, least = textbook(data, places)
    assert np.mean((mean - exact) ** 2) < 0.01 * least.mean()
    assert variance.mean() == pytest.approx(least.mean(), rel=0.015)


@pytest.fixture
def as_if_very_many(monkeypatch):
    monkeypatch.setattr("spatialcp._kriging.conditioned.MOST_FIT_ROWS", 799)


def test_very_many_sites_are_smoothed_as_in_the_textbook(survey, as_if_very_many):
    data, _ = survey
    conditioned = conditioned_on(data)
    sites = data[XY].to_numpy()
    exact, least = textbook(data, sites)
    mean = conditioned.mean(np.ones((800, 1)), sites)
    assert np.mean((mean - exact) ** 2) < 0.01 * least.mean()
    among_others = np.vstack([sites[:5], sites[:5] + 0.1])
    assert moments(conditioned, among_others)[0][:5] == pytest.approx(mean[:5])


@pytest.mark.parametrize(("nugget", "is_quick"), [(1e-3, True), (20, False)])
def test_held_out_rows_take_the_nearest_sites_only_where_those_suffice(nugget, is_quick):
    rng = np.random.default_rng(6)
    sites = rng.uniform(0, 10, (900, 2))
    places = np.vstack([[12, 5], rng.uniform(1, 9, (200, 2))])
    field = Lookup({"sill": 1, "range": 4, "smoothness": 1.5})
    found = screened(places, KDTree(sites), np.full(900, nugget), field)
    assert 0 not in found.places
    assert (len(found.places) > 150) == is_quick
    covariance = Kernel(4, nu=1.5)(sites) + nugget * np.eye(900)
    towards = Kernel(4, nu=1.5)(sites, places[found.places])
    excess = found.weights.toarray().T - np.linalg.solve(covariance, towards)
    errors = 1 + nugget - found.explained
    assert np.sum(excess * (covariance @ excess)) <= 0.015 * errors.sum()


def test_held_out_rows_of_very_many_are_close_to_exact_kriging(as_if_very_many):
    data = gaussian_survey(7, 1_000, 1, 2, 1.5, COV.nugget).eval("y = y - 2 * a")
    places = data[XY].to_numpy()[:150]
    conditioned = conditioned_on(data[150:])
    mean, *variances = conditioned.moments(np.ones((150, 1)), places, held_out=True)
    exact, least = textbook(data[150:], places)
    assert np.mean((mean - exact) ** 2) < 0.01 * (least.mean() + COV.nugget)
    assert sum(variances) == pytest.approx(least, abs=0.02 * COV.nugget)


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 2.5, 10])
def test_the_lookup_is_the_matern(smoothness):
    points = np.concatenate([[0], np.geomspace(1e-6, 1e5, 3_000)])[:, None]
    found = Lookup({"sill": 2, "range": 30, "smoothness": smoothness})(points[:1], points)
    assert found == pytest.approx(2 * Kernel(30, nu=smoothness)(points[:1], points), abs=2e-7)
