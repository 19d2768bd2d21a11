"""Learning the fresh noise from repeat surveys."""

import numpy as np
import pandas as pd
import pytest
from reference import XY, assert_covers, assert_unbiased, gaussian_survey, matern_matrix
from scipy import optimize
from scipy.spatial.distance import pdist
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import SpatialCpWarning, compare, datasets, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


def revisited(seed, n=120, share=0.5, repeats=1):
    """A lasting field of variance 4, and fresh noise of variance 1 in each survey."""
    data = gaussian_survey(seed, n, 4, 3, 1.5, 0).rename(columns={"y": "signal"})
    rng = np.random.default_rng([seed, 1])
    root = np.linalg.cholesky(matern_matrix(data[XY], 0.6, 1, 0.5, 0.4))
    data["y"] = data.signal + root @ rng.normal(size=n)
    for k in range(repeats):
        data[f"again{k}"] = (data.signal + root @ rng.normal(size=n)).where(rng.random(n) < share)
    return data


def test_a_partial_repeat_survey_gives_the_true_error():
    rows = []
    for seed in range(30):
        data = revisited(seed)
        res = gencp("y ~ a", data, XY, KNeighborsRegressor(1), replicate="again0", cv=None)
        rows.append((res.mse, np.mean((data.signal - res.fittedvalues) ** 2) + 1, res.train_mse))
    assert_unbiased(*np.transpose(rows))


def test_overlapping_repeats_are_pooled_by_their_exact_likelihood():
    data = revisited(0, n=60, share=0.7, repeats=2)
    gaps = data[["again0", "again1"]].sub(data.y, axis=0).stack().dropna()
    rows, surveys = (gaps.index.get_level_values(k).to_numpy() for k in (0, 1))

    def deviance(logs):
        sill, range_, nugget = np.exp(logs)
        fresh = matern_matrix(data[XY], sill, range_, 0.5, nugget)[np.ix_(rows, rows)]
        V = fresh * (1 + (surveys[:, None] == surveys))
        return np.linalg.slogdet(V)[1] + gaps.to_numpy() @ np.linalg.solve(V, gaps)

    cov = gencp(
        "y ~ a", data, XY, "tree", replicate=["again0", "again1"], smoothness=0.5, cv=None
    ).cov
    best = optimize.minimize(deviance, np.zeros(3))
    assert deviance(np.log([cov.sill + 1e-9, cov.range, cov.nugget + 1e-9])) < best.fun + 0.2


def test_the_response_transform_applies_and_the_fit_is_scored_directly():
    data = revisited(1)
    plain = gencp("y ~ a", data, XY, replicate="again0", cv=None)
    raised = data.assign(y=np.exp(data.y), again0=np.exp(data.again0))
    logged = gencp("log(y) ~ . - b - signal", raised, XY, replicate="again0", cv=None)
    assert (logged.mse, logged.nobs) == pytest.approx((plain.mse, 120))
    assert logged.replicate_mse == pytest.approx(((data.again0 - plain.fittedvalues) ** 2).mean())
    assert "Repeat survey" in str(logged.summary())


def test_replicates_work_with_the_approximation():
    data, options = revisited(2, n=300, repeats=2), {"replicate": ["again0", "again1"], "cv": None}
    dense, sparse = (
        gencp("y ~ a", data, XY, KNeighborsRegressor(1), approximation=form, **options)
        for form in ("dense", "vecchia")
    )
    assert sparse.mse == pytest.approx(dense.mse, rel=0.05)


def test_nasa_julys():
    nasa = datasets.load_nasa()
    years = nasa.filter(like="temp").pipe(lambda t: t - t.mean()).to_numpy()
    estimates, truths = [], []
    for year in range(6):
        repeat = np.where(np.random.default_rng(year).random(576) < 0.4, years[:, year - 1], np.nan)
        data = nasa.assign(y=years[:, year], repeat=repeat)
        res = gencp(
            "y ~ lon + lat",
            data,
            ["lon", "lat"],
            KNeighborsRegressor(1),
            replicate="repeat",
            cv=None,
        )
        estimates.append(res.mse)
        truths.append(np.mean((np.delete(years, [year, year - 1], 1).T - years[:, year]) ** 2))
    assert np.mean(estimates) == pytest.approx(np.mean(truths), rel=0.25)


def test_bad_replicates():
    data = revisited(0, n=40)
    with pytest.raises(ValueError, match="equals the response"):
        gencp("y ~ a", data.assign(copy=data.y), XY, replicate="copy")
    with pytest.raises(ValueError, match="replicate has 3 repeat"):
        gencp("y ~ a", data.assign(few=data.a.head(3)), XY, replicate="few")
    with pytest.raises(ValueError, match="cov= is given too"):
        gencp("y ~ a", data, XY, replicate="again0", cov=np.eye(40))
    with pytest.warns(SpatialCpWarning, match="noise='shared' is ignored"):
        gencp("y ~ a", data, XY, replicate="again0", noise="shared")
    with pytest.raises(ValueError, match="uses several"):
        gencp("b * y ~ a", data, XY, replicate="again0")
    with pytest.raises(ValueError, match="cannot be reapplied to replicate"):
        gencp("y - y.mean() ~ a", data, XY, replicate="again0")
    with pytest.warns(SpatialCpWarning, match="'again0' has the value -999"):
        gencp("y ~ a", data.fillna(-999), XY, replicate="again0")


