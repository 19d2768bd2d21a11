"""Boosting's estimate over its true error, where the mean has thresholds in the features.

    python benchmarks/steps.py [--replicates 6] [--jobs 2]

Finished surveys are kept in benchmarks/results/steps; delete that folder after changing the
package. The rule that finds steps was set on other seeds.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import resumable, write_table
from realdata import generator

from spatialcp import SpatialCpWarning, gencp

SD = 0.3
FEATURES = list("abcdf")
WAVES = 300


def steps(data, rng):
    is_either = (data.a > 0.5) ^ (data.b > 0.3)
    return 3 * is_either * (data.c > 0.2) + 2 * (data.d > 0.6) * (data.f > 0.4)


def steps_and_curves(data, rng):
    return steps(data, rng) + 2 * np.sin(6 * data.a) + 3 * data.b * data.d


def random_boxes(data, rng):
    mean = 2.0 * (data.soil == "loam") * (data.a > rng.uniform(0.3, 0.7))
    for sides in (2, 2, 3):
        columns = data[rng.choice(FEATURES, sides, replace=False)]
        is_above = columns > rng.uniform(0.3, 0.7, sides)
        is_inside = (is_above == (rng.uniform(size=sides) < 0.5)).all(axis=1)
        mean += rng.choice([-1, 1]) * rng.uniform(1.5, 3) * is_inside
    return mean


MEANS = {"steps": steps, "steps and curves": steps_and_curves, "random boxes": random_boxes}
# The mean, the number of rows, and whether there is a field.
CASES = [
    ("steps", 1_500, False),
    ("steps", 1_500, True),
    ("steps", 400, False),
    ("steps", 5_000, False),
    ("steps and curves", 1_500, False),
    ("random boxes", 1_500, True),
]


def field_at(sites, rng):
    """Random waves with Student's t frequencies: a Matérn of range and smoothness 1.5."""
    frequencies = rng.normal(size=(WAVES, 2)) / np.sqrt(rng.chisquare(3, (WAVES, 1)) / 3) / 1.5
    phases = rng.uniform(0, 2 * np.pi, WAVES)
    return np.cos(sites @ frequencies.T + phases).sum(axis=1) * np.sqrt(2 / WAVES)


def one_survey(mean, rows, has_field, replicate):
    warnings.simplefilter("ignore", SpatialCpWarning)
    rng = generator(mean, rows, has_field, replicate)
    sites = rng.uniform(0, 10, (rows, 2))
    data = pd.DataFrame(rng.uniform(size=(rows, len(FEATURES))), columns=FEATURES)
    if mean == "random boxes":
        data[list("ghij")] = rng.uniform(size=(rows, 4))
        data["soil"] = rng.choice(["clay", "loam", "sand"], rows)
    lasting = MEANS[mean](data, rng) + has_field * field_at(sites, rng)
    data = data.assign(y=lasting + rng.normal(0, SD, rows), east=sites[:, 0], north=sites[:, 1])
    result = gencp("y ~ .", data, ["east", "north"], "boosting", cv="kfold", random_state=replicate)
    truth = np.mean((lasting - result.fittedvalues) ** 2) + SD**2
    key = {"mean": mean, "rows": f"{rows:,} rows", "field": "yes" if has_field else "no"}
    return [key | {"default": result.mse / truth, "random CV": result.cv["mse"]["kfold"] / truth}]


def with_range(ratios):
    return f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    tasks = [(*case, replicate) for replicate in range(arguments.replicates) for case in CASES]
    runs = resumable("steps", one_survey, tasks, arguments.jobs)
    table = runs.groupby(["mean", "rows", "field"], sort=False).agg(with_range)
    write_table("steps", table.reset_index().rename(columns={"rows": "survey"}))


if __name__ == "__main__":
    main()
