"""Simulated surveys of 324 rows whose noise has a variance of 1."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialcp import Matern, simulate

N, SILL, NUGGET = 324, 0.75, 0.25
FORMULA = "y ~ a + b + c + d + e"


class Design(NamedTuple):
    mean: str
    features: str
    snr: float
    range: float
    smoothness: float
    twist: str = ""


class Survey(NamedTuple):
    data: pd.DataFrame
    coords: list
    mean: np.ndarray
    field: np.ndarray
    field_cov: np.ndarray
    nuggets: np.ndarray

    def truth(self, fitted, noise):
        """The expected error of `fitted` on a new survey."""
        if noise == "shared":
            return np.mean((self.mean + self.field - fitted) ** 2 + self.nuggets)
        return np.mean((self.mean - fitted) ** 2 + self.nuggets + self.field_cov.diagonal())


TWISTS = ["clustered", "anisotropic", "heavy tails", "white noise"]
TWISTS += ["nugget by feature", "nugget by level", "soil cores", "site-years"]
SCENARIOS = {
    "1": Design("linear", "smooth", 0.4, 5, 2.5),
    "2": Design("friedman", "smooth", 0.4, 5, 2.5),
    "3": Design("friedman", "rough", 2, 1.5, 1.5),
    "4": Design("linear", "smooth", 1, 1.5, 0.5),
    "5": Design("friedman", "smooth", 2, 1.5, 1.5),
    "6": Design("linear", "rough", 1, 1.5, 1.5),
    **{twist: Design("friedman", "rough", 1, 1.5, 1.5, twist) for twist in TWISTS},
}
CORE = [name for name, design in SCENARIOS.items() if not design.twist]
# The third coordinate's name, its values at each site, and the field's range in it.
THIRDS = {
    "soil cores": ("depth", [0.05, 0.15, 0.3, 0.5, 0.75, 1.0], 0.4),
    "site-years": ("year", [2015, 2016, 2017, 2018, 2019, 2020], 2.5),
}


def draw_survey(design, rng):
    twist, sites, coords = design.twist, simulate.grid(N), ["east", "north"]
    if twist == "clustered":
        sites = rng.uniform(0, 10, (18, 2)).repeat(N // 18, axis=0) + rng.normal(0, 0.35, (N, 2))
    stretched = sites
    if twist == "anisotropic":  # four times the range along one diagonal as along the other
        stretched = sites @ np.array([[2, 0.5], [2, -0.5]]) / np.sqrt(2)
    if twist in THIRDS:
        name, steps, range_ = THIRDS[twist]
        sites = rng.uniform(0, 10, (N // 6, 2)).repeat(6, axis=0)
        sites, coords = np.column_stack([sites, np.tile(steps, N // 6)]), [*coords, name]
        stretched = sites * [1, 1, design.range / range_]
    if design.features == "smooth":
        X = simulate.spike_features(sites, 5, random_state=rng)
    else:
        X = rng.uniform(size=(N, 5))
    is_linear = design.mean == "linear"
    mean = simulate.linear_mean(X, random_state=rng) if is_linear else simulate.friedman_mean(X)
    mean *= np.sqrt(design.snr) / mean.std()
    sill, nugget = (0.0, 1.0) if twist == "white noise" else (SILL, NUGGET)
    exponents = {"nugget by feature": 1.5 * X[:, 2] / X[:, 2].std(), "nugget by level": 0.9 * mean}
    shape = np.exp(exponents.get(twist, np.zeros(N)))
    nuggets = nugget * shape / shape.mean()
    correlation = Matern(1, design.range, design.smoothness, 1e-9).matrix(stretched)
    white = rng.standard_normal((2, N))
    if twist == "heavy tails":
        white = rng.standard_t(4, (2, N)) / np.sqrt(2)
    field = np.sqrt(sill) * np.linalg.cholesky(correlation) @ white[0]
    y = mean + field + np.sqrt(nuggets) * white[1]
    data = pd.DataFrame(np.column_stack([sites, X, y]), columns=[*coords, *"abcde", "y"])
    return Survey(data, coords, mean, field, sill * correlation, nuggets)
