"""Each warning fires where it should, and none on well-behaved data."""

import numpy as np
import pandas as pd
import pytest
from reference import XY, gaussian_survey, quick
from sklearn.tree import DecisionTreeRegressor

from spatialcp import Matern, SpatialCpWarning, gencp, simulate

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


@pytest.mark.parametrize("noise", ["shared", "independent"])
@pytest.mark.parametrize("sill", [0, 0.6])
def test_well_behaved_data_are_quiet(noise, sill):
    for seed in range(4):
        data = gaussian_survey(seed, 250, sill, 1, 1.5, 0.4)
        assert gencp("y ~ a + b", data, XY, noise=noise, random_state=seed).warnings == []


def test_a_long_range_under_independent_noise():
    data = gaussian_survey(0, 150, 4, 8, 2.5, 0.1)
    with pytest.warns(SpatialCpWarning, match="range .* too long .*replicate="):
        gencp("y ~ a", data, XY, noise="independent")
    assert gencp("y ~ a", data, XY).warnings == []


@pytest.mark.parametrize("range_", [0.3, 1.0])
def test_a_grid_too_coarse_for_the_nugget(range_):
    data = gaussian_survey(0, 100, 1, range_, 0.5, 0.2, simulate.grid(100))
    with pytest.warns(SpatialCpWarning, match="spacing cannot determine the nugget.*nugget="):
        gencp("y ~ a", data, XY)


def test_a_nugget_above_a_cv_error(plots):
    with pytest.warns(SpatialCpWarning, match=r"nugget \(3\) is above the kfold CV error"):
        quick("y ~ a + b", plots, cov=Matern(1, 2, 1.5, 3), cv="kfold")


@pytest.mark.parametrize("depth", [6, None])
def test_the_papers_recipe_on_a_model_that_interpolates(plots, depth):
    with pytest.warns(SpatialCpWarning, match="nearly interpolates.*cov='reml'"):
        quick("y ~ a + b", plots, model=DecisionTreeRegressor(max_depth=depth), cov="variogram")
    assert not any("interpolates" in w for w in quick("y ~ a + b", plots, cov="variogram").warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, rng: y > 1, "is binary"),
        (lambda y, rng: rng.poisson(np.exp(y / 2)), "looks like counts"),
        (lambda y, rng: np.exp(1.2 * y), "heavily skewed"),
    ],
)
def test_a_response_far_from_gaussian(change, message):
    data = gaussian_survey(0, 200, 0.5, 1, 1.5, 0.5)
    with pytest.warns(SpatialCpWarning, match=message):
        gencp("y ~ a", data.assign(y=change(data.y, np.random.default_rng(0))), XY, cv=None)


def test_copied_rows(plots):
    with pytest.warns(SpatialCpWarning, match="30 rows repeat another"):
        gencp("y ~ a", pd.concat([plots, plots.head(30)]), XY, cv=None)


def test_warnings_point_at_the_caller_and_are_repeated_in_the_summary(plots):
    with pytest.warns(SpatialCpWarning) as caught:
        res = gencp("y ~ a", plots.assign(a=plots.a.shift()), cov=np.eye(80))
    assert [warning.filename for warning in caught] == [__file__]
    assert "Dropped 1 of 80" in str(res.summary()).split("Warnings:")[1]
