"""Right answers worked out without spatialcp's own algebra."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import Matern as Kernel

from spatialcp import Matern, gencp

GSTAT = Path(__file__).parent / "gstat"
XY = ["east", "north"]
COV = Matern(1, 2, 1.5, 0.3)


def matern_matrix(sites, sill, range_, smoothness, nugget):
    sites = np.asarray(sites, dtype=float)
    return sill * Kernel(range_, nu=smoothness)(sites) + nugget * np.eye(len(sites))


def hat(design):
    return design @ np.linalg.pinv(design)


def with_intercept(features):
    return np.column_stack([np.ones(len(features)), features])


def quick(formula, data, coords=XY, model="ols", **options):
    """A call with a known covariance and no CV."""
    return gencp(
        formula, data, coords, model, **{"cov": COV, "cv": None, "random_state": 0} | options
    )


def gaussian_survey(seed, n, sill, range_, smoothness, nugget, sites=None):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 10, (n, 2)) if sites is None else sites
    root = np.linalg.cholesky(matern_matrix(sites, sill, range_, smoothness, nugget + 1e-10))
    frame = pd.DataFrame(sites, columns=XY).assign(a=rng.uniform(size=n), b=rng.uniform(size=n))
    return frame.assign(y=2 * frame.a + root @ rng.normal(size=n))


def assert_unbiased(estimates, truths, uncorrected, slack=0.0):
    """Within 3.5 simulation errors (plus `slack`) of the truth, and `uncorrected` is not."""

    def excess(values):
        errors = np.asarray(values) - truths
        allowed = 3.5 * errors.std(ddof=1) / np.sqrt(len(errors)) + slack * np.mean(truths)
        return abs(errors.mean()) - allowed

    assert excess(estimates) < 0, (np.mean(estimates), np.mean(truths))
    assert excess(uncorrected) > 0, "the simulation cannot see the correction"


def assert_covers(estimates, lower, upper, truths, slack=1.1):
    """95% intervals hold the truth and are no wider than need be: twice as wide would fail.

    `slack` is how much too wide the method is known to be.
    """
    estimates, lower, upper, truths = map(np.asarray, (estimates, lower, upper, truths))
    covered, n = np.mean((lower < truths) & (truths < upper)), len(truths)
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / n)
    reach = np.where(truths > estimates, upper, lower) - estimates
    size = 1.96 * np.sqrt(np.mean(((truths - estimates) / reach) ** 2))
    least = np.exp(-2.5 / np.sqrt(2 * n)) / slack
    assert size > least, "the intervals are too wide"
    assert size / 2 < least, "the simulation cannot see an inflated standard error"