def test_complete_repeats_give_the_score_on_them():
    data = revisited(3, n=60, share=1, repeats=3)
    res = gencp("y ~ a", data, XY, "tree", replicate=["again0", "again1", "again2"], cv=None)
    errors = data.filter(like="again").sub(res.fittedvalues, axis=0)
    assert res.mse == pytest.approx((errors**2).to_numpy().mean())
    assert "Two surveys cannot show" not in " ".join(str(res).split())


def test_partial_repeats_beat_scoring_on_them_and_their_intervals_cover():
    rows = []
    for seed in range(40):
        data = revisited(seed, n=80, share=0.3)
        res = gencp("y ~ a", data, XY, replicate="again0", cv=None, trend="linear", smoothness=0.5)
        truth = np.mean((data.signal - res.fittedvalues) ** 2) + 1
        rows.append(
            (res.mse - truth, res.replicate_mse - truth, *(np.array(res.mse_interval()) - truth))
        )
    ours, scoring, lower, upper = np.transpose(rows)
    gains = scoring**2 - ours**2
    assert gains.mean() > gains.std() / np.sqrt(40)
    # They allow for surveys that differ in their noise, which these do not.
    assert_covers(ours, lower, upper, np.zeros(40), slack=2)
    assert "Two surveys cannot show" in " ".join(str(res).split())


@pytest.mark.parametrize("form", ["dense", "vecchia"])
def test_the_order_of_columns_and_rows_does_not_matter(form):
    data, names = revisited(4, n=50, share=0.6, repeats=4), [f"again{k}" for k in range(4)]
    options = {"approximation": form, "random_state": 0, "cv": None, "n_draws": 4}
    first, second = (
        compare("y ~ a + b", rows, XY, ["ols", "tree", "lasso"], replicate=columns, **options)
        for rows, columns in [(data, names), (data.sample(frac=1, random_state=0), names[::-1])]
    )
    pd.testing.assert_frame_equal(first.table, second.table, rtol=1e-5)
    assert first.cov.range == pytest.approx(second.cov.range, rel=1e-5)


@pytest.mark.parametrize(
    "column",
    [
        lambda d: 170_000_000 + d.index // 4,
        lambda d: d.index // 4,
        lambda d: d.index % 4 + 1,
        lambda d: 2019.5 + d.index % 4 / 365,
        lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.index % 4, "D"),
        lambda d: "S" + (d.index // 4).astype(str),
    ],
)
@pytest.mark.parametrize("whole", [False, True])
def test_a_label_is_no_repeat(column, whole):
    data = revisited(0, n=30).loc[np.arange(120) // 4].reset_index(drop=True)
    data["y"] = 20 + 5 * (data.y + np.random.default_rng(0).normal(size=120))
    data["y"] = data.y.round() if whole else data.y
    with pytest.raises(ValueError, match=r"'label' cannot be the response measured again.*survey="):
        gencp("y ~ a", data.assign(label=column(data)), XY, replicate="label")


@pytest.mark.parametrize(
    "change", [np.round, lambda v: v + 12, lambda v: v.sample(frac=1, random_state=0).to_numpy()]
)
def test_a_rounded_shifted_or_unrelated_repeat_is_still_one(change):
    data = revisited(0, n=60, share=1)
    assert gencp(
        "y ~ a", data.assign(again0=change(data.again0)), XY, replicate="again0", cv=None
    ).mse


def test_the_variogram_pools_every_contrast():
    data, names = revisited(5, n=60, share=1, repeats=5), [f"again{k}" for k in range(5)]
    table = gencp("y ~ a", data, XY, replicate=names, cv=None).variogram([0, 2, 100])
    surveys = data[["y", *names]].to_numpy()
    deviations = surveys - surveys.mean(axis=1, keepdims=True)
    near = pdist(data[XY]) <= 2
    assert table.pairs.tolist() == [5 * near.sum(), 5 * (~near).sum()]
    assert table.semivariance[0] == pytest.approx(
        pdist(deviations, "sqeuclidean")[near].mean() / 10
    )
    assert table.semivariance.between(table.lower, table.upper).all()


def test_a_few_revisits_of_a_patchy_response_may_all_find_nothing():
    data = revisited(5).eval("y = (y > 2) * y")
    res = gencp("y ~ a", data, XY, replicate=np.where(data.index < 15, 0.0, np.nan), cv=None)
    assert res.replicate_mse == pytest.approx(np.mean(res.fittedvalues[:15] ** 2))


def test_a_few_revisits_are_steadied_but_precise_duplicates_are_believed():
    data, rng = revisited(6), np.random.default_rng(0)
    steps = np.where(data.index < 20, rng.choice([-1, 1], 120), np.nan)
    found = {
        size: gencp(
            "y ~ a", data, XY, KNeighborsRegressor(1), replicate=data.y + size * steps, cv=None
        ).mse
        / size**2
        for size in (1e-6, 0.3, 5)
    }
    # Scoring on the revisits gives exactly 1 in each case.
    assert 0.7 < found[5] < 0.95 < 1.05 < found[0.3] < found[1e-6] < 1.5
