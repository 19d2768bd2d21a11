"""The restricted likelihood and its shortcuts, against the textbook's dense formulas."""

import numpy as np
import pytest
from reference import XY, gaussian_survey, matern_matrix

from spatialcp import fit_matern
from spatialcp._covariance.dense import DenseSolver
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import stepped
from spatialcp._covariance.vecchia import VecchiaSolver
from spatialcp._fitting import problem
from spatialcp._fitting.likelihood import Equation, Likelihood

N = 21  # few enough for Vecchia's approximation to be exact
AT = {"sill": 0.8, "range": 1.2, "smoothness": 1.5, "nugget": 0.3}
AT |= {"trend in a": 0.5, "trend in b": 2.0}
rng = np.random.default_rng(0)
SITES, RESPONSE, FIXED = rng.uniform(0, 4, (N, 2)), rng.normal(size=N), rng.normal(size=(N, 2))
BASES = {"trend in a": rng.normal(size=(N, 3)), "trend in b": rng.normal(size=(N, 2))}


def covariance(at):
    noise = matern_matrix(SITES, *list(at.values())[:4])
    return noise + sum(at[name] * basis @ basis.T for name, basis in BASES.items())


def textbook(at):
    """The likelihood, and the REML projection."""
    inverse = np.linalg.inv(covariance(at))
    gram = FIXED.T @ inverse @ FIXED
    projection = inverse - inverse @ FIXED @ np.linalg.solve(gram, FIXED.T @ inverse)
    logdet = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(inverse)[1]
    return -(logdet + RESPONSE @ projection @ RESPONSE) / 2, projection


@pytest.fixture(params=[DenseSolver, lambda layout: VecchiaSolver(layout, AT)])
def fit(request):
    equation = Equation(request.param(Layout(SITES, np.ones(N))), RESPONSE, FIXED)
    return Likelihood(equation.with_blocks(BASES), AT)


def test_value_score_information_and_curvature(fit):
    value, projection = textbook(AT)
    ends = [[stepped(AT, name, step) for step in (1e-4, -1e-4)] for name in AT]
    slopes = [(covariance(above) - covariance(below)) / 2e-4 for above, below in ends]
    working = np.column_stack([slope @ projection @ RESPONSE for slope in slopes])
    left, right = np.random.default_rng(1).normal(size=(2, N, 3))
    found = fit.derivatives(tuple(AT))
    assert fit.value == pytest.approx(value, abs=1e-4)
    assert fit.held_out_errors() == pytest.approx(
        projection @ RESPONSE / projection.diagonal(), abs=1e-4
    )
    assert found.score == pytest.approx(
        [(textbook(above)[0] - textbook(below)[0]) / 2e-4 for above, below in ends], rel=1e-3
    )
    assert found.information == pytest.approx(working.T @ projection @ working / 2, abs=1e-2)
    assert found.score_curvatures(left, right) == pytest.approx(
        [np.trace(left.T @ projection @ slope @ projection @ right) for slope in slopes], rel=1e-3
    )


def test_the_condensed_equation_moves_alike_with_the_trends_variances(fit):
    other = AT | {"trend in a": 30.0, "trend in b": 0.01}
    before, after = (Likelihood(fit.condensed(), at | {"nugget": 1.0}).value for at in (AT, other))
    assert after - before == pytest.approx(textbook(other)[0] - textbook(AT)[0], abs=1e-4)
    fit.move_variances({name: other[name] for name in BASES})
    assert fit.value == pytest.approx(textbook(other)[0], abs=1e-4)


def test_an_approximate_search_ends_where_an_exact_one_does(monkeypatch):
    data = gaussian_survey(0, 300, 1, 1.5, 1.5, 0.3)
    data["y"] += 2 * np.sin(6 * data.b)
    monkeypatch.setattr(problem, "MOST_PROFILED_ROWS", 0)
    approximate = fit_matern("y ~ a + b", data, XY)
    monkeypatch.setattr(problem.Problem, "searches_exactly", True)
    exact = fit_matern("y ~ a + b", data, XY)
    assert approximate.nugget == pytest.approx(exact.nugget, rel=0.02)
    assert approximate.sill == pytest.approx(exact.sill, rel=0.05)
    assert fit_matern("y ~ a + b", data, XY, trend="linear").nugget > 2 * exact.nugget
