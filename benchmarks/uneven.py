"""Boosting's estimate against its true error, where one feature decides the noise's variance.

    python benchmarks/uneven.py [--replicates 4] [--jobs 2]

Finished replicates are kept in benchmarks/results; delete that folder after changing the package.
"""

import argparse
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import four_models, resumable, write_table

from spatialcp import Matern, SpatialCpWarning, compare

N, FORMULA, XY = 300, "y ~ a + b + c + d + e", ["east", "north"]
SEED = 7207  # the rule was chosen on others


class Design(NamedTuple):
    """The nugget's mean is 1. It is `span` times as large at one end of `c` as at the other."""

    feature: str
    span: int
    field: str
    mean: str


DESIGNS = [
    Design(*levels)
    for levels in itertools.product(
        ["uniform", "normal"], [100, 300, 1000], ["field", "no field"], ["linear", "curved"]
    )
]


def draw_survey(design, rng):
    """The table, what a new survey shares with it, and each row's nugget."""
    sites = rng.uniform(0, 10, (N, 2))
    if design.feature == "uniform":
        features = rng.uniform(-np.sqrt(3), np.sqrt(3), (N, 5))
    else:
        features = rng.standard_normal((N, 5))
    a, b, c = features.T[:3]
    signal = a + 0.5 * c
    signal += 0.7 * b if design.mean == "linear" else np.sin(2 * b) + 0.5 * a * b
    if design.field == "field":
        signal += np.linalg.cholesky(Matern(1, 2, 1.5, 1e-9).matrix(sites)) @ rng.standard_normal(N)
    # A normal feature's ends are those of its middle 95%, so its rows span far more.
    width = 2 * np.sqrt(3) if design.feature == "uniform" else 2 * 1.96
    nuggets = design.span ** (c / width)
    nuggets /= nuggets.mean()
    y = signal + np.sqrt(nuggets) * rng.standard_normal(N)
    data = pd.DataFrame(np.column_stack([sites, features, y]), columns=[*XY, *"abcde", "y"])
    return data, signal, nuggets


def one_replicate(number, replicate):
    warnings.simplefilter("ignore", SpatialCpWarning)
    design = DESIGNS[number]
    data, signal, nuggets = draw_survey(design, np.random.default_rng([number, replicate, SEED]))
    models = {"boosting": "boosting", "XGBoost": four_models()["boosting"]}
    call = FORMULA, data, XY, models
    default = compare(*call, cv="kfold", random_state=replicate)
    constant = compare(*call, cv=None, variance="constant", random_state=replicate)
    rows = []
    for model, result in default.results.items():
        estimates = {
            "default": result.to_frame().loc["gencp"],
            "constant": constant.results[model].to_frame().loc["gencp"],
            "random CV": result.to_frame().loc["kfold"],
        }
        key = design._asdict() | {"model": model, "is_uneven": result.nugget.nunique() > 1}
        key["truth"] = np.mean((signal - result.fittedvalues) ** 2 + nuggets)
        rows += [key | {"estimator": label, **row} for label, row in estimates.items()]
    return rows


def figures(runs):
    row = {}
    for label, own in runs.groupby("estimator", sort=False):
        truth = own["truth"].mean()
        ratio = own["mse"].mean() / truth
        error = (own["mse"] - ratio * own["truth"]).sem() / truth
        row[label] = f"{ratio:.2f} ± {error:.2f}"
        row[f"{label}: coverage"] = f"{own['truth'].between(own['lower'], own['upper']).mean():.0%}"
    return row | {"uneven nugget found": f"{runs['is_uneven'].mean():.0%}"}


def table(runs):
    """For each model: all the surveys, then those at each level of each factor."""
    runs = runs.assign(all="all", span=runs["span"].map("span of {}".format))
    return pd.DataFrame(
        {"model": model, "surveys": level} | figures(part)
        for model, own in runs.groupby("model", sort=False)
        for factor in ["all", *Design._fields]
        for level, part in own.groupby(factor, sort=False)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    tasks = list(itertools.product(range(len(DESIGNS)), range(arguments.replicates)))
    write_table("uneven", table(resumable("uneven", one_replicate, tasks, arguments.jobs)))


if __name__ == "__main__":
    main()
