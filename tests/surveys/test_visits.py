"""Repeat visits of counts and presences."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import XY, assert_covers, assert_unbiased
from sklearn.metrics import brier_score_loss
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeClassifier

from spatialcp import gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
NEAREST = KNeighborsRegressor(1)
QUICK = {"cv": None, "trend": "linear", "smoothness": 0.5, "n_draws": 4, "random_state": 0}


def sites(seed, n=80):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 10, (n, 3)), columns=[*XY, "a"])
    return data.assign(rate=rng.gamma(6, 1, n), chance=rng.beta(0.4, 0.4, n)), rng


def flocks(rate, rng):
    """Counts of three times Poisson's variance."""
    return rng.negative_binomial(rate / 2, 1 / 3)


def test_revisits_show_that_counts_are_redrawn_with_more_than_poisson_variance():
    rows = []
    for seed in range(40):
        data, rng = sites(seed)
        data["y"], again = (
            flocks(data.rate, rng),
            np.where(data.index < 40, flocks(data.rate, rng), np.nan),
        )
        res = gencp("y ~ a", data, XY, NEAREST, family="poisson", replicate=again, **QUICK)
        truth = np.mean((data.rate - data.y) ** 2 + 3 * data.rate)
        rows.append((res.mse, truth, 2 * data.y.mean()))
    assert_unbiased(*np.transpose(rows))


def test_revisits_show_that_presences_last():
    rows = []
    for seed in range(40):
        data, rng = sites(seed)
        data["y"], again = rng.binomial(1, data.chance, (2, 80))
        again = np.where(data.index < 50, again, np.nan)
        res = gencp("y ~ a", data, XY, NEAREST, family="binomial", replicate=again, **QUICK)
        truth = np.mean(np.where(data.y, 1 - data.chance, data.chance))
        rows.append((res.mse, truth, 2 * data.y.var()))
    assert_unbiased(*np.transpose(rows))


def test_revisits_may_all_find_a_common_species_as_all_may_miss_a_rare_one():
    data, _ = sites(0)
    data["y"], again = 1 * (data.index % 10 > 0), np.where(data.index < 20, 1, np.nan)
    options = {"family": "binomial", **QUICK}
    common = gencp("y ~ a", data, XY, NEAREST, replicate=again, **options)
    rare = gencp("y ~ a", data.assign(y=1 - data.y), XY, NEAREST, replicate=1 - again, **options)
    assert common.mse == pytest.approx(rare.mse, abs=rare.mse_se)


@pytest.mark.parametrize(
    ("left", "spelt"),
    [
        ("y", lambda k: k > 0),
        ("y", lambda k: np.where(k > 0, "Present", "absent")),
        ("y", lambda k: 1 + (k > 0)),
        ("I(y > 0)", lambda k: k),
    ],
)
def test_complete_repeats_of_any_labels_give_their_brier_score(left, spelt):
    data, rng = sites(0)
    first, again = rng.poisson(data.chance * 2, (2, 80))
    data = data.assign(y=spelt(first), again=spelt(again))
    res = gencp(f"{left} ~ a", data, XY, "tree", family="binomial", replicate="again", **QUICK)
    assert res.mse == pytest.approx(brier_score_loss(again > 0, res.fittedvalues))
    assert res.replicate_mse == pytest.approx(res.mse)


@pytest.mark.parametrize("left", ["cbind(s, n - s)", "cbind(s, f)"])
def test_repeats_of_trials_are_successes_out_of_as_many(left):
    data, rng = sites(1)
    data["n"] = rng.integers(1, 9, 80)
    data["s"], data["again"] = rng.binomial(data.n, data.chance, (2, 80))
    data, call = data.eval("f = n - s"), {"family": "binomial", "replicate": "again", **QUICK}
    res = gencp(f"{left} ~ a", data, XY, **call)
    squares = data.again * (1 - res.fittedvalues) ** 2 + (data.n - data.again) * res.fittedvalues**2
    assert res.mse == pytest.approx(squares.sum() / data.n.sum())
    with pytest.raises(ValueError, match=r"with replicate 'again'.* is -1 in row 0"):
        gencp(
            f"{left} ~ a",
            data.assign(again=data.again.mask(data.index == 0, data.n + 1)),
            XY,
            **call,
        )


def test_a_few_revisits_may_find_nothing_changed():
    data, rng = sites(2)
    data["y"] = rng.binomial(1, data.chance)
    again = data.y.where(data.index < 20)
    res = gencp("y ~ a", data, XY, NEAREST, family="binomial", replicate=again, **QUICK)
    low, high = res.mse_interval()
    # By the rule of three, no change in 20 leaves room for 3 in 20.
    assert 0 < low < res.mse < 3 / 20 < high


