"""Kriging on large real data: across gaps, and in the public test of Heaton et al. (2019).

    python benchmarks/large.py gaps [--half tuning]
    python benchmarks/large.py competition [--half tuning]

Both need modis_temperature.tif in SPATIALCP_DATA, and the second needs GPBoost and an idle
machine. The tuning half has other samples, and mirrors the competition's cloud. Its tables are
only printed.
"""

import argparse
import json
import sys
import tempfile

import numpy as np
import pandas as pd
from common import LUCAS, RELEASE, export, write_table
from realdata import FOLDER, HALVES, LONLAT, XY, draw_sample, generator
from speed import in_subprocess, peak_gb, timed

from spatialcp import datasets, gencp

ROWS = 5_000
PLACES = 5_000
SAMPLES = 3
HOLES = 8
DESIGNS = ("random", "40 clusters", "holes")
ALPHA = 0.05
# As reported for the competition: the least of the entrants' figures in each column.
PUBLISHED = {"": "the best entrant, column by column", "MAE": 1.10, "RMSE": 1.53, "score": 7.44}


def cells(values, transform):
    row, column = np.indices(values.shape)
    lon, lat = transform * (column.ravel() + 0.5, row.ravel() + 0.5)
    return pd.DataFrame({"lon": lon, "lat": lat, "z": values.ravel()})


def satellite(half="reported"):
    """Every cell that has a temperature, and whether it is under the cloud."""
    import rasterio

    with rasterio.open(FOLDER / "modis_temperature.tif") as file:
        seen, truth = file.read(masked=True).astype(float).filled(np.nan)
        table = cells(truth, file.transform)
    is_hidden = np.isnan(seen) & ~np.isnan(truth)
    if half == "tuning":
        is_hidden = is_hidden[::-1, ::-1]
    return table.assign(is_hidden=is_hidden.ravel()).dropna()


def population(name):
    """A table with the response in `z`, its formula and its coordinates."""
    if name == "satellite":
        return satellite(), "z ~ lon + lat", LONLAT
    if name == "Lucas":
        houses = datasets.load_lucas()
        return houses.assign(z=np.log(houses.price)), "z ~" + LUCAS.split("~")[1], XY
    from matplotlib.cbook import get_sample_data
    from rasterio import Affine

    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    return cells(heights, Affine(1 / 1200, 0, -84.41375, 0, -1 / 1200, 36.73292)), "z ~ 1", LONLAT


def rows_and_places(points, design, rng):
    """Positions. Each hole takes the nearest 3% of the population, and the places are in them."""
    order = rng.permutation(len(points))
    if design == "holes":
        in_hole = np.zeros(len(points), dtype=bool)
        for centre in rng.choice(points, HOLES):
            nearest = np.linalg.norm(points - centre, axis=1).argsort()
            in_hole[nearest[: int(0.03 * len(points))]] = True
        return order[~in_hole[order]][:ROWS], order[in_hole[order]][:PLACES]
    is_drawn = draw_sample(points, 0 if design == "random" else 40, ROWS, rng)
    return np.flatnonzero(is_drawn), order[~is_drawn[order]][:PLACES]


def scores(truth, predicted, lower, upper):
    """The score is Winkler's, for the intervals: their width, and a charge for each miss."""
    errors = truth - predicted
    missed_by = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return {
        "MAE": np.abs(errors).mean(),
        "RMSE": np.sqrt(np.mean(errors**2)),
        "score": np.mean(upper - lower + 2 / ALPHA * missed_by),
        "covers": np.mean(missed_by == 0),
    }


def kriged(formula, rows, coords, places, **options):
    def call():
        hidden = places.drop(columns="z")
        res = gencp(formula, rows, coords, "kriging", predict_at=hidden, random_state=0, **options)
        return res, res.map_frame(alpha=ALPHA)

    seconds, (res, frame) = timed(call)
    found = scores(places.z.to_numpy(), *frame[["predicted", "lower", "upper"]].to_numpy().T)
    found["expected"] = res.map_mse**0.5
    found["is_broad"] = bool(getattr(res.cov, "broad_share", 0))
    return found | {"seconds": seconds, "GB": peak_gb()}


def with_gaps(half, name, design):
    table, formula, coords = population(name)
    runs = []
    for sample in range(SAMPLES):
        rng = generator(half, name, design, sample)
        rows, places = rows_and_places(table[coords].to_numpy(), design, rng)
        options = {"cv": "kfold", "n_draws": 2}  # which leave the map as it is
        runs.append(kriged(formula, table.iloc[rows], coords, table.iloc[places], **options))
    return runs


def under_the_cloud(half):
    table = satellite(half)
    return kriged("z ~ lon + lat", table[~table.is_hidden], LONLAT, table[table.is_hidden])


def gpboost_under_the_cloud(half):
    import gpboost
    from scipy.stats import norm

    table = satellite(half)
    sites, places = (table[table.is_hidden == state][LONLAT].to_numpy() for state in (False, True))

    def call():
        model = gpboost.GPModel(
            gp_coords=sites, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
        )
        model.fit(y=table.z[~table.is_hidden].to_numpy(), X=np.insert(sites, 0, 1, axis=1))
        trend = np.insert(places, 0, 1, axis=1)
        return model.predict(gp_coords_pred=places, X_pred=trend, predict_var=True)

    seconds, answer = timed(call)
    mean = answer["mu"]
    margin = norm.isf(ALPHA / 2) * np.sqrt(answer["var"])
    found = scores(table.z[table.is_hidden].to_numpy(), mean, mean - margin, mean + margin)
    return found | {"expected": answer["var"].mean() ** 0.5, "seconds": seconds, "GB": peak_gb()}


def gaps(half):
    """Beside the last release, which has one scale and kriges from the nearest sites alone."""
    with tempfile.TemporaryDirectory() as folder:
        released = export(RELEASE, folder)
        for name in ("satellite", "Lucas", "elevation"):
            for design in DESIGNS:
                new = pd.DataFrame(in_subprocess(with_gaps, half, name, design))
                old = pd.DataFrame(in_subprocess(with_gaps, half, name, design, package=released))
                row = {
                    "data": name,
                    "design": design,
                    "two scales": f"{new.is_broad.sum()} of {SAMPLES}",
                    "MSE over 0.3's": (new.RMSE**2).sum() / (old.RMSE**2).sum(),
                    "score over 0.3's": new.score.sum() / old.score.sum(),
                    "covers": f"{new.covers.mean():.0%}",
                    "expected/true RMSE": (new.expected / new.RMSE).mean(),
                }
                print(new.round(3), old.round(3), sep="\n", file=sys.stderr, flush=True)
                yield row


def competition(half):
    cases = {"spatialcp's kriging": under_the_cloud, "GPBoost": gpboost_under_the_cloud}
    for label, case in cases.items():
        found = in_subprocess(case, half)
        found.pop("is_broad", None)
        yield {"": label} | found | {"covers": f"{found['covers']:.1%}"}
    if half == "reported":
        yield PUBLISHED


def main():
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
        return
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["gaps", "competition"])
    parser.add_argument("--half", choices=HALVES, default="reported")
    arguments = parser.parse_args()
    table = pd.DataFrame(globals()[arguments.table](arguments.half))
    if arguments.half == "reported":
        write_table(arguments.table, table)
    else:
        print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
