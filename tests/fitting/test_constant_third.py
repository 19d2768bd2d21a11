"""A given Matérn with a third range, on sites that all lie at one depth."""

import numpy as np
import pandas as pd
import pytest
from reference import XY, gaussian_survey, matern_matrix

from spatialcp import Matern, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
XYZ = [*XY, "depth"]


@pytest.mark.parametrize("form", ["dense", "vecchia"])
def test_a_third_range_changes_nothing_where_the_third_coordinate_is_constant(form):
    data = gaussian_survey(0, 60, 1, 2, 1.5, 0.3).assign(depth=5.0)
    options = {"approximation": form, "trend": "linear", "cv": None, "random_state": 0}
    flat = gencp("y ~ a", data, XY, "kriging", cov=Matern(1, 2, 1.5, 0.3), **options)
    cov = Matern(1, 2, 1.5, 0.3, third_range=2)
    deep = gencp("y ~ a", data, XYZ, "kriging", cov=cov, **options)
    assert deep.fittedvalues.to_numpy() == pytest.approx(flat.fittedvalues.to_numpy(), rel=1e-4)

    # At other depths, the given range counts: this is universal kriging from the textbook.
    places = data.head(5).assign(depth=6.5)
    both = pd.concat([data, places])
    covariance = matern_matrix(both[XYZ], 1, 2, 1.5, 0.3)
    design = np.column_stack([np.ones(65), both.a])
    system = np.block([[covariance[:60, :60], design[:60]], [design[:60].T, np.zeros((2, 2))]])
    dual = np.linalg.solve(system, np.r_[data.y, 0, 0])
    expected = np.hstack([covariance[60:, :60], design[60:]]) @ dual
    assert np.asarray(deep.predict(places)) == pytest.approx(expected, abs=1e-3)
