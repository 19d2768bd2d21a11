"""Estimate against true error when the covariance is unknown.

    python benchmarks/accuracy.py [--replicates 40] [--jobs 2] [--only gaussian|families]

Finished replicates are kept in benchmarks/results/accuracy, so an interrupted run
resumes; delete that folder after changing the package. Tables go to docs/tables.
"""

import argparse
import warnings

import families
import numpy as np
import pandas as pd
from common import four_models, resumable, write_table
from scenarios import CORE, FORMULA, SCENARIOS, draw_survey

from spatialcp import JointCovariance, SpatialCpWarning, fit_matern, gencp

NOISES = ("shared", "independent")
LEARNT = ["nugget by feature", "nugget by level", "soil cores", "site-years", "anisotropic"]
EVEN = [*CORE, "clustered", "heavy tails", "white noise"]
CV_LABELS = {"kfold": "random CV", "spatial": "spatial CV"}
FOUND = {"direction": "direction found", "uneven": "uneven nugget found"}
WORST = {
    "default": "worst bias",
    "even and isotropic": "the same, even and isotropic",
    "random CV": "the same, random CV",
}


def rivals(scenario, survey, model, seed):
    """Other ways to set the covariance, as arguments for each kind of noise."""
    call = FORMULA, survey.data, survey.coords[:2]
    if scenario in LEARNT:
        plain = fit_matern(*call, variance="constant", anisotropy=False)
        return {"even and isotropic": {noise: {"cov": plain, "n_draws": 8} for noise in NOISES}}
    if scenario not in CORE:
        return {}
    total = survey.field_cov + np.diag(survey.nuggets)
    true = {"shared": JointCovariance(y=total, cross=survey.field_cov), "independent": total}
    recipe = fit_matern(*call, method="variogram", model=model, random_state=seed)
    return {
        "true covariance": {noise: {"cov": cov, "n_draws": 8} for noise, cov in true.items()},
        "paper's recipe": {noise: {"cov": recipe, "n_draws": 4} for noise in NOISES},
    }


def one_replicate(scenario, replicate):
    warnings.simplefilter("ignore", SpatialCpWarning)
    rng = np.random.default_rng([list(SCENARIOS).index(scenario), replicate, 2310])
    survey = draw_survey(SCENARIOS[scenario], rng)
    # A fitted Matern passed as cov gives what the default call gives, without refitting.
    default = fit_matern(FORMULA, survey.data, survey.coords)
    rows, cv = [], {}
    for name, model in four_models().items():
        others = rivals(scenario, survey, model, replicate) if replicate % 3 == 0 else {}
        for noise in NOISES:
            common = {"model": model, "noise": noise, "random_state": replicate, "cv": None}
            schemes = {"cv": None if name in cv else ["kfold", "spatial"]}
            result = gencp(FORMULA, survey.data, survey.coords, cov=default, **common | schemes)
            cv.setdefault(name, result.to_frame().loc[result.cv.index])
            found = {"default": result.to_frame().loc["gencp"]}
            for label, options in others.items():
                rival = gencp(FORMULA, survey.data, survey.coords[:2], **common, **options[noise])
                found[label] = rival.to_frame().loc["gencp"]
            found |= {CV_LABELS[scheme]: row for scheme, row in cv[name].iterrows()}
            key = {"scenario": scenario, "model": name, "noise": noise}
            key["truth"] = survey.truth(result.fittedvalues, noise)
            key |= {"direction": default.ratio < 1, "uneven": result.nugget.nunique() > 1}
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
                    "cells on target": f"{(miss <= tolerance).sum()} of {len(miss)}",
                    "worst cell's bias": f"{miss.max():.0%}",
                    "RMSE": f"{group['rmse'].mean():.0%}",
                    "coverage": f"{group['coverage'].mean():.1%}",
                    "std err / RMSE": f"{group['se_over_rmse'].mean():.2f}",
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
        rows.append(row | {"default's coverage": f"{default.coverage:.0%}"})
    return pd.DataFrame(rows)


def by_scenario(cells, runs):
    """The default over a scenario's eight cells, beside its rivals' worst cells."""
    rows = []
    for scenario, group in cells[~cells["scenario"].isin(CORE)].groupby("scenario", sort=False):
        miss = (group["ratio"] - 1).abs().groupby(group["estimator"])
        default, own = group[group["estimator"] == "default"], runs[runs["scenario"] == scenario]
        own = own[own["estimator"] == "default"]
        row = {"scenario": scenario, "cells within 10%": (miss.get_group("default") <= 0.1).sum()}
        worst = miss.max().map("{:.0%}".format)
        row |= {label: worst.get(name, "") for name, label in WORST.items()}
        row["coverage"] = f"{default['coverage'].mean():.1%}"
        rows.append(row | {label: f"{own[k].mean():.0%}" for k, label in FOUND.items()})
    return pd.DataFrame(rows)


def false_alarms(runs):
    even = runs[runs["scenario"].isin(EVEN)].query("estimator == 'default' and model == 'ols'")
    even = even[even["noise"] == "shared"].assign(either=even["direction"] | even["uneven"])
    shares = {label: f"{even[k].mean():.1%}" for k, label in (FOUND | {"either": "either"}).items()}
    return pd.DataFrame([{"surveys": len(even)} | shares])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", choices=["gaussian", "families"])
    arguments = parser.parse_args()
    if arguments.only != "gaussian":
        families.measure(arguments.replicates, arguments.jobs, summarise)
    if arguments.only == "families":
        return
    tasks = [
        (scenario, replicate) for replicate in range(arguments.replicates) for scenario in SCENARIOS
    ]
    runs = resumable("accuracy", one_replicate, tasks, arguments.jobs).astype({"scenario": str})
    cells = summarise(runs)
    write_table("accuracy_all", cells.round(3))
    for noise in NOISES:
        write_table(f"accuracy_{noise}", by_cell(cells[cells["noise"] == noise]))
    write_table("accuracy_headline", headline(cells))
    write_table("accuracy_variations", by_scenario(cells, runs))
    write_table("accuracy_false_alarms", false_alarms(runs))


if __name__ == "__main__":
    main()
