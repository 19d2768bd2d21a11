"""Models that fit a trend and a covariance of their own: the estimate, and leaks into CV.

python benchmarks/kriging.py [--replicates 40] [--jobs 2]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import AMES, LUCAS, resumable, write_table
from scenarios import CORE, FORMULA, SCENARIOS, draw_survey
from sklearn.model_selection import KFold

from spatialcp import SpatialCpWarning, compare, datasets, fit_matern

MODELS = ["kriging", "gam"]
LEAK_REPLICATES = 4


def estimates(scenario, replicate):
    warnings.simplefilter("ignore", SpatialCpWarning)
    survey = draw_survey(SCENARIOS[scenario], np.random.default_rng([int(scenario), replicate, 13]))
    call = FORMULA, survey.data, survey.coords
    cov, rows = fit_matern(*call), []
    for noise in ("shared", "independent"):
        for model, found in compare(*call, MODELS, cov=cov, noise=noise, cv=None).results.items():
            row = {"scenario": scenario, "model": model, "noise": noise}
            row |= {"truth": survey.truth(found.fittedvalues, noise)}
            rows.append(row | dict(found.to_frame().loc["gencp"]))
    return rows


def leak(name, replicate):
    """The CV that is reported, beside a whole new call for each fold."""
    warnings.simplefilter("ignore", SpatialCpWarning)
    if name in CORE:
        survey = draw_survey(SCENARIOS[name], np.random.default_rng([int(name), replicate, 14]))
        formula, data, coords, response = FORMULA, survey.data, survey.coords, survey.data["y"]
    elif name == "Lucas":
        data = datasets.load_lucas().sample(2_000, random_state=replicate)
        formula, coords, response = LUCAS, ["x", "y"], np.log(data["price"])
    else:
        data = datasets.load_ames().sample(1_050, random_state=replicate)
        formula, coords, response = AMES, ["Longitude", "Latitude"], np.log(data["Sale_Price"])
    folds, errors = KFold(5, shuffle=True, random_state=replicate), dict.fromkeys(MODELS, 0.0)
    for train, test in folds.split(data):
        found = compare(formula, data.iloc[train], coords, MODELS, cv=None).results
        for model in MODELS:
            errors[model] += (
                (response.iloc[test] - found[model].predict(data.iloc[test])) ** 2
            ).sum()
    reported = compare(formula, data, coords, MODELS, cv={"cv": folds}).table["cv"]
    kind = "six scenarios, 324 rows" if name in CORE else f"{name}, {len(data):,} rows"
    return [
        {"data": kind, "model": k, "ratio": reported[k] * len(data) / errors[k]} for k in MODELS
    ]


def cell(runs):
    ratio = runs["mse"].mean() / runs["truth"].mean()
    covered = runs["truth"].between(runs["lower"], runs["upper"])
    error = (runs["mse"] - ratio * runs["truth"]).sem() / runs["truth"].mean()
    return f"{ratio:.2f} ± {error:.2f} ({covered.mean():.0%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    tasks = [(name, k) for k in range(arguments.replicates) for name in CORE]
    runs = resumable("kriging", estimates, tasks, arguments.jobs)
    runs["column"] = runs["model"] + ", " + runs["noise"]
    cells = runs.groupby(["scenario", "column"], sort=False).apply(cell, include_groups=False)
    write_table("kriging", cells.unstack().reset_index())
    tasks = [(name, k) for k in range(LEAK_REPLICATES) for name in [*CORE, "Ames", "Lucas"]]
    leaks = resumable("kriging_leak", leak, tasks, arguments.jobs)
    ratios = leaks.groupby(["data", "model"])["ratio"]
    texts = ratios.apply(lambda r: f"{r.mean():.3f} ± {r.sem():.3f}")
    write_table("kriging_leak", pd.DataFrame(texts.unstack()).reset_index())


if __name__ == "__main__":
    main()
