"""Held-out predictions, and every figure that comes from them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import XY, gaussian_survey, hat, quick, with_intercept
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import KFold, RepeatedKFold, ShuffleSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import Matern, compare, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
FOLDS = {"folds": KFold(4, shuffle=True, random_state=1)}


def predicted(model, data, response, **options):
    return cross_val_predict(model, data[["a", "b"]], response, cv=FOLDS["folds"], **options)


@pytest.mark.parametrize("weights", [None, "k"])
def test_measurements_are_scored_as_scikit_learn_does(plots, weights):
    plots = plots.set_axis(plots.index[::-1] + 100)
    res = quick("y ~ a + b + offset(east)", plots, cv=FOLDS, weights=weights)
    theirs = predicted(LinearRegression(), plots, plots.y - plots.east) + plots.east
    pd.testing.assert_series_equal(res.held_out["folds"], theirs, check_names=False)
    w = plots[weights] if weights else np.ones(80)
    assert res.cv_scores().loc["folds"].to_dict() == pytest.approx(
        {
            "mse": metrics.mean_squared_error(plots.y, theirs, sample_weight=w) * w.mean(),
            "mae": metrics.mean_absolute_error(plots.y, theirs, sample_weight=w),
            "bias": np.average(theirs - plots.y, weights=w),
        }
    )


def test_counts_get_a_deviance(plots):
    plots["n"] = np.random.default_rng(0).poisson(plots.a / 2)
    res = gencp("n ~ a + b", plots, model=PoissonRegressor(), family="poisson", cv=FOLDS)
    theirs = metrics.mean_poisson_deviance(plots.n, predicted(PoissonRegressor(), plots, plots.n))
    assert list(res.cv_scores()) == ["mse", "mae", "bias", "deviance"]
    assert res.cv_scores().deviance["folds"] == pytest.approx(theirs)


@pytest.mark.parametrize("most_trials", [1, 6])
def test_presences_count_each_trial_once(plots, most_trials):
    rng = np.random.default_rng(0)
    plots["n"] = rng.integers(1, most_trials + 1, 80)
    plots["s"] = rng.binomial(plots.n, plots.a / 6)
    options = {"family": "binomial", "cv": FOLDS, "n_draws": 2}
    res = gencp("cbind(s, n - s) ~ a + b", plots, XY, LogisticRegression(), **options)
    if most_trials == 1:
        theirs = predicted(LogisticRegression(), plots, plots.s, method="predict_proba")[:, 1]
        np.testing.assert_allclose(res.held_out["folds"], theirs)
    labels = np.concatenate([np.arange(n) < s for n, s in zip(plots.n, plots.s, strict=True)])
    chances = res.held_out["folds"].to_numpy().repeat(plots.n)
    tests = [test for _, test in FOLDS["folds"].split(plots)]
    in_folds = [np.isin(np.arange(80), test).repeat(plots.n) for test in tests]
    aucs = [metrics.roc_auc_score(labels[rows], chances[rows]) for rows in in_folds]
    pairs = [labels[rows].sum() * (~labels[rows]).sum() for rows in in_folds]
    assert res.cv_scores().loc["folds"].to_dict() == pytest.approx(
        {
            "mse": metrics.brier_score_loss(labels, chances),
            "mae": metrics.mean_absolute_error(labels, chances),
            "bias": np.mean(chances - labels),
            "log_loss": metrics.log_loss(labels, chances),
            "auc": np.average(aucs, weights=pairs),
        }
    )


def test_repeated_folds_give_their_mean_and_untested_rows_none(plots):
    splitter, X = ShuffleSplit(3, test_size=0.3, random_state=0), plots[["a"]]
    theirs = pd.DataFrame(index=plots.index)
    for k, (train, test) in enumerate(splitter.split(X)):
        fit = LinearRegression().fit(X.iloc[train], plots.y[train])
        theirs.loc[test, k] = fit.predict(X.iloc[test])
    res = pickle.loads(pickle.dumps(quick("y ~ a", plots, cv={"some": splitter})))
    np.testing.assert_allclose(res.held_out["some"], theirs.mean(axis=1))
    mae = np.nanmean(theirs.sub(plots.y, axis=0).abs())
    assert res.cv_scores().mae["some"] == pytest.approx(mae)


def test_the_tables_have_the_schemes_of_cv(plots):
    mapped = quick("y ~ a", plots, predict_at=plots, trend="linear")
    assert (mapped.held_out.shape, mapped.cv_scores().shape) == ((80, 0), (0, 3))
    split = quick("y ~ a", plots, train=plots.a < 4, cv="kfold")
    assert list(split.held_out) == list(split.cv_scores().index) == ["kfold", "split"]
    assert split.held_out["split"].notna().equals(plots.a >= 4)


@pytest.mark.parametrize("rank_by", ["kfold", "spatial", "repeated", "split", "survey"])
def test_diff_se_is_the_spread_of_the_difference_between_surveys(rank_by):
    """The simulations for "gencp" and "map" are beside their estimators' other tests."""
    data, rng = gaussian_survey(0, 80, 1, 2, 1.5, 0.3), np.random.default_rng(1)
    options = {
        "repeated": {"cv": {"repeated": RepeatedKFold(n_repeats=6, random_state=0)}},
        "split": {"cv": None, "train": data.index % 2 == 0},
        "survey": {"cv": "survey", "survey": data.index // 10},
    }.get(rank_by, {"cv": rank_by})
    if rank_by == "survey":
        data[XY] = data[XY].to_numpy()[data.index % 10]
    models, found = {"mean": ("y ~ 1", "ols"), "line": ("y ~ a", "ols")}, []
    for _ in range(50):
        data["y"] = 4 * data.a + rng.normal(size=80)
        call = {"cov": Matern(0, 1, 1, 1), "rank_by": rank_by, "random_state": 0} | options
        table = compare(None, data, XY, models, **call).table
        found.append((table[rank_by]["mean"] - table[rank_by]["line"], table.diff_se.max()))
        data["a"] = rng.uniform(size=80)
    differences, claimed = np.transpose(found)
    ratio = np.sqrt(np.mean(claimed**2)) / differences.std(ddof=1)
    assert abs(np.log(ratio)) < 3.5 / np.sqrt(2 * 49)


def test_a_difference_has_the_loss_of_the_scores(plots):
    """Against a model that makes no error, it is the other's own score."""
    weights = np.eye(80) + hat(with_intercept(plots.b))
    models = {"exact": ("y ~ copy", KNeighborsRegressor(1)), "line": ("y ~ a", "ols")}
    data = plots.assign(y=plots.k * 1.0, copy=plots.k)
    ranked = compare(None, data, XY, models, cov=np.eye(80), weights=weights, rank_by="kfold")
    assert ranked.table.diff_se["line"] == pytest.approx(ranked.results["line"].cv.se["kfold"])
