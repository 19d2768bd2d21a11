"""Estimates against the error measured on real repeat surveys.

    python benchmarks/surveys.py [--jobs 2] [--decades 1958 1968 1978 1988]

Each year in turn starts a design: it is revisited in other years, or joins them in a
long table. The truth is the fit's error in the years that are left. Colorado is
included if SPATIALCP_DATA holds colorado_spring.csv.
"""

import argparse
import functools
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import four_models, resumable, write_table

from spatialcp import SpatialCpWarning, compare, datasets, fit_matern

COLORADO = Path(os.environ.get("SPATIALCP_DATA", ".")) / "colorado_spring.csv"
COORDS = ["lon", "lat"]
REVISITS = {"20% once": (0.2, 1), "40% once": (0.4, 1), "all once": (1, 1), "all thrice": (1, 3)}
LONG = {"2 surveys": 2, "4 surveys": 4, "8 surveys": 8}
ALONE = "one survey"


@functools.cache
def load(decade):
    """The sites with their features, and a column for each year. NASA's decade is 0."""
    if not decade:
        data = datasets.load_nasa()
        return data[COORDS], data.filter(like="temp_").to_numpy()
    data = pd.read_csv(COLORADO).query(f"{decade} <= year < {decade + 10}")
    years = data.pivot(index="station", columns="year", values="tmax").dropna()
    return data.groupby("station")[[*COORDS, "elev"]].first().loc[years.index], years.to_numpy()


def one_design(decade, centred, design, first):
    warnings.simplefilter("ignore", SpatialCpWarning)
    sites, years = load(decade)
    years = years - years.mean(axis=0) * centred
    rng = np.random.default_rng([decade, first, [*REVISITS, *LONG, ALONE].index(design)])
    order = [first, *rng.permutation(np.delete(np.arange(years.shape[1]), first))]
    formula, data = "y ~ " + " + ".join(sites.columns), sites.assign(y=years[:, first])
    used, options = 1, {}
    if design in LONG:
        used, options = LONG[design], {"survey": "year", "cv": "survey"}
        data = pd.concat([sites.assign(y=years[:, k], year=k) for k in order[:used]])
    elif design in REVISITS:
        share, count = REVISITS[design]
        revisited = rng.permutation(len(sites)) < share * len(sites)
        repeats = [np.where(revisited, years[:, k], np.nan) for k in order[1 : 1 + count]]
        used, options = 1 + count, {"replicate": repeats, "cv": None}
    else:
        options = {"cov": fit_matern(formula, data, COORDS)}
    call, rows = (formula, data, COORDS, four_models()), []
    for model, result in compare(*call, random_state=first, **options).results.items():
        errors = np.mean((years[:, order[used:]].T - result.predict(sites).to_numpy()) ** 2, axis=1)
        row = {"data": "Colorado" if decade else "NASA", "decade": decade, "centred": centred}
        row |= {"design": design, "model": model, **result.to_frame().loc["gencp"]}
        row |= {"truth": errors.mean(), "truth_se": errors.std(ddof=1) / np.sqrt(len(errors))}
        rival = result.replicate_mse if design in REVISITS else result.cv["mse"].iloc[0]
        rows.append(row | {"rival": rival})
        if design == ALONE:
            rows[-1]["spatial"] = result.cv.loc["spatial", "mse"]
            rows[-1]["independent"] = result.sensitivity([1], [0])["mse"].item()
    return rows


def cell(runs):
    """Errors are relative to each decade's mean truth."""
    unit = runs.groupby("decade")["truth"].transform("mean")
    ours, rival = (
        np.sqrt((((runs[k] - runs["truth"]) / unit) ** 2).mean()) for k in ("mse", "rival")
    )
    # As few as two years are left to measure the truth, too few for an error of their own.
    margin = 1.96 * np.sqrt((runs["truth_se"] ** 2).groupby(runs["decade"]).transform("mean"))
    reach = np.where(runs["truth"] > runs["mse"], runs["upper"], runs["lower"]) - runs["mse"]
    return pd.Series(
        {
            "mean": (runs["mse"] / unit).mean(),
            "rival's mean": (runs["rival"] / unit).mean(),
            "RMSE": ours,
            "rival's RMSE": rival,
            "RMSE ratio": ours / rival,
            "coverage": ((runs["truth"] - runs["mse"]).abs() <= np.hypot(reach, margin)).mean(),
            "plain coverage": runs["truth"].between(runs["lower"], runs["upper"]).mean(),
        }
    )


IN_WORDS = {
    "20% once": "20% of sites revisited",
    "40% once": "40% of sites revisited",
    "all once": "all sites revisited",
    "all thrice": "all revisited three times",
} | {design: f"long table of {design}" for design in LONG}


def by_design(cells):
    return cells.groupby("design", sort=False).agg(
        **{
            "RMSE": ("RMSE", "mean"),
            "rival's RMSE": ("rival's RMSE", "mean"),
            "mean ratio": ("RMSE ratio", "mean"),
            "worst ratio": ("RMSE ratio", "max"),
            "coverage": ("coverage", "mean"),
            "worst cell's coverage": ("coverage", "min"),
            "plain coverage": ("plain coverage", "mean"),
        }
    )


def from_one_survey(runs):
    names = {
        "mse": "default",
        "independent": "independent noise",
        "rival": "random CV",
        "spatial": "spatial CV",
    }
    unit = runs.groupby(["decade", "model"])["truth"].transform("mean")
    ratios = runs[list(names)].div(unit, axis=0).rename(columns=names)
    return ratios.groupby([runs["data"], runs["model"]], sort=False).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--decades", type=int, nargs="+", default=[0, 1958, 1968, 1978, 1988])
    arguments = parser.parse_args()
    tasks = [
        (decade, centred, design, first)
        for decade in arguments.decades
        if not decade or COLORADO.exists()
        for centred in (1, 0)
        for design in [*REVISITS, *LONG, *[ALONE] * centred]
        for first in (range(0, 10, 2) if decade else range(6))
        if decade or design != "8 surveys"
    ]
    runs = resumable("surveys", one_design, tasks, arguments.jobs)
    is_alone, keys = runs["design"] == ALONE, ["design", "data", "centred", "model"]
    cells = (
        runs[~is_alone].groupby(keys, sort=False).apply(cell, include_groups=False).reset_index()
    )
    write_table("surveys_all", cells.round(2))
    write_table("surveys", by_design(cells).rename(IN_WORDS).round(2).reset_index())
    write_table("surveys_alone", from_one_survey(runs[is_alone]).round(2).reset_index())


if __name__ == "__main__":
    main()
