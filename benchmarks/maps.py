"""The estimated error of a map, against the error measured on the rows not drawn.

    python benchmarks/maps.py [--replicates 12] [--seed 2026] [--jobs 2]

Nevada is included if SPATIALCP_DATA holds the wells.
"""

import argparse
import functools
import os
import warnings

import numpy as np
import pandas as pd
from common import AMES, LUCAS, NEVADA, four_models, resumable, write_table

from spatialcp import Matern, SpatialCpWarning, compare, datasets, simulate

REAL = ["Ames", "Lucas", "NASA", "Nevada"]
SIMULATED = {"short range": (0.7, 0.5), "long range": (2.5, 1.5)}
CLUSTERS = {"random": 0, "20 clusters": 20, "5 clusters": 5}
SCHEMES = ["kfold", "spatial", "knndm"]
LABELS = {"map": "map_mse", "kfold": "random CV", "spatial": "spatial CV", "knndm": "kNNDM"}
MOST_PLACES = 3_000


@functools.cache
def real_population(name):
    """Its formula, its rows with the response as `truth`, and its coordinates."""
    if name == "NASA":
        data = datasets.load_nasa()
        return "temp_1995 ~ lon + lat", data, ["lon", "lat"], data["temp_1995"]
    formula, data, coords, column = {
        "Ames": lambda: (AMES, datasets.load_ames(), ["Longitude", "Latitude"], "Sale_Price"),
        "Lucas": lambda: (LUCAS, datasets.load_lucas(), ["x", "y"], "price"),
        "Nevada": lambda: (NEVADA[0], datasets.load_nevada(), NEVADA[1], "Temp_C"),
    }[name]()
    return formula, data, coords, np.log(data[column])


def simulated_population(name, rng):
    sites = simulate.grid(2_500)
    features = np.hstack(
        [simulate.spike_features(sites, 2, range=3, random_state=rng), rng.uniform(size=(2_500, 3))]
    )
    mean = features[:, :2] @ [1, -1] / features[:, :2].std() + simulate.friedman_mean(
        features[:, [2, 3, 4, 2, 3]]
    )
    world = simulate.Scenario(
        sites, features, mean / mean.std(), Matern(0.75, *SIMULATED[name], 0.25)
    )
    data = world.draw(rng)
    return world.formula, data, world.coords, data["y"]


def draw_sample(points, clusters, rng):
    """A mask of 300 rows, or a third of the population; a cluster takes half of those nearest."""
    size, drawn = min(300, len(points) // 3), np.zeros(len(points), dtype=bool)
    if not clusters:
        return rng.permutation(len(points)) < size
    for centre in rng.choice(points, clusters, replace=False):
        distances = np.where(drawn, np.inf, np.linalg.norm(points - centre, axis=1))
        drawn[
            rng.choice(distances.argsort()[: 2 * size // clusters], size // clusters, replace=False)
        ] = True
    return drawn


def one_sample(population, design, replicate, seed, schemes=SCHEMES):
    warnings.simplefilter("ignore", SpatialCpWarning)
    rng = np.random.default_rng(
        [[*REAL, *SIMULATED].index(population), CLUSTERS[design], replicate, seed]
    )
    is_real = population in REAL
    formula, data, coords, truth = (
        real_population(population) if is_real else simulated_population(population, rng)
    )
    drawn = draw_sample(data[coords].to_numpy(), CLUSTERS[design], rng)
    places = data.iloc[rng.permutation(np.flatnonzero(~drawn))[:MOST_PLACES]]
    models = {k: v for k, v in four_models().items() if k != "tree"} | {"kriging": "kriging"}
    # The map's error takes no draws, so the fewest will do.
    options = {"predict_at": places, "cv": schemes, "n_draws": 2, "random_state": replicate}
    rows = []
    for model, result in compare(formula, data[drawn], coords, models, **options).results.items():
        found = result.map.dropna()
        errors = (truth[found.index] - found["predicted"]) ** 2
        fifths = pd.qcut(found["rmse"].rank(method="first"), 5, labels=False)
        row = {"population": population, "design": design, "replicate": replicate, "model": model}
        row |= {"truth": errors.mean(), "map": result.map_mse, "se": result.map_se}
        row |= dict(zip(["lower", "upper"], result.map_interval(), strict=True)) | dict(
            result.cv["mse"]
        )
        row |= {f"measured {k}": v for k, v in errors.groupby(fifths).mean().items()}
        rows.append(
            row
            | {f"expected {k}": v for k, v in (found["rmse"] ** 2).groupby(fifths).mean().items()}
        )
    return rows


def accuracy(runs):
    """The root mean square of log(estimate / truth), and the map's coverage."""
    logs = np.log(runs[["map", *SCHEMES]].div(runs["truth"], axis=0))
    row = np.sqrt((logs**2).mean()).rename(LABELS).round(2).to_dict()
    row["our typical ratio"] = round(np.exp(logs["map"].mean()), 2)
    return row | {
        "our coverage": f"{runs['truth'].between(runs['lower'], runs['upper']).mean():.0%}"
    }


def regret(runs):
    """How much more error the model chosen by each measure has than the best."""
    samples = runs.groupby(["population", "design", "replicate"])
    excess = runs["truth"] / samples["truth"].transform("min") - 1
    means = {label: excess[samples[name].idxmin()].mean() for name, label in LABELS.items()}
    return {
        label: "over 100-fold" if mean > 100 else f"{mean:.1%}" for label, mean in means.items()
    }


def by_fifth(runs):
    fifths = ["surest fifth", "second", "third", "fourth", "least sure"]
    sums = runs.groupby("design", sort=False).sum(numeric_only=True)
    return pd.DataFrame(
        {name: sums[f"expected {k}"] / sums[f"measured {k}"] for k, name in enumerate(fifths)}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=12)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    populations = [*REAL[: 3 + ("SPATIALCP_DATA" in os.environ)], *SIMULATED]
    tasks = [
        (p, d, r, arguments.seed)
        for r in range(arguments.replicates)
        for p in populations
        for d in CLUSTERS
    ]
    runs = resumable("maps", one_sample, tasks, arguments.jobs)
    real, simulated = (runs[runs["population"].isin(names)] for names in (REAL, SIMULATED))
    groups = {"real, all": real} | {f"real, {k}": g for k, g in real.groupby("design", sort=False)}
    # Nevada's -9999 codes wreck every CV of least squares, which flatters the comparison.
    groups["real, without Nevada"] = real[real["population"] != "Nevada"]
    groups["real, without Nevada, random"] = groups["real, without Nevada"].query(
        "design == 'random'"
    )
    groups |= dict(list(real.groupby("population", sort=False))) | {"simulated, all": simulated}
    groups |= {f"simulated, {k}": g for k, g in simulated.groupby("design", sort=False)}
    write_table("maps", pd.DataFrame([{"samples": k} | accuracy(g) for k, g in groups.items()]))
    kinds = {
        "real": real,
        "real, without Nevada": groups["real, without Nevada"],
        "simulated": simulated,
    }
    write_table(
        "maps_regret", pd.DataFrame([{"populations": k} | regret(g) for k, g in kinds.items()])
    )
    write_table("maps_places", by_fifth(simulated).round(2).reset_index())


if __name__ == "__main__":
    main()
