"""The paper's simulation designs, and a runner that compares estimates with the truth."""

from spatialcp.simulate._designs import (
    clustered_split,
    friedman_mean,
    grid,
    linear_mean,
    random_split,
    scenario,
    spike_features,
)
from spatialcp.simulate._runner import run, summarize
from spatialcp.simulate._scenario import Scenario

__all__ = [
    "Scenario",
    "clustered_split",
    "friedman_mean",
    "grid",
    "linear_mean",
    "random_split",
    "run",
    "scenario",
    "spike_features",
    "summarize",
]
