"""Model selection and sensitivity."""

import numpy as np
import pytest
from reference import COV, XY, matern_matrix, quick
from sklearn.linear_model import Lasso
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import JointCovariance, Matern, ParametricForest, SpatialCpWarning, compare, gencp

OPTIONS = {"cov": COV, "cv": None, "random_state": 0}
RIVALS = {"ols": "ols", "nearest": KNeighborsRegressor(1)}


def test_each_result_is_the_single_calls_and_the_table_is_ranked(plots):
    models = {
        "ols": "ols",
        "tree": "tree",
        "bag": ParametricForest(10, 3),
        "knn": KNeighborsRegressor(),
    }
    ranked = compare("y ~ a + b", plots, XY, models, random_state=3)
    for name, model in models.items():
        single = gencp("y ~ a + b", plots, XY, model, random_state=3)
        expected = [single.mse, single.mse_se, single.mse - ranked.table.mse.min(), *single.cv.mse]
        assert ranked.table.drop(columns="diff_se").loc[name].tolist() == pytest.approx(expected)
    assert ranked.table.mse.is_monotonic_increasing
    assert ranked.best == ranked.table.index[0]


def test_formulas_are_judged_on_the_same_rows(plots):
    data = plots.assign(b=plots.b.mask(plots.index < 5))
    with pytest.warns(SpatialCpWarning, match="Dropped 5 of 80"):
        ranked = compare({"small": "y ~ a", "large": "y ~ a + b"}, data, XY, **OPTIONS)
    assert ranked.results["small"].mse == pytest.approx(quick("y ~ a", plots.iloc[5:]).mse)
    with pytest.raises(ValueError, match="different responses"):
        compare({"raw": "y ~ a", "logged": "log(y) ~ a"}, plots, XY)


def test_the_summary_says_when_leaders_are_tied(plots):
    twins = compare("y ~ a + b", plots, XY, {"one": Lasso(0.01), "two": Lasso(0.02)}, **OPTIONS)
    assert twins.table.diff_se.iloc[1] < twins.table.se.iloc[1] / 10
    assert "cannot be told apart" in " ".join(str(twins.summary()).split())
    clear = compare({"none": "y ~ 1", "both": "y ~ a + b"}, plots, XY, **OPTIONS)
    assert "both ranks first, by more than" in str(clear.summary())


@pytest.mark.parametrize("noise", ["shared", "independent"])
def test_sensitivity_is_the_estimate_under_that_noise(plots, noise):
    model = KNeighborsRegressor(3)
    grid = quick("y ~ a + b", plots, model=model, noise=noise).sensitivity([0.5, 2], [0, 0.3, 1])
    field = matern_matrix(plots[XY], 1, 2, 1.5, 0)
    for scale, fraction, mse, _ in grid.to_numpy():
        cov = JointCovariance(y=scale * (field + 0.3 * np.eye(80)), cross=scale * fraction * field)
        assert mse == pytest.approx(quick("y ~ a + b", plots, model=model, cov=cov).mse)


def test_sensitivity_from_draws_needs_no_refits(plots):
    calls = []

    def nearest(X, y, new):
        calls.append(1)
        return (y + np.roll(y, 1)) / 2

    res = quick("y ~ a", plots, model=nearest, n_draws=400, alpha=1e-4)
    penalty = np.trace((np.eye(80) + np.roll(np.eye(80), 1, 0)) @ COV.matrix(plots[XY])) / 80
    assert res.sensitivity(1, 1).mse.item() == pytest.approx(res.mse)
    assert res.sensitivity(1, 0).mse.item() - res.train_mse == pytest.approx(penalty, rel=0.1)
    assert len(calls) == 401
    assert res.mse_range[1] == res.sensitivity(1, 0).mse.item()


def test_rough_sensitivities_are_flagged(plots):
    options = OPTIONS | {"cov": Matern(30, 2, 1.5, 0.01), "n_draws": 12}
    ranked = compare("y ~ a + b", plots, XY, ["ols", "tree"], **options)
    tree = ranked.results["tree"]
    assert tree.sensitivity(1, [0, 1]).mc_se.gt(0).tolist() == [True, False]
    assert "to roughly" in " ".join(str(tree).split())
    with pytest.warns(SpatialCpWarning, match="estimates for tree have large Monte Carlo"):
        ranked.sensitivity()
    assert "shared_fraction" not in set(ranked.switch_points().parameter)


def test_the_best_model_changes_at_the_switch_point(plots):
    ranked = compare("y ~ a + b", plots, XY, RIVALS, **OPTIONS)
    switch = ranked.switch_points().set_index("parameter").loc["noise_scale"]
    assert (switch.before, switch.after) == ("nearest", "ols")
    scaled = OPTIONS | {"cov": Matern(1, 2, 1.5, 0.3 * switch.value)}
    assert compare("y ~ a + b", plots, XY, RIVALS, **scaled).table["diff"].max() < 1e-9
    around = ranked.sensitivity([0.99 * switch.value, 1.01 * switch.value], 1)
    assert around.best.tolist() == ["nearest", "ols"]


def test_a_matrix_has_no_shared_fraction(plots):
    res = quick("y ~ a", plots, cov=np.eye(80))
    assert res.sensitivity(2).mse.item() == pytest.approx(res.train_mse + 2 * res.optimism)
    with pytest.raises(ValueError, match="needs a Matérn"):
        res.sensitivity(shared_fraction=0.5)
