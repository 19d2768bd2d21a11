"""A nugget that grows some hundredfold along a feature is kept, though few rows hold most of it."""

import numpy as np
import pandas as pd
import pytest
from reference import XY
from scipy import stats

from spatialcp import fit_matern
from spatialcp._covariance.matern import record_of

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
SURVEYS = 20


def steep(seed, signal, n=300):
    """The noise's variance spans 360-fold over the middle 95% of `b`."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=XY)
    data["a"], data["b"], white = rng.standard_normal((3, n))
    data["noise"] = np.exp(1.5 * data.b / 2) * white
    return data.eval(f"y = {signal} + noise")


# Where the signal is `b` alone, the local mean is all but that feature, and competes with it.
@pytest.mark.parametrize("signal", ["2 * a", "2 * b"])
def test_a_steep_nugget_is_kept_and_has_the_size_of_the_noise(signal):
    ratios, kept = [], 0
    for seed in range(SURVEYS):
        data = steep(seed, signal)
        cov = fit_matern("y ~ a + b", data, XY, smoothness=1.5)
        ratios.append(cov.nugget / np.mean(data.noise**2))
        kept += bool(record_of(cov).drivers)
    assert kept >= stats.binom.ppf(0.01, SURVEYS, 0.95)  # the test of normality refuses 5%
    assert abs(np.mean(ratios) - 1) < min(3.5 * stats.sem(ratios), 0.1)
