"""Each result of the paper's methodology section, against brute-force simulation.

The truth is always the loss on a simulated new survey, for fits made here.
"""

import numpy as np
import pandas as pd
import pytest
from reference import assert_unbiased, matern_matrix
from sklearn.base import BaseEstimator

from spatialcp import JointCovariance, ParametricBagging, gencp

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
N, ALPHA, REPLICATES = 16, 0.5, 220


class KeepLarge(BaseEstimator):
    """Hard thresholding: a discontinuous adaptive smoother whose feature is the row number."""

    def fit(self, X, y):
        self.kept_, self.y_ = np.abs(y) > 1, y
        return self

    def predict(self, X):
        return (self.kept_ * self.y_)[X[:, 0].astype(int)]

    def smoother(self, X_train, X):
        return np.diag(self.kept_ * 1.0)[X[:, 0].astype(int)]


def threshold(X_train, y_train, X_test):
    return KeepLarge().fit(X_train, y_train).predict(X_test)


class World:
    def __init__(self, kind):
        rng = np.random.default_rng(0)
        field = matern_matrix(np.arange(N)[:, None], 0.5, 1.5, 1.5, 0)
        self.total = self.star = field + 0.5 * np.eye(N)
        self.cross = field * (kind == "shared")
        self.theta = np.eye(N)
        if kind == "general":
            # The new survey repeats the neighbour's noise, and has more of its own.
            carry = 0.7 * np.eye(N, k=1) + 0.1 * np.eye(N)
            self.cross = carry @ self.total
            self.star = carry @ self.total @ carry.T + 1.2 * np.eye(N)
            self.theta = (
                np.cov(rng.normal(size=(N, 60)))
                + 0.4 * (np.eye(N, k=1) + np.eye(N, k=-1))
                + 0.5 * np.eye(N)
            )
        self.mean = rng.normal(size=N)
        self.options = {
            "cov": JointCovariance(y=self.total, star=self.star, cross=self.cross),
            "weights": self.theta,
            "cv": None,
        }

    def draw(self, count, seed):
        joint = np.block([[self.star, self.cross], [self.cross.T, self.total]])
        both = np.random.default_rng(seed).multivariate_normal(np.tile(self.mean, 2), joint, count)
        return both[:, N:], both[:, :N]

    def truth(self, alpha, refit, members=1):
        y, new = self.draw(40_000, 1)
        noise = np.random.default_rng(2).multivariate_normal(
            0 * self.mean, self.total, (members, len(y))
        )
        noisy = y + np.sqrt(alpha) * noise
        errors = new - ((np.abs(noisy) > 1) * (y if refit == "y" else noisy)).mean(axis=0)
        return np.einsum("ij,jk,ik->", errors, self.theta, errors) / errors.size

    def estimates(self, model, count=REPLICATES, **options):
        results = [
            gencp(
                "y ~ row",
                {"y": y, "row": np.arange(N)},
                model=model,
                random_state=seed,
                **self.options,
                **options,
            )
            for seed, y in enumerate(self.draw(count, 3)[0])
        ]
        return pd.DataFrame([(r.mse, r.train_mse) for r in results], columns=["mse", "train"])


@pytest.mark.parametrize("refit", ["w", "y"])
@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("independent", "trace"),
        ("independent", "paper"),
        ("shared", "paper"),
        ("general", "paper"),
        ("general", "auto"),
    ],
)
def test_adaptive_smoothers(kind, method, refit):
    world = World(kind)
    found = world.estimates(KeepLarge(), method=method, refit=refit, alpha=ALPHA, n_draws=6)
    assert_unbiased(found.mse, world.truth(ALPHA, refit), found.train)


def test_any_function():
    world = World("general")
    found = world.estimates(threshold, method="paper", alpha=ALPHA, n_draws=6)
    assert_unbiased(found.mse, world.truth(ALPHA, "w"), found.train)


@pytest.mark.parametrize("refit", ["w", "y"])
@pytest.mark.parametrize(
    ("kind", "method"),
    [("independent", "auto"), ("shared", "auto"), ("general", "auto"), ("general", "paper")],
)
def test_bags(kind, method, refit):
    world = World(kind)
    found = world.estimates(ParametricBagging(KeepLarge(), 4), method=method, refit=refit)
    assert_unbiased(found.mse, world.truth(1, refit, members=4), found.train)


@pytest.mark.parametrize("method", ["paper", "trace"])
@pytest.mark.parametrize("refit", ["w", "y"])
def test_printed_and_centred_forms_have_one_limit(method, refit):
    """On one data set many draws leave little noise, so a wrong constant would show."""
    world = World("general")
    data = {"y": world.draw(1, 4)[0][0], "row": np.arange(N)}
    options = world.options | {"alpha": ALPHA, "n_draws": 4000, "refit": refit, "random_state": 0}
    printed, centred = (
        gencp("y ~ row", data, model=KeepLarge(), method=m, **options) for m in (method, "auto")
    )
    error = np.hypot(printed.mse_mc_se, centred.mse_mc_se)
    assert abs(printed.mse - centred.mse) < 3.5 * error < 0.1 * centred.mse


def test_estimate_approaches_sure():
    y = np.random.default_rng(0).normal(0, 1.5, 200)
    sure = np.mean(np.minimum(np.abs(y), 1) ** 2) + 2 * np.mean(np.abs(y) > 1)

    def soft(X_train, y_train, X_test):
        return np.sign(y_train) * np.maximum(np.abs(y_train) - 1, 0)

    options = {"model": soft, "cov": np.eye(200), "cv": None, "n_draws": 400, "random_state": 0}
    results = [gencp("y ~ 1", {"y": y}, alpha=alpha, **options) for alpha in (1, 0.2, 1e-4)]
    gaps = [abs(res.mse - sure) for res in results]
    assert gaps[0] > gaps[1] > 3.5 * results[2].mse_mc_se > gaps[2]


def test_random_correction_varies_less_than_the_trace_correction():
    world = World("independent")
    spread = {
        method: world.estimates(threshold, 40, method=method, n_draws=10).mse.std()
        for method in ("auto", "paper", "trace")
    }
    assert spread["auto"] < spread["paper"] < spread["trace"] / 2


@pytest.mark.parametrize(("method", "share"), [("by", 1), ("efron", 0.2)])
def test_bootstrap_penalties_of_a_linear_rule(method, share):
    world = World("shared")
    data, options = {"y": world.mean}, {"alpha": 0.2, "n_draws": 400, "random_state": 0}
    res = gencp(
        "y ~ 1", data, model=lambda X, y, new: y / 2, method=method, **world.options, **options
    )
    assert abs(res.optimism - share * 2 * 0.5 / 2) < 3.5 * res.mse_mc_se < 0.1 * res.optimism


def test_standard_error_in_the_general_setting():
    """It is that of the estimate less the fit's expected loss, given the survey."""
    world = World("general")
    carry = world.cross @ np.linalg.inv(world.total)
    own = np.trace(world.theta @ (world.star - carry @ world.cross.T))
    errors, claimed = [], []
    for y in world.draw(300, 5)[0]:
        res = gencp("y ~ row", {"y": y, "row": np.arange(N)}, **world.options)
        gap = world.mean + carry @ (y - world.mean) - res.fittedvalues.to_numpy()
        errors.append(res.mse - (gap @ world.theta @ gap + own) / N)
        claimed.append(res.mse_se)
    excess = np.square(errors) - np.square(claimed)
    assert abs(excess.mean()) < 3.5 * excess.std() / np.sqrt(300) < 0.5 * np.mean(np.square(errors))
