"""The figures beside the estimate, under weights, splits, trials and repeats."""

import io

import numpy as np
import pandas as pd
import pytest
from reference import COV, XY, quick
from scipy import stats
from sklearn.metrics import r2_score
from sklearn.model_selection import RepeatedKFold

from spatialcp import compare, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


def r_squared(res):
    table = pd.read_csv(io.StringIO(res.summary().as_csv("errors")), index_col=0)
    return table["R²"].rename(lambda label: label.split()[0])


def words(results):
    return " ".join(str(results).split())


def test_no_r_squared_depends_on_the_unit_of_the_weights(plots):
    plain, heavy = (
        r_squared(quick("y ~ a + b", plots, weights=weights, predict_at=plots, cv="kfold"))
        for weights in (None, np.full(80, 100))
    )
    assert "Map" in plain
    pd.testing.assert_series_equal(plain, heavy)


def test_each_r_squared_is_that_of_its_own_rows(plots):
    train = plots.east < 6
    plots["w"] = plots.k * np.where(train, 30, 1)
    plots["again"] = (plots.y + np.random.default_rng(0).normal(size=80)).mask(plots.b > 0.5)
    options = {"weights": "w", "train": train, "replicate": "again", "cv": "kfold"}
    res = gencp("y ~ a + offset(east)", plots, XY, **options)
    cases = {
        "Training": (plots.y, res.fittedvalues, train),
        "Split": (plots.y, res.fittedvalues, ~train),
        "Random": (plots.y, res.held_out["kfold"], train),
        "Repeat": (plots.again, res.fittedvalues, ~train & plots.again.notna()),
    }
    for label, (seen, predicted, rows) in cases.items():
        theirs = r2_score(seen[rows], predicted[rows], sample_weight=plots.w[rows])
        assert r_squared(res)[label] == pytest.approx(theirs), label


def test_the_r_squared_of_trials_counts_each_once(plots):
    plots["s"] = np.random.default_rng(0).binomial(plots.k**2, plots.a / 6)
    res = gencp("cbind(s, k**2 - s) ~ a", plots, XY, family="binomial", cv="kfold", n_draws=2)
    labels = np.concatenate([np.arange(k**2) < s for k, s in zip(plots.k, plots.s, strict=True)])
    theirs = r2_score(labels, res.held_out["kfold"].repeat(plots.k**2))
    assert r_squared(res)["Random"] == pytest.approx(theirs)


@pytest.mark.parametrize("argument", ["noise", "weights", "train", "nugget"])
def test_least_squares_has_as_many_df_as_coefficients(plots, argument):
    given = {"noise": "independent", "train": plots.east < 6}.get(argument, plots.a**3 / 100)
    assert "ols (effective df 3.0)" in words(quick("y ~ a + b", plots, **{argument: given}))
    tree = quick("y ~ a + b", plots, model="tree", n_draws=2, **{argument: given})
    assert "effective df" not in words(tree)


def test_repeating_the_folds_does_not_shrink_a_difference_or_its_error(plots):
    def table(repeats, seed):
        cv = {"folds": RepeatedKFold(n_repeats=repeats, random_state=seed)}
        formulas = {"one": "y ~ a", "two": "y ~ a + b"}
        return compare(formulas, plots, XY, cov=COV, cv=cv, rank_by="folds").table

    singles = np.array([table(1, seed).diff_se["one"] ** 2 for seed in range(12)])
    allowed = 3.5 * singles.std() * np.sqrt(1 / 12 + 1 / 20)
    assert allowed < 0.9 * singles.mean()
    assert table(20, 99).diff_se["one"] ** 2 == pytest.approx(singles.mean(), abs=allowed)


def test_a_verdict_from_five_folds_allows_for_their_being_few(plots):
    ranked = compare({"one": "y ~ a", "two": "y ~ a + b"}, plots, XY, cov=COV, rank_by="kfold")
    assert f"{stats.t.ppf(0.975, 4):.2f} standard errors" in words(ranked)


@pytest.mark.parametrize("rank_by", ["gencp", "map"])
def test_a_comparison_says_when_the_sites_are_decided_and_the_maps_tie(plots, rank_by):
    """Kriging follows the field at the sites, and knows nothing of it far away."""
    far = plots.assign(east=plots.east + 30)
    options = {"cov": COV, "trend": "linear", "cv": None, "random_state": 0}
    ranked = compare(
        "y ~ a + b", plots, XY, ["gls", "kriging"], predict_at=far, rank_by=rank_by, **options
    )
    assert "For these sites, kriging ranks first, by more than" in words(ranked)
    assert f"For the map, {ranked.table['map'].idxmin()} ranks first but cannot" in words(ranked)
