"""A comparison gives no verdict that rests on a nugget which has collapsed."""

import pickle

import numpy as np
import pandas as pd
import pytest

from spatialcp import Matern, compare

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
FORMULA = "log(copper) ~ 1"
OPTIONS = {"cv": None, "n_draws": 2, "trend": "linear", "random_state": 0}
CLAIMS = ("ranks first", "stays the best", "best model for these sites")


def words(results):
    return " ".join(str(results).split())


def ranking(data, **options):
    return compare(FORMULA, data, ["x", "y"], ["ols", "kriging"], **OPTIONS | options)


@pytest.fixture
def copied(meuse):
    return pd.concat([meuse, meuse.sample(3, random_state=1)], ignore_index=True)


def test_three_copies_leave_no_verdict_until_they_are_removed(copied):
    ranked = ranking(copied)
    text = words(pickle.loads(pickle.dumps(ranked)))
    assert ranked.cov.nugget < 1e-6
    assert "no verdict for these sites: 3 duplicated rows" in text
    assert "Remove the copies" in text
    assert not any(claim in text for claim in CLAIMS)
    assert "kriging ranks first, by more than" in words(ranking(copied.drop_duplicates()))
    assert "kriging ranks first" in words(ranking(copied, nugget=0.05))


def test_copies_that_leave_the_nugget_just_above_zero(meuse):
    measured_again = meuse.tail(1).assign(copper=meuse.copper.iloc[-1] + 3)
    ranked = ranking(pd.concat([meuse, meuse.head(20), measured_again]))
    assert ranked.cov.nugget > 1e-5
    assert "no verdict for these sites: 20 duplicated rows" in words(ranked)
    assert any("drives the nugget towards zero" in warning for warning in ranked.warnings)


def test_copies_whose_coordinates_were_rounded(copied):
    moved = copied.assign(x=copied.x + np.where(copied.index < 155, 0, 0.01))
    text = words(ranking(moved))
    assert "no verdict for these sites: the fitted nugget is zero" in text
    assert not any(claim in text for claim in CLAIMS)


def test_verdicts_by_cv_and_for_the_map_remain(copied):
    text = words(ranking(copied, cv=3, rank_by="kfold", predict_at=copied[::5]))
    assert "By kfold CV, kriging ranks first" in text
    assert "For the map, kriging ranks first" in text
    assert "no verdict for these sites" in text
    assert "For these sites" not in text


def test_a_lead_that_no_nugget_could_undo_keeps_its_verdict(copied):
    formulas = {"mean": FORMULA, "river": "log(copper) ~ sqrt(dist)"}
    ranked = compare(formulas, copied, ["x", "y"], **OPTIONS)
    assert ranked.cov.nugget < 1e-6
    assert "river ranks first" in words(ranked)


@pytest.mark.parametrize("options", [{"noise": "independent"}, {"cov": Matern(0.3, 300, 0.5, 0)}])
def test_a_ranking_that_uses_no_fitted_nugget_keeps_its_verdict(meuse, copied, options):
    data = meuse if "cov" in options else copied
    assert "ranks first" in words(ranking(data, **options))


def test_field_duplicates_that_sometimes_agree_are_not_copies(meuse):
    again = meuse.head(12).assign(copper=meuse.copper.head(12) + np.tile([0, 1, -1, 2], 3))
    assert "kriging ranks first" in words(ranking(pd.concat([meuse, again])))
