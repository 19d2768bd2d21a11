"""family="binomial"."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import XY, assert_covers, assert_unbiased, matern_matrix
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss
from sklearn.model_selection import KFold, PredefinedSplit, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from spatialcp import Matern, SpatialCpWarning, gencp

labelled = partial(gencp, coords=XY, family="binomial", cv=None, random_state=0)


def survey(seed, n=120, most_trials=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=XY).assign(a=rng.normal(size=n))
    field = np.linalg.cholesky(matern_matrix(data[XY], 1, 3, 1.5, 1e-9)) @ rng.normal(size=n)
    data = data.assign(
        chance=expit(data.a + field), n=rng.integers(min(2, most_trials), most_trials + 1, n)
    )
    return data.assign(y=rng.binomial(data.n, data.chance))


@pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
@pytest.mark.parametrize(("left", "most_trials"), [("y", 1), ("cbind(y, n - y)", 5)])
def test_the_estimate_is_the_brier_score_on_fresh_trials(left, most_trials):
    rows, tree = [], DecisionTreeClassifier(max_depth=4)
    for seed in range(40):
        data = survey(seed, most_trials=most_trials)
        options = {"trend": "linear", "smoothness": 1.5} if most_trials == 1 else {"coords": None}
        res = labelled(f"{left} ~ a + east + north", data, model=tree, n_draws=12, **options)
        chance, g = data.chance, res.fittedvalues
        truth = np.average(chance * (1 - g) ** 2 + (1 - chance) * g**2, weights=data.n)
        rows.append((res.mse, truth, res.train_mse, *res.mse_interval()))
    mse, truth, train, lower, upper = np.transpose(rows)
    assert_unbiased(mse, truth, train)
    assert_covers(mse, lower, upper, truth)


def test_every_spelling_of_the_labels_gives_one_result():
    data = survey(0)
    seen = data.y.map({0: "no", 1: "Yes"})
    data = data.assign(
        seen=seen,
        flag=data.y == 1,
        coded=data.y + 1,
        own=pd.Categorical(data.y.map({0: "z", 1: "b"}), ["z", "b"]),
    )
    events = {
        "y": "y = 1",
        "seen": "seen = 'Yes'",
        "flag": "flag = True",
        "coded": "coded = 2",
        "own": "own = 'b'",
    }
    events |= {"I(y > 0)": "I(y > 0) = True", "cbind(y, 1 - y)": "a success"}
    results = {
        left: labelled(f"{left} ~ a", data, cov=Matern(0.05, 3, 1.5, 0.18)) for left in events
    }
    for left, res in results.items():
        assert res.mse == pytest.approx(results["y"].mse)
        assert f"Event: {events[left]}" in (text := " ".join(str(res).split()))
        assert "The estimate is approximate: a row's chance is judged from its neighbours" in text


def test_classifiers_are_scored_by_their_probabilities():
    data, folds = survey(1), KFold(4)
    res = labelled("y ~ a", data, model=KNeighborsClassifier(), cv=folds)
    held_out = cross_val_predict(
        KNeighborsClassifier(), data[["a"]], data.y, cv=folds, method="predict_proba"
    )
    assert res.cv.mse.item() == pytest.approx(brier_score_loss(data.y, held_out[:, 1]))


@pytest.mark.parametrize("model", ["glm", sm.GLM, sm.Logit, LogisticRegression(C=1e9, tol=1e-10)])
def test_trials_are_their_rows_written_out(model):
    data = survey(2, most_trials=6)
    rows = data.loc[data.index.repeat(data.n)]
    y = (rows.groupby(level=0).cumcount() < rows.y).astype(int)
    direct = sm.Logit(y, sm.add_constant(rows.a)).fit(disp=0)
    res = labelled("cbind(y, n - y) ~ a", data, coords=None, model=model)
    assert res.params.tolist() == pytest.approx(direct.params.tolist(), rel=1e-4)
    assert res.bse.tolist() == pytest.approx(direct.bse.tolist(), rel=1e-3)
    assert res.train_mse == pytest.approx(brier_score_loss(y, direct.predict()))


@pytest.mark.parametrize("model", ["glm", "lasso", "tree", LogisticRegression()])
def test_a_fold_with_one_class_predicts_it(model):
    data = survey(3)
    tested = (data.y == 0) | (data.index < 20)
    res = labelled("y ~ a", data, model=model, cv=PredefinedSplit(tested - 1), n_draws=2)
    assert res.cv.mse.item() == pytest.approx(1 - data.y[tested].mean())


def test_the_map_of_presences():
    data = survey(4, 700)
    res = labelled(
        "y ~ a + east + north", data[:200], model="tree", predict_at=data[200:], n_draws=4
    )
    low, high = res.map_interval()
    assert low < brier_score_loss(data.y[200:], res.map.predicted) < high < 2.5 * low


def test_separation_is_reported():
    data = survey(5).assign(soil=lambda d: np.where((d.y == 0) & (d.east < 2), "peat", "clay"))
    with pytest.warns(SpatialCpWarning, match="glm is certain of .* separates"):
        labelled("y ~ a + soil", data)
    assert labelled("y ~ a + soil", data, model="ridge", n_draws=2).warnings == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "chance ~ a"}, r"chance is 0.\d+ in row 0.*cbind"),
        ({"formula": "kind ~ a"}, r"has 3: .*I\(kind == 'p'\)"),
        ({"formula": "cbind(y, 0 * y) ~ a"}, "has no trials in"),
        ({"formula": "cbind(y, y - 1) ~ a"}, "is -1 in row"),
        ({"model": SVC()}, "no predict_proba"),
        ({"formula": "y ~ offset(a)", "model": "tree"}, "cannot take"),
        ({"coords": None}, "needs the sites"),
        ({"family": "gaussian", "model": LogisticRegression()}, "family='binomial'"),
        ({"family": "gaussian", "formula": "cbind(y, 1 - y) ~ a"}, "family='binomial'"),
    ],
)
def test_refusals(options, message):
    data = survey(0).assign(kind=[*"pqr"] * 40)
    with pytest.raises((ValueError, TypeError), match=message):
        labelled(**{"formula": "y ~ a", "data": data} | options)
