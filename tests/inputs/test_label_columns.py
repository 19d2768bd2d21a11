"""Several columns may name a survey, a site or a group together."""

import numpy as np
import pandas as pd
import pytest
from reference import COV, XY
from sklearn.model_selection import LeaveOneGroupOut

from spatialcp import SpatialCpWarning, gencp

OPTIONS = {"cov": COV, "cv": None, "random_state": 0}


@pytest.fixture
def visits(plots):
    """Run together, the labels of the first two surveys would be one."""
    rng = np.random.default_rng(0)
    sites = plots.head(30)[[*XY, "a", "y"]]
    sites = sites.assign(farm=np.arange(30) // 6, plot=list("abcdef") * 5)
    surveys = [
        sites.assign(year=year, visit=visit, y=sites.y + rng.normal(size=30))
        for year, visit in [(1, 11), (11, 1), (11, 11)]
    ]
    return pd.concat(surveys, ignore_index=True)


def test_a_survey_of_two_columns(visits):
    expected = gencp("y ~ a", visits, XY, survey=np.arange(90) // 30, **OPTIONS)
    for survey in (["year", "visit"], ("visit", "year"), visits[["year", "visit"]][::-1]):
        res = gencp("y ~ a", visits, XY, survey=survey, **OPTIONS)
        assert (res.mse, res.mse_se) == pytest.approx((expected.mse, expected.mse_se))
        assert "in 3 surveys" in str(res)


def test_a_site_of_two_columns_and_a_dot_that_leaves_them_out(visits):
    visits["east"] += np.random.default_rng(1).normal(0, 0.001, 90)
    res = gencp("y ~ .", visits, XY, survey=["year", "visit"], site=["farm", "plot"], **OPTIONS)
    assert "at 30 sites, in 3 surveys" in str(res)
    assert list(res.params.index) == ["Intercept", "a"]


def test_groups_of_two_columns(visits):
    options = OPTIONS | {"cv": LeaveOneGroupOut()}
    res = gencp("y ~ 1", visits, XY, groups=["year", "visit"], **options)
    means_of_others = [visits.y[np.arange(90) // 30 != k].mean() for k in range(3)]
    np.testing.assert_allclose(res.held_out.iloc[:, 0], np.repeat(means_of_others, 30))


def test_a_row_that_lacks_one_part_is_dropped(visits):
    visits["visit"] = visits.visit.mask(visits.index == 4)
    with pytest.warns(SpatialCpWarning, match=r"Dropped 1 of 90 rows .*\(survey=: 1\)"):
        gencp("y ~ a", visits, XY, survey=["year", "visit"], **OPTIONS)


@pytest.mark.parametrize(
    ("coords", "survey", "message"),
    [
        (XY, ["year", "vist"], "survey names 'vist'.*Did you mean 'visit'"),
        (XY, ["spring", "autumn"], "survey has 2 rows but data has 90"),
        ([*XY, "year"], ["year", "visit"], "one of those columns is in coords too"),
    ],
)
def test_lists_that_are_refused(visits, coords, survey, message):
    with pytest.raises(ValueError, match=message):
        gencp("y ~ a", visits, coords, survey=survey, **OPTIONS)
