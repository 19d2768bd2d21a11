"""What the estimate rests on: its range, and the words about it."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import COV, XY, hat, matern_matrix, quick, with_intercept
from sklearn.neighbors import KNeighborsRegressor

from spatialcp import Matern, compare, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
NEAREST = KNeighborsRegressor(1)


def words(results):
    return " ".join(str(results).split())


@pytest.mark.parametrize("noise", ["shared", "independent"])
def test_the_range_runs_from_nothing_redrawn_to_everything(plots, noise):
    res = pickle.loads(pickle.dumps(quick("y ~ a + b", plots, noise=noise)))
    smoother, total = (
        hat(with_intercept(plots[["a", "b"]])),
        matern_matrix(plots[XY], 1, 2, 1.5, 0.3),
    )
    train = np.mean((plots.y - smoother @ plots.y) ** 2)
    assert res.mse_range == pytest.approx((train, train + 2 * np.trace(smoother @ total) / 80))


def test_the_range_of_a_split_starts_at_its_error(plots):
    res = quick("y ~ a + b", plots, train=plots.east < 7)
    assert res.mse_range[0] == pytest.approx(res.cv.mse["split"])


def test_repeats_and_matrices_leave_no_range(plots):
    again = plots.y + np.random.default_rng(0).normal(size=80)
    for res in (
        quick("y ~ a", plots, cov=np.eye(80)),
        quick("y ~ a", plots, cov="reml", replicate=again),
    ):
        assert res.mse_range is None
        assert "if nothing is redrawn" not in words(res)


@pytest.mark.parametrize("coords", [XY, None])
def test_the_range_of_counts_reaches_the_error_if_their_excess_is_fresh(plots, coords):
    plots["n"] = np.random.default_rng(0).negative_binomial(2, 0.2, 80)
    res = gencp("n ~ b", plots, coords, NEAREST, family="poisson", cv=None)
    assert res.mse == pytest.approx(2 * plots.n.mean())
    assert res.mse_range == pytest.approx((0, 2 * plots.n.var()), rel=0.1)
    assert "nugget=" not in words(res)


def test_the_range_stands_beside_the_estimate_in_the_table_and_the_plot(plots):
    res = quick("y ~ b", plots, model=NEAREST)
    rows = [line.split(",")[:2] for line in res.summary().as_csv("errors").splitlines()[1:4]]
    assert [float(value) for _, value in rows] == pytest.approx([0.6, 0, 2.6])
    assert list(res.to_frame().index) == ["gencp", "training"]
    band = res.plot().axes[0].patches[0]
    assert (band.get_x(), band.get_width()) == pytest.approx((0, 2.6))
    plt.close("all")


def test_the_summary_says_when_the_assumption_decides(plots):
    flexible = words(quick("y ~ b", plots, model=NEAREST))
    for part in ("decides this estimate", "Revisit 40 sites", "nugget=", "predict_at="):
        assert part in flexible
    assert "decides" not in words(quick("y ~ b", plots, cov=Matern(0.1, 0.5, 1.5, 1)))
    assert "nugget=" not in words(quick("y ~ b", plots, model=NEAREST, nugget=0.2))


def test_a_comparison_says_where_the_best_model_changes(plots):
    models = {"line": ("y ~ a + b", "ols"), "nearest": ("y ~ b", NEAREST)}
    ranked = compare(None, plots, XY, models, cov=COV, cv=None)
    line, (_, high) = ranked.results["line"].mse, ranked.results["line"].mse_range
    # The nearest row's error is twice whatever is redrawn.
    share = (line - 0.6) / (2 - (high - line))
    assert ranked.best == "nearest"
    assert f"line takes over from the nugget and {share:.0%} of the field" in words(ranked)
    noisy = compare(None, plots, XY, models, cov=Matern(0, 1, 1, 2), cv=None)
    scale = noisy.results["line"].train_mse / (4 - 4 * 3 / 80)
    assert f"fresh noise it is nearest; line takes over from {scale:.2f} times" in words(noisy)
    settled = compare({"full": "y ~ a + b", "mean": "y ~ 1"}, plots, XY, cov=COV, cv=None)
    assert "full stays the best whatever" in words(settled)
