"""Tuning, and the ways to name what is compared."""

import matplotlib.pyplot as plt
import pytest
from reference import COV, XY, quick
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import compare, tune

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
QUICK = {"cov": COV, "cv": None, "random_state": 0}


def test_each_setting_is_the_single_call(plots):
    model, grid = KNeighborsRegressor(), {"n_neighbors": [20, 2, 6], "p": [1, 2]}
    ranked = tune("y ~ a + b", plots, XY, model, grid, **QUICK)
    errors = {
        (k, p): quick("y ~ a + b", plots, model=KNeighborsRegressor(k, p=p)).mse
        for k in (2, 6, 20)
        for p in (1, 2)
    }
    assert ranked.table.mse.tolist() == pytest.approx(sorted(errors.values()))
    assert tuple(ranked.best_params.values()) == min(errors, key=errors.get)
    assert model.n_neighbors == 5
    ax = ranked.plot().axes[0]
    lines = {tuple(c.lines[0].get_ydata().astype(float).round(9)) for c in ax.containers}
    assert lines == {tuple(round(errors[k, p], 9) for k in (2, 6, 20)) for p in (1, 2)}
    assert ax.get_xlabel() == "n_neighbors"
    plt.close("all")


def test_a_named_model_takes_its_regressors_parameters(plots):
    ranked = tune("y ~ a + b", plots, XY, "tree", {"max_depth": [1, None]}, n_draws=3, **QUICK)
    assert (
        ranked.results["max_depth=None"].mse
        == quick("y ~ a + b", plots, model="tree", n_draws=3).mse
    )
    assert [tick.get_text() for tick in ranked.plot().axes[0].get_xticklabels()] == ["1", "None"]
    plt.close("all")


@pytest.mark.parametrize(
    ("model", "grid", "message"),
    [
        (
            "forest",
            {"max_dept": [1]},
            "'max_dept', which is no parameter.*Did you mean 'max_depth'",
        ),
        ("ols", {"alpha": [1]}, "has no parameters to set"),
        (Ridge(), {"alpha": 1}, "not a parameter grid"),
        (Ridge(), {"alpha": [1, 1]}, "a setting twice"),
    ],
)
def test_bad_grids(plots, model, grid, message):
    with pytest.raises(ValueError, match=message):
        tune("y ~ a", plots, XY, model, grid)


def test_models_of_one_class_and_pairs(plots):
    ranked = compare("y ~ a", plots, XY, [Ridge(1), Ridge(50), ("y ~ b", "ols")], **QUICK)
    assert list(ranked.results) == ["Ridge(alpha=1)", "Ridge(alpha=50)", "y ~ b: ols"]
    assert ranked.results["y ~ b: ols"].mse == quick("y ~ b", plots).mse
    assert ranked.best_params is None
    assert compare(None, plots, XY, {"b": ("y ~ b", "ols")}, **QUICK).best == "b"
