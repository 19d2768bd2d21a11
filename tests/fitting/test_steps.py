"""Steps in the trend, against planted truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import XY, gaussian_survey, hat, matern_matrix, with_intercept

from spatialcp import fit_matern, gencp
from spatialcp._covariance.dense import WhiteSolver
from spatialcp._covariance.layout import Layout, layout_of
from spatialcp._covariance.matern import record_of
from spatialcp._fitting.box_judge import BoxJudge
from spatialcp._fitting.boxes import Side
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.problem import Options
from spatialcp._fitting.reml import fit_reml
from spatialcp._fitting.sample import survey_sample

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
FORMULA = "y ~ a + b + c"


def stepped(seed, n=300):
    """In the xor, neither feature does anything alone."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(n, 5)), columns=[*XY, "a", "b", "c"])
    data["mean"] = 3.0 * ((data.a > 0.5) ^ (data.b > 0.5)) * (data.c > 0.2)
    data["noise"] = rng.normal(0, 0.3, n)
    return data.eval("y = mean + noise")


def boxes_of(matern):
    return [box for term in record_of(matern).optimum.terms for box in term.boxes]


@pytest.fixture(scope="module")
def gam():
    return gencp(FORMULA, stepped(0), XY, "gam", cv=None, n_draws=2, random_state=0)


def test_steps_are_not_counted_as_noise(gam):
    assert gam.cov.nugget + gam.cov.sill == pytest.approx(stepped(0).noise.var(), rel=0.1)


def test_steps_reach_new_rows_and_are_stored(gam):
    new = stepped(1, 2_000)
    predicted = gam.predict(new)
    # A threshold is known only to the gap between two rows, so a few new ones fall wrongly.
    assert np.mean(np.abs(predicted - new["mean"]) < 0.2) > 0.97
    assert pickle.loads(pickle.dumps(gam)).predict(new).equals(predicted)


def test_steps_ignore_row_order_and_units(gam):
    def converted(data):
        return data.assign(a=1e4 * data.a + 7, b=-data.b / 50)

    shuffled = converted(stepped(0)).sample(frac=1, random_state=0)
    other = gencp(FORMULA, shuffled, XY, "gam", cv=None, n_draws=2, random_state=0)
    new = stepped(1)
    assert boxes_of(other.cov)
    np.testing.assert_allclose(other.predict(converted(new)), gam.predict(new), atol=1e-6)


def test_a_step_within_a_level_is_found_beside_a_curve_and_a_field():
    data = gaussian_survey(0, 350, sill=0.3, range_=3, smoothness=1.5, nugget=0.05)
    data["soil"] = np.random.default_rng(1).choice(["clay", "loam", "sand"], len(data))
    data["y"] += np.sin(6 * data.a) + 3 * (data.soil == "loam") * (data.b > 0.6)
    matern = fit_matern("y ~ a + b + soil", data, XY)
    assert [len(box) for box in boxes_of(matern)] == [2]
    assert matern.nugget == pytest.approx(0.05, rel=0.3)


def test_a_fold_seeks_its_own_steps():
    def fitted(data, guide=None):
        layout = Layout(data[XY].to_numpy(), np.ones(len(data)))
        design = with_intercept(data[["a", "b", "c"]])
        sample = survey_sample(layout, data.y.to_numpy(), design, {})
        return fit_reml(sample, Options(trend="auto", dense=False), guide)

    data = stepped(2)
    data["y"] += np.sin(4 * data.east) * np.cos(4 * data.north)
    guide = fitted(data)
    assert guide.matern.sill > 0  # or the fold would not be guided
    moved = data.assign(a=np.exp(3 * data.a))[:240]  # so that the guide's thresholds are wrong
    fold = fitted(moved, guide)
    assert fold.left_out_error < 1.5 * 0.3**2


def test_steps_with_no_noise_leave_no_nugget():
    data = stepped(3, 200).eval("y = mean")
    matern = fit_matern(FORMULA, data, XY)
    assert matern.nugget + matern.sill < 1e-4


def outliers(data, rng):
    corner = (data.a + data.b).nlargest(4).index
    return data.assign(y=data.noise + 5 * data.index.isin(corner))


def noisy_corner(data, rng):
    return data.assign(y=data.noise * np.where((data.a > 0.7) & (data.b > 0.7), 20, 1))


def curve(data, rng):
    return data.assign(y=data.noise + 3 * np.tanh(6 * data.a - 3))


def field_under_smooth_features(data, rng):
    root = np.linalg.cholesky(matern_matrix(data[XY], 1, 0.3, 1.5, 1e-9))
    a, b, field = (root @ rng.normal(size=(len(data), 3))).T
    return data.assign(a=a, b=b, c=data.east, y=data.noise + 2 * field)


@pytest.mark.parametrize("make", [outliers, noisy_corner, curve, field_under_smooth_features])
def test_what_is_no_step_gets_no_box(make):
    data = make(stepped(4, 200), np.random.default_rng(5))
    assert not boxes_of(fit_matern(FORMULA, data, XY))


def test_under_even_white_noise_a_gain_is_the_likelihood_ratio():
    n = 200
    columns = np.random.default_rng(0).uniform(size=(n, 2))
    given, box = (Side(0, 0.3, True),), (Side(0, 0.6, True), Side(1, 0.5, False))
    is_given, is_inside = columns[:, 0] > 0.3, (columns[:, 0] > 0.6) & (columns[:, 1] <= 0.5)
    # The box's rows are the quieter, so their own variance does not count.
    y = is_given + is_inside + np.random.default_rng(1).normal(size=n) * (1 - is_inside / 2)
    design = with_intercept(columns)
    equation = Equation(WhiteSolver(layout_of(None, np.ones(n))), y, design)
    judge = BoxJudge(Likelihood(equation, {"nugget": 7.0}), columns, [given])
    before, after = (
        np.sum((y - hat(np.column_stack([design, *more])) @ y) ** 2)
        for more in ([is_given], [is_given, is_inside])
    )
    assert judge.best_of([box]).gain == pytest.approx((n - 5) / 2 * np.log(before / after))
