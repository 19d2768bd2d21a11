"""Every form of a matrix against NumPy's own algebra."""

import numpy as np
import pytest
from reference import matern_matrix

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.vecchia import VecchiaSolver
from spatialcp._geometry import canonical_order
from spatialcp._linalg.operators import Dense, Diagonal

# With so few rows every earlier row is a neighbour, so Vecchia's form is exact.
SITES = np.random.default_rng(0).uniform(0, 5, (15, 2))
MATRIX = matern_matrix(SITES, 1, 2, 1.5, 0.3)
PARAMETERS = {"sill": 1, "range": 2, "smoothness": 1.5, "nugget": 0.3}
FORMS = {
    "diagonal": (Diagonal(SITES[:, 0]), np.diag(SITES[:, 0])),
    "dense": (Dense(MATRIX), MATRIX),
    "vecchia": (VecchiaSolver(Layout(SITES, np.ones(15)), {}).at(PARAMETERS), MATRIX),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_form_is_its_matrix(name):
    form, matrix = FORMS[name]
    identity, close = np.eye(15), {"rtol": 1e-4, "atol": 1e-5}
    root = form.colour(identity)
    np.testing.assert_allclose(form.multiply(identity), matrix, **close)
    np.testing.assert_allclose(root @ root.T, matrix, **close)
    np.testing.assert_allclose(form.whiten_transposed(form.whiten(matrix)), identity, **close)
    np.testing.assert_allclose(form.subset(np.arange(5)).diagonal, matrix.diagonal()[:5], **close)
    assert form.logdet == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-4)


@pytest.mark.parametrize("decimals", [1, 9])
def test_many_points_are_ordered_by_radius_then_axes_then_the_tie_break(decimals):
    rng = np.random.default_rng(0)
    points, values = rng.normal(size=(3000, 2)).round(decimals), rng.normal(size=3000)
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    keys = list(zip((radii / radii.max()).round(6), *points.T, values, strict=True))
    assert canonical_order(points, values).tolist() == sorted(range(3000), key=keys.__getitem__)
