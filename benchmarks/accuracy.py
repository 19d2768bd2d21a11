"""Estimate against true error when the covariance is unknown.

    python benchmarks/accuracy.py [--replicates 60] [--jobs 2]

Finished replicates are kept in benchmarks/results/accuracy, so an interrupted run
resumes; delete that folder after changing the package. Tables go to docs/tables.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import four_models, resumable, write_table

from spatialcp import JointCovariance, Matern, SpatialCpWarning, fit_matern, gencp, simulate

N, SILL, NUGGET = 324, 0.75, 0.25
FORMULA, COORDS = "y ~ .", ["east", "north"]
NOISES = ("shared", "independent")


class Design(NamedTuple):
    mean: str
    features: str
    snr: float
    range: float
    smoothness: float
    twist: str = ""


SCENARIOS = {
    "1": Design("linear", "smooth", 0.4, 5, 2.5),
    "2": Design("friedman", "smooth", 0.4, 5, 2.5),
    "3": Design("friedman", "rough", 2, 1.5, 1.5),
    "4": Design("linear", "smooth", 1, 1.5, 0.5),
    "5": Design("friedman", "smooth", 2, 1.5, 1.5),
    "6": Design("linear", "rough", 1, 1.5, 1.5),
    **{
        twist: Design("friedman", "rough", 1, 1.5, 1.5, twist)
        for twist in ("clustered", "anisotropic", "heavy tails", "white noise")
    },
}
CORE = [name for name, design in SCENARIOS.items() if not design.twist]


def draw_survey(design, rng):
    """A survey with noise of variance 1, its mean and field, and their covariances."""
    sites = simulate.grid(N)
    if design.twist == "clustered":
        sites = rng.uniform(0, 10, (18, 2)).repeat(N // 18, axis=0) + rng.normal(0, 0.35, (N, 2))
    if design.features == "smooth":
        X = simulate.spike_features(sites, 5, random_state=rng)
    else:
        X = rng.uniform(size=(N, 5))
    is_linear = design.mean == "linear"
    mean = simulate.linear_mean(X, random_state=rng) if is_linear else simulate.friedman_mean(X)
    mean *= np.sqrt(design.snr) / mean.std()
    sill, nugget = (0.0, 1.0) if design.twist == "white noise" else (SILL, NUGGET)
    # Anisotropy: the range is four times as long along one diagonal as along the other.
    stretch = np.array([[2, 0.5], [2, -0.5]]) / np.sqrt(2)
    warped = sites @ stretch if design.twist == "anisotropic" else sites
    shape = Matern(1, design.range, design.smoothness, 1e-9).matrix(warped)
    white = rng.standard_normal((2, N))
    if design.twist == "heavy tails":
        white = rng.standard_t(4, (2, N)) / np.sqrt(2)
    field = np.sqrt(sill) * np.linalg.cholesky(shape) @ white[0]
    y = mean + field + np.sqrt(nugget) * white[1]
    data = pd.DataFrame(np.column_stack([sites, X, y]), columns=[*COORDS, *"abcde", "y"])
    return data, mean, field, sill * shape, nugget


def one_replicate(scenario, replicate):
    warnings.simplefilter("ignore", SpatialCpWarning)
    rng = np.random.default_rng([list(SCENARIOS).index(scenario), replicate, 2310])
    data, mean, field, field_cov, nugget = draw_survey(SCENARIOS[scenario], rng)
    total = field_cov + nugget * np.eye(N)
    true = {"shared": JointCovariance(y=total, cross=field_cov), "independent": total}
    # A fitted Matern passed as cov gives what the default call gives, without refitting.
    default = fit_matern(FORMULA, data, COORDS)
    rows = []
    for name, model in four_models().items():
        common = {"model": model, "random_state": replicate}
        recipe = fit_matern(FORMULA, data, COORDS, method="variogram", **common)
        cv = None
        for noise in NOISES:
            options = {
                "default": {"cov": default} | ({} if cv is None else {"cv": None}),
                "true covariance": {"cov": true[noise], "cv": None, "n_draws": 8},
                "paper's recipe": {"cov": recipe, "cv": None, "n_draws": 4},
            }
            results = {
                label: gencp(FORMULA, data, COORDS, noise=noise, **common, **own)
                for label, own in options.items()
            }
            cv = results["default"].to_frame().loc[["kfold", "spatial"]] if cv is None else cv
            signal, fresh = (mean + field, nugget) if noise == "shared" else (mean, 1.0)
            truth = np.mean((signal - results["default"].fittedvalues) ** 2) + fresh
            found = {label: result.to_frame().loc["gencp"] for label, result in results.items()}
            found |= {f"{scheme} CV": row for scheme, row in cv.iterrows()}
            key = {"scenario": scenario, "model": name, "noise": noise, "truth": truth}
            rows += [key | {"estimator": label, **row} for label, row in found.items()]
    return rows


def summarise(runs):
    """A row for each cell; `ratio_se` and `coverage_se` are simulation errors."""

    def cell(group):
        truth, error = group["truth"].mean(), group["mse"] - group["truth"]
        ratio, rmse = group["mse"].mean() / truth, np.sqrt((error**2).mean())
        covered = group["truth"].between(group["lower"], group["upper"])
        return pd.Series(
            {
                "ratio": ratio,
                "ratio_se": (group["mse"] - ratio * group["truth"]).sem() / truth,
                "rmse": rmse / truth,
                "rmse_se": (error**2).sem() / (2 * rmse * truth),
                "coverage": covered.mean(),
                "coverage_se": covered.sem(),
                "se_over_rmse": group["se"].mean() / rmse,
                "replicates": len(group),
            }
        )

    runs = runs.astype({"scenario": str})
    keys = ["noise", "scenario", "model", "estimator"]
    return runs.groupby(keys, sort=False).apply(cell, include_groups=False).reset_index()


def headline(cells):
    rows = []
    core = cells[cells["scenario"].isin(CORE)]
    for noise, tolerance in zip(NOISES, (0.10, 0.15), strict=True):
        for estimator, group in core[core["noise"] == noise].groupby("estimator", sort=False):
            miss = (group["ratio"] - 1).abs()
            rows.append(
                {
                    "noise": noise,
                    "estimator": estimator,
                    "cells close": f"{(miss <= tolerance).sum()} of {len(miss)}",
                    "worst cell": f"{miss.max():.0%}",
                    "RMSE": f"{group['rmse'].mean():.0%}",
                    "coverage": f"{group['coverage'].mean():.1%}",
                    "SE / RMSE": f"{group['se_over_rmse'].mean():.2f}",
                }
            )
    return pd.DataFrame(rows)


def by_cell(cells):
    """Each estimator's ratio and RMSE, and the default's simulation error and coverage."""
    rows = []
    for (scenario, model), group in cells.groupby(["scenario", "model"], sort=False):
        default = group.iloc[0]
        row = {"scenario": scenario, "model": model}
        row |= {r.estimator: f"{r.ratio:.2f} ({r.rmse:.2f})" for r in group.itertuples()}
        row["default"] = f"{default.ratio:.2f} ± {default.ratio_se:.2f} ({default.rmse:.2f})"
        rows.append(row | {"default covers": f"{default.coverage:.0%}"})
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=60, help="the extra four get a third")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    tasks = [
        (scenario, replicate)
        for replicate in range(arguments.replicates)
        for scenario in SCENARIOS
        if scenario in CORE or replicate % 3 == 0
    ]
    cells = summarise(resumable("accuracy", one_replicate, tasks, arguments.jobs))
    write_table("accuracy_all", cells.round(3))
    for noise in NOISES:
        write_table(f"accuracy_{noise}", by_cell(cells[cells["noise"] == noise]))
    write_table("accuracy_headline", headline(cells))


if __name__ == "__main__":
    main()
