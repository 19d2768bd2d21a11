import gc

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from reference import matern_matrix
from threadpoolctl import threadpool_limits

from spatialcp import datasets

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    # The matrices here are small, and threads only slow them down.
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def _rare_collections():
    # Otherwise the collector keeps walking every imported library and every collected test.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def meuse():
    return datasets.load_meuse()


@pytest.fixture
def plots():
    """80 plots with a linear mean, a field of range 2 and a nugget of 0.3."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 10, (80, 2)), columns=["east", "north"])
    noise = np.linalg.cholesky(matern_matrix(frame, 1, 2, 1.5, 0.3)) @ rng.normal(size=80)
    frame["a"], frame["b"] = rng.uniform(1, 5, 80), rng.normal(size=80)
    frame["k"] = rng.integers(1, 5, 80)
    frame["soil"] = rng.choice(["clay", "loam", "sand"], 80)
    return frame.assign(y=20 + frame.a - frame.b + (frame.soil == "sand") + noise)
