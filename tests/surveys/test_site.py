"""Sites whose positions wobble between visits."""

import numpy as np
import pandas as pd
import pytest
from reference import XY, gaussian_survey

from spatialcp import SpatialCpWarning, compare, fit_matern, gencp, tune

QUICK = {"survey": "day", "smoothness": 0.5, "random_state": 0}


@pytest.fixture
def exact():
    sites, rng = gaussian_survey(0, 40, 1, 2, 1.5, 0), np.random.default_rng(1)
    sites["plot"] = [f"P{k}" for k in range(40)]
    days = [sites.assign(day=k, y=sites.y + rng.normal(0, 0.5, 40)) for k in range(2)]
    return pd.concat(days, ignore_index=True)


def wobbled(data, size=0.01):
    steps = np.random.default_rng(2).normal(0, size, (40, 2))
    data = data.copy()
    data[XY] += np.vstack([steps, -steps])
    return data


def test_named_sites_give_what_exact_positions_would(exact):
    data = wobbled(exact)
    before = data.copy()
    named = compare("y ~ . - b", data, XY, ["ols", "kriging"], site="plot", **QUICK)
    wanted = compare("y ~ a", exact, XY, ["ols", "kriging"], **QUICK)
    pd.testing.assert_frame_equal(named.table, wanted.table, rtol=1e-4)
    pd.testing.assert_frame_equal(data, before)
    assert fit_matern("y ~ a", data, XY, site="plot", **QUICK) == named.cov
    tuned = tune("y ~ a", data, XY, "tree", {"max_depth": [1, 2]}, site="plot", **QUICK)
    assert "80, at 40 sites, in 2 surveys" in str(tuned)


def test_a_site_on_the_date_line_stays_there(exact):
    exact = exact.eval("east = east - east[0]")
    first, second = (
        gencp(
            "y ~ a",
            d.assign(lon=d.east % 360 - 180, lat=d.north),
            ["lon", "lat"],
            site="plot",
            **QUICK,
        )
        for d in (exact, wobbled(exact))
    )
    assert second.mse == pytest.approx(first.mse, rel=1e-4)


def test_a_table_that_needs_site_is_told_so(exact):
    data = exact.where(exact.index.to_series() < 60, wobbled(exact), axis=0)
    with pytest.warns(SpatialCpWarning, match=r"20 rows of one survey lie about.*site="):
        gencp("y ~ a", data, XY, **QUICK)
    # New sites, placed at random, are not revisits.
    data.loc[60:, XY] = np.random.default_rng(3).uniform(0, 10, (20, 2))
    assert not gencp("y ~ a", data, XY, **QUICK).warnings


def test_labels_that_join_distant_rows(exact):
    with pytest.raises(ValueError, match=r"site='plot' gives.*different label for every site"):
        gencp("y ~ a", exact.assign(plot=exact.index % 10), XY, site="plot", **QUICK)
    exact.loc[0, "east"] += 5
    with pytest.warns(SpatialCpWarning, match=r"gives 1 site \('P0'\) rows that lie further"):
        gencp("y ~ a", exact, XY, site="plot", **QUICK)


def test_bad_sites(exact):
    with pytest.raises(ValueError, match=r"site names 'plto'.*Did you mean 'plot'"):
        gencp("y ~ a", exact, XY, site="plto")
    with pytest.raises(ValueError, match="site='plot' names the sites, but coords=None"):
        gencp("y ~ a", exact, site="plot")
    exact.loc[3, "plot"] = " "
    with pytest.warns(SpatialCpWarning, match=r"Dropped 1 of 80.*site=: 1"):
        gencp("y ~ a", exact, XY, site="plot", **QUICK)