@pytest.mark.parametrize(
    ("family", "again", "message"),
    [("poisson", 0.5, "whole numbers.*with replicate"), ("binomial", 2, "0 or 1, or two labels")],
)
def test_repeats_must_be_of_the_family(family, again, message):
    data, rng = sites(3)
    data["y"], data["again"] = rng.binomial(1, data.chance, (2, 80)) * 1.0
    data.loc[5, "again"] = again
    with pytest.raises(ValueError, match=message):
        gencp("y ~ a", data, XY, family=family, replicate="again")


def visits(seed, count=3):
    data, rng = sites(seed, 50)
    return pd.concat([data.assign(visit=k) for k in range(count)], ignore_index=True), rng


def test_a_long_table_of_counts_with_effort():
    rows = []
    for seed in range(25):
        data, rng = visits(seed)
        data["effort"] = np.tile(rng.uniform(0.3, 3, 50), 3)
        means = data.rate * data.effort
        data["y"] = flocks(means, rng)
        formula = "y ~ a + offset(log(effort))"
        res = gencp(formula, data, XY, "tree", family="poisson", survey="visit", **QUICK)
        truth = np.mean((means - res.fittedvalues) ** 2 + 3 * means)
        rows.append(
            (
                res.mse - res.train_mse,
                truth - res.train_mse,
                0.0,
                truth,
                res.mse,
                *res.mse_interval(),
            )
        )
    optimism, true_optimism, nothing, truth, mse, lower, upper = np.transpose(rows)
    assert_unbiased(optimism, true_optimism, nothing)
    # They allow for surveys that differ in their noise, which these do not.
    assert_covers(mse, lower, upper, truth, slack=3)


@pytest.mark.parametrize("most_trials", [1, 4])
def test_a_long_table_of_presences(most_trials):
    rows = []
    for seed in range(25):
        data, rng = visits(seed)
        data["n"] = np.tile(rng.integers(1, most_trials + 1, 50), 3)
        data["s"] = rng.binomial(data.n, data.chance)
        call = {"family": "binomial", "survey": "visit", **QUICK}
        res = gencp("cbind(s, n - s) ~ a", data, XY, DecisionTreeClassifier(), **call)
        errors = (data.chance - res.fittedvalues) ** 2 + data.chance * (1 - data.chance)
        rows.append((res.mse, np.average(errors, weights=data.n), res.train_mse))
    assert_unbiased(*np.transpose(rows))


def test_a_long_table_of_counts_is_reported_mapped_and_stored():
    data, rng = visits(0)
    data["y"] = rng.poisson(data.rate)
    res = gencp("y ~ a", data, XY, family="poisson", survey="visit", predict_at=sites(9)[0])
    res = pickle.loads(pickle.dumps(res))
    assert "learnt from the surveys" in str(res)
    assert (res.mse_range, list(res.cv_scores().index)) == (None, ["survey", "kfold", "spatial"])
    assert res.map_interval()[0] < 12 < res.map_interval()[1]  # Poisson's 6, and the rates' 6
    for name in (name for name in dir(res) if name.startswith("plot")):
        assert getattr(res, name)().axes[0].has_data()
    plt.close("all")


def test_the_number_of_the_visit_is_no_repeat_of_small_counts():
    data, rng = visits(0)
    data["y"] = rng.poisson(data.chance)
    with pytest.raises(ValueError, match="name the column of days or campaigns as survey="):
        gencp("y ~ a", data, XY, family="poisson", replicate="visit")


def test_what_a_changing_feature_multiplies_is_not_noise():
    ratios = []
    for seed in range(6):
        data, rng = visits(seed)
        data["wind"] = rng.normal(size=len(data))
        data["y"] = rng.poisson(np.exp(1 + data.a / 10 + data.wind))
        res = gencp("y ~ a + wind", data, XY, family="poisson", survey="visit", **QUICK)
        alone = gencp("y ~ a + wind", data, XY, family="poisson", **QUICK)
        ratios.append(res.bse["wind"] / alone.bse["wind"])
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("left", "replicate", "message"),
    [
        ("cbind(n - f, f)", "again", "computes its successes"),
        ("cbind(s, f)", ["again", "missed"], "'missed' holds the failures"),
        ("cbind(pure, n - pure)", "again", "they act as one"),
    ],
)
def test_repeats_of_trials_that_would_be_misread(left, replicate, message):
    data, rng = sites(4)
    data["s"], data["again"] = rng.binomial(4, data.chance, (2, 80))
    data = data.assign(n=4, f=4 - data.s, missed=4 - data.again, pure=4 * (data.s > 2))
    with pytest.raises(ValueError, match=message):
        gencp(f"{left} ~ a", data, XY, family="binomial", replicate=replicate, **QUICK)


def test_two_visits_may_both_miss_a_rare_species():
    data = sites(5)[0].assign(y=np.arange(80) < 4, second=False, third=False)
    res = gencp("y ~ a", data, XY, family="binomial", replicate=["second", "third"], **QUICK)
    assert res.mse == pytest.approx(np.mean(res.fittedvalues**2))
