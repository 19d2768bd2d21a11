"""Estimates against the error measured on real repeat surveys.

    python benchmarks/surveys.py [--jobs 2]

Each year in turn is the survey, and each other year (for Colorado, three of them)
revisits 40% of its sites; the truth is the error on the remaining years. Every year is
centred. Colorado is included if SPATIALCP_DATA holds colorado_spring.csv.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import four_models, resumable, write_table

from spatialcp import SpatialCpWarning, compare, datasets

COLORADO = Path(os.environ.get("SPATIALCP_DATA", ".")) / "colorado_spring.csv"
REVISITED = 0.4


def load(name):
    """The sites with their features, and a column of centred values for each year."""
    if name == "NASA":
        data = datasets.load_nasa()
        sites, years = data[["lon", "lat"]], data.filter(like="temp_")
    else:
        data = pd.read_csv(COLORADO).query("1988 <= year <= 1997")
        years = data.pivot(index="station", columns="year", values="tmax").dropna()
        sites = data.groupby("station")[["lon", "lat", "elev"]].first().loc[years.index]
    return sites, (years - years.mean()).to_numpy()


def one_pair(name, first, second):
    warnings.simplefilter("ignore", SpatialCpWarning)
    sites, years = load(name)
    revisited = np.random.default_rng([first, second]).permutation(len(sites))
    again = np.where(revisited < REVISITED * len(sites), years[:, second], np.nan)
    data = sites.assign(y=years[:, first], again=again)
    formula = "y ~ " + " + ".join(sites.columns)
    call = formula, data, ["lon", "lat"], four_models()
    learnt = compare(*call, replicate="again", random_state=first)
    assumed = {
        noise: compare(*call, noise=noise, cv=None, n_draws=8, random_state=first).table["mse"]
        for noise in ("shared", "independent")
    }
    others = np.delete(years, [first, second], axis=1)
    return [
        {
            "data": name,
            "model": model,
            "year": first,
            "truth": np.mean((others - result.fittedvalues.to_numpy()[:, None]) ** 2),
            "repeat survey": result.mse,
            **{noise: errors[model] for noise, errors in assumed.items()},
            **{f"{scheme} CV": error for scheme, error in result.cv["mse"].items()},
        }
        for model, result in learnt.results.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    tasks = [("NASA", i, j) for i in range(6) for j in range(6) if i != j]
    if COLORADO.exists():
        tasks += [("Colorado", i, (i + lag) % 10) for i in range(10) for lag in (1, 4, 7)]
    runs = resumable("surveys", one_pair, tasks, parser.parse_args().jobs)
    by_year = runs.groupby(["data", "model", "year"], sort=False).mean()
    means = by_year.groupby(["data", "model"], sort=False).mean()
    ratios = means.drop(columns="truth").div(means["truth"], axis=0)
    misses = by_year["repeat survey"] - by_year["truth"] * ratios["repeat survey"]
    error = misses.groupby(["data", "model"]).sem() / means["truth"]
    table = ratios.map("{:.2f}".format)
    table["repeat survey"] += error.map(" ± {:.2f}".format)
    write_table("surveys", table.reset_index())


if __name__ == "__main__":
    main()
