"""The paper's designs, and the runner."""

import numpy as np
import pandas as pd
import pytest
from reference import hat, matern_matrix, with_intercept

from spatialcp import simulate


@pytest.mark.parametrize("noise", ["shared", "independent"])
def test_surveys_have_the_stated_joint_covariance(noise):
    world = simulate.scenario(9, 5, noise=noise, random_state=0)
    variance = world.mean.var() / 0.4
    surveys = [world.draw(seed) for seed in range(1500)]
    errors = np.array([np.r_[s.y, s.y_new] for s in surveys]) - np.tile(world.mean, 2)
    field = matern_matrix(world.sites, 0.75, 5, 2.5, 0)
    total, cross = field + 0.25 * np.eye(9), field * (noise == "shared")
    expected = np.block([[total, cross], [cross, total]])
    assert errors.T @ errors / 1500 / variance == pytest.approx(
        expected, abs=4.5 * np.sqrt(2 / 1500)
    )
    gaps = np.array([np.mean((s.y_new - s.y / 2) ** 2) - world.error(s, s.y / 2) for s in surveys])
    assert abs(gaps.mean()) < 3.5 * gaps.std() / np.sqrt(1500)


def test_a_clustered_split_uses_half_of_the_squares():
    sites = simulate.grid(400)
    train = simulate.clustered_split(sites, 0.25, random_state=0)
    assert train.sum() == 100
    assert len(np.unique(np.minimum(sites[train] // 2, 4), axis=0)) == 13


def test_spike_features_are_spatially_smooth():
    X = simulate.spike_features(simulate.grid(400), 20, random_state=0).reshape(20, 20, 20)
    assert np.corrcoef(X[1:].ravel(), X[:-1].ravel())[0, 1] > 0.8


def test_the_runner_finds_gencp_unbiased_and_random_folds_low():
    world = simulate.scenario(p=5, noise="independent", random_state=0)
    table = simulate.summarize(
        simulate.run(world, n_replicates=80, cv="kfold", alpha=1, random_state=0)
    )
    errors = (table.ratio - 1) / table.ratio_se
    assert abs(errors["ols", "gencp"]) < 3.5 < -errors["ols", "kfold"]
    H = hat(with_intercept(world.features))
    variance = np.trace(H @ world.cov.matrix(world.sites)) / 100
    elevated = 1 + variance / (world.cov.sill + world.cov.nugget + variance)
    ratio, error, _ = table.loc["ols", "elevated"]
    assert abs(ratio - elevated) < 3.5 * error < elevated - 1


def test_the_runner_ignores_n_jobs():
    world = simulate.scenario(36, 5, random_state=0)
    options = {"n_replicates": 3, "train": np.arange(36) < 20, "random_state": 0}
    one, two = (simulate.run(world, "tree", n_jobs=n, **options) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert "split" in set(one.estimator)
