"""A map's intervals, chances and area means against what was measured on real populations.

    SPATIALCP_DATA=<folder> python benchmarks/intervals.py [--half tuning] [--jobs 2]

It needs quantile-forest. Finished calls are kept in benchmarks/results; delete that folder after
changing the package.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import resumable, write_table
from quantile_forest import RandomForestQuantileRegressor
from realdata import CLUSTERS, HALVES, generator, populations, sample_and_places

from spatialcp import compare
from spatialcp._formula.formula import Formula
from spatialcp._notices import Notices
from spatialcp._tables.table import Table

MODELS, ALPHA, SAMPLES = ["forest", "ols", "kriging"], 0.1, 15
ENDS, LIMITS = [ALPHA / 2, 1 - ALPHA / 2], [0.25, 0.5, 0.75, 0.9]


def interval_score(truth, lower, upper):
    misses = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return np.mean(upper - lower + 2 / ALPHA * misses)


def eighths(points):
    """Four strips with as many places each, cut in two."""
    strips = pd.qcut(points.iloc[:, 0].rank(method="first"), 4, labels=False)
    return 2 * strips + (points.iloc[:, 1].groupby(strips).rank("first", pct=True) > 0.5)


def quantile_forest(formula, sample, response, places):
    """Its lower and upper limits, with the features and the settings of model="forest"."""
    settings = {"min_samples_leaf": 5, "max_features": 1 / 3, "max_samples_leaf": None}
    parsed = Formula(formula, Table(sample), {}, [], Notices())
    X = parsed.evaluate(np.arange(len(sample)), sample.index)[1].matrix[:, 1:]
    forest = RandomForestQuantileRegressor(random_state=0, **settings).fit(X, response)
    return forest.predict(parsed.design_for(Table(places))[1].matrix[:, 1:], ENDS).T


def at_places(res, truth, rival):
    frame = res.map_frame(ALPHA).loc[truth.index]
    misses = (res.fittedvalues + res.resid - res.held_out["kfold"]).quantile(ENDS)
    yield {
        "of": "places",
        "covers": truth.between(frame.lower, frame.upper).mean(),
        "cv_covers": (truth - frame.predicted).between(*misses).mean(),
        "rival_covers": truth.between(*rival).mean(),
        "score": interval_score(truth, frame.lower, frame.upper) / interval_score(truth, *rival),
    }
    for limit in truth.quantile(LIMITS):
        chances = res.map_frame(above=limit).chance_above[truth.index]
        for fifth, some in chances.groupby(np.minimum(5 * chances, 4) // 1):
            gap = some.sum() - (truth[some.index] > limit).sum()
            yield {"of": "chances", "fifth": fifth, "count": len(some), "gap": gap}


def over_areas(res, truth, labels, back_transform, scale):
    frame = res.map_frame(back_transform=back_transform).loc[truth.index]
    for kind, areas in {"whole": 0 * labels, "eighths": labels}.items():
        found = res.map_areas(areas.reindex(res.map.index), ALPHA, back_transform)
        means, apart = truth.groupby(areas).mean(), (frame.rmse**2).groupby(areas).sum() ** 0.5
        yield {
            "of": kind,
            "scale": scale,
            "covers": means.between(found.lower, found.upper).mean(),
            "rival_covers": ((means - found["mean"]).abs() < 1.645 * apart / found.places).mean(),
        }


def one_survey(half, name, design, replicate):
    warnings.simplefilter("ignore")
    population, raw = (populations(half)[k] for k in (name, name.replace("transformed", "raw")))
    sample, places = sample_and_places(raw, design, generator(name, design, replicate, half))
    is_raw, formula = population.scale == "raw", raw.formula
    transform, inverse = ("log1p", np.expm1) if raw.source == "cod" else ("log", np.exp)
    formula = formula if is_raw else formula.replace("observed", f"{transform}(observed)")
    options = {"predict_at": places, "n_draws": 2, "random_state": replicate, "cv": "kfold"}
    results = compare(formula, sample, raw.coords, MODELS, **options).results
    places = places.loc[results["forest"].map.dropna().index]
    rival = quantile_forest(formula, sample, population.data.observed[sample.index], places)
    truth, measured = (each.data.observed[places.index] for each in (population, raw))
    labels, rows = eighths(places[raw.coords]), []
    for model in MODELS:
        res = results[model]
        found = [*at_places(res, truth, rival)]
        found += over_areas(res, truth, labels, False, "raw" if is_raw else "logarithm")
        if not is_raw:
            found += over_areas(res, measured, labels, True, "back-transformed")
            means = {
                "map": res.map_frame(back_transform=True).predicted.mean(),
                "inverse": inverse(res.map.predicted).mean(),
                "sample": sample.observed.mean(),
            }
            found.append({"of": "mean"} | {k: v / measured.mean() for k, v in means.items()})
        rows += [{"source": raw.source, "design": design, "model": model} | row for row in found]
    return rows


def tables(rows):
    rows = pd.concat([rows, rows.assign(design="all")])
    of, percent = dict(list(rows.groupby("of"))), "{:.0%}".format

    def by_design(lines):
        return pd.DataFrame(lines).T[[*CLUSTERS, "all"]].reset_index(names="90% intervals")

    places = {model: part.groupby("design") for model, part in of["places"].groupby("model")}
    chances = of["chances"].groupby(["design", "fifth"])[["gap", "count"]].sum()
    lines = {f"{k}: covers": places[k].covers.mean().map(percent) for k in MODELS}
    yield (
        "place_intervals",
        by_design(
            lines
            | {
                "forest, with CV's residuals": places["forest"].cv_covers.mean().map(percent),
                "quantile forest": places["forest"].rival_covers.mean().map(percent),
                "forest: score over the quantile forest's": places["forest"].score.mean(),
                "chance_above: worst fifth's error": (chances.gap / chances["count"])
                .abs()
                .groupby("design")
                .max()
                .map("{:.3f}".format),
            }
        ),
    )
    areas = pd.concat([of["whole"], of["eighths"]])
    lines = {
        ", ".join(k): v.groupby("design").covers.mean() for k, v in areas.groupby(["scale", "of"])
    }
    lines["places taken as independent"] = areas.groupby("design").rival_covers.mean()
    yield "area_intervals", by_design({name: line.map(percent) for name, line in lines.items()})
    means = of["mean"].query("design == 'random'")
    means = pd.concat([means, means.assign(source="together")])
    table = means.pivot_table("map", "source", "model")[MODELS]
    rivals = means.query("model == 'forest'").groupby("source")[["inverse", "sample"]].mean()
    rivals.columns = ["forest, just inverted", "sample mean"]
    yield "back_transformed", table.join(rivals).reset_index(names="population")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    half = arguments.half
    names = [name for name, each in populations(half).items() if each.family == "gaussian"]
    tasks = [(half, k, d, r) for r in range(SAMPLES) for k in names for d in CLUSTERS]
    for name, table in tables(resumable("intervals", one_survey, tasks, arguments.jobs)):
        write_table(name, table) if half == "reported" else print(table.to_string())


if __name__ == "__main__":
    main()
