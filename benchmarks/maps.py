"""The estimated error of a map on simulated fields, Gaussian and skewed. real.py has real ones.

python benchmarks/maps.py [--replicates 8] [--jobs 2]
"""

import argparse

import numpy as np
import pandas as pd
from common import resumable, write_table
from real import map_rows
from real_tables import beside_rivals, table
from realdata import CLUSTERS, draw_sample, generator

from spatialcp import Matern, simulate

GAUSSIAN = {"short range": (0.7, 0.5), "long range": (2.5, 1.5)}
# Of a standard field f, and of g, which is f with a fifth of its variance as nugget.
SKEWED = {
    "10 max(g, 0)²": lambda f, g, rng: 10 * np.maximum(g, 0) ** 2,
    "exp(g)": lambda f, g, rng: np.exp(g),
    "Poisson on exp(1.5 f)": lambda f, g, rng: rng.poisson(np.exp(1.5 * f)),
}
FIFTHS = ["surest fifth", "second", "third", "fourth", "least sure"]


def gaussian_population(name, rng):
    sites = simulate.grid(2_500)
    smooth = simulate.spike_features(sites, 2, range=3, random_state=rng)
    features = np.hstack([smooth, rng.uniform(size=(2_500, 3))])
    mean = smooth @ [1, -1] / smooth.std() + simulate.friedman_mean(features[:, [2, 3, 4, 2, 3]])
    cov = Matern(0.75, *GAUSSIAN[name], 0.25)
    world = simulate.Scenario(sites, features, mean / mean.std(), cov)
    return world.formula, world.draw(rng), world.coords


def gaussian_map(name, design, replicate):
    rng = generator(name, design, replicate)
    formula, data, coords = gaussian_population(name, rng)
    drawn, rows = draw_sample(data[coords].to_numpy(), CLUSTERS[design], 200, rng), []
    for row, result in map_rows(formula, data[drawn], coords, data[~drawn], "gaussian", replicate):
        found = result.map
        fifths = pd.qcut(found["rmse"].rank(method="first"), 5, labels=False)
        squares = {
            "measured": (data["y"] - found["predicted"]) ** 2,
            "expected": found["rmse"] ** 2,
        }
        for kind, values in squares.items():
            row |= {f"{kind} {int(k)}": v for k, v in values.groupby(fifths).mean().items()}
        rows.append(row | {"design": design})
    return rows


def skewed_map(number, replicate):
    """150 random sites, and 600 places."""
    name, rng = list(SKEWED)[number], generator("skewed", number, replicate)
    data = pd.DataFrame(rng.uniform(0, 10, (750, 3)), columns=["east", "north", "a"])
    coords = ["east", "north"]
    f = np.linalg.cholesky(Matern(1, 1.5, 1.5, 1e-9).matrix(data[coords])) @ rng.normal(size=750)
    data["y"] = SKEWED[name](f, np.sqrt(0.8) * f + np.sqrt(0.2) * rng.normal(size=750), rng)
    family = "poisson" if name.startswith("Poisson") else "gaussian"
    call = "y ~ a", data[:150], coords, data[150:], family, replicate
    return [
        row
        | {
            "field": name,
            "mean": result.map["predicted"].mean(),
            "true mean": data["y"][150:].mean(),
        }
        for row, result in map_rows(*call, models=["ols", "kriging"], cv=["kfold"])
    ]


def skewed_cell(runs):
    """Geometric means, as a heavy tail leaves the arithmetic ones unsettled."""

    def typical(column, truth):
        logs = np.log(runs[column] / runs[truth])
        return f"{np.exp(logs.mean()):.3f} ± {logs.sem():.3f}"

    columns = {
        "map_mse": ("mse", "truth"),
        "plain": ("plain", "plain_truth"),
        "random CV": ("kfold", "truth"),
    }
    row = {label: typical(*pair) for label, pair in columns.items()}
    return row | {"the map's mean": typical("mean", "true mean")}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--replicates", type=int, default=8, help="skewed fields get five times as many"
    )
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    tasks = [(k, r) for r in range(5 * arguments.replicates) for k in range(len(SKEWED))]
    runs = resumable("skewed_maps", skewed_map, tasks, arguments.jobs)
    cells = runs.groupby(runs["field"] + ", " + runs["model"], sort=False)
    write_table("maps_skewed", table("field, model", cells, skewed_cell))
    tasks = [(k, d, r) for r in range(arguments.replicates) for k in GAUSSIAN for d in CLUSTERS]
    designs = resumable("maps", gaussian_map, tasks, arguments.jobs).groupby("design", sort=False)
    write_table("maps", table("design", designs, beside_rivals))

    def by_fifth(runs):
        return {
            name: runs[f"expected {k}"].sum() / runs[f"measured {k}"].sum()
            for k, name in enumerate(FIFTHS)
        }

    write_table("maps_places", table("design", designs, by_fifth))


if __name__ == "__main__":
    main()
