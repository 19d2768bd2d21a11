"""Estimates against the error measured on real data: on other surveys, and on unsampled places.

    SPATIALCP_DATA=<folder> python benchmarks/real.py [--half tuning] [--jobs 2]

Beside the default stand the plain fit (an even nugget and no direction) and cross-validation.
Finished calls are kept in benchmarks/results; delete that folder after changing the package.
"""

import argparse
import warnings

import numpy as np
import real_tables
from common import four_models, resumable
from families import models_for
from realdata import CLUSTERS, HALVES, generator, networks, populations, sample_and_places

from spatialcp import SpatialCpWarning, compare
from spatialcp._covariance.matern import record_of

PLAIN = {"variance": "constant", "anisotropy": False}
FAMILIES = {"raw": "gaussian", "root": "gaussian", "counts": "poisson", "presences": "binomial"}
DESIGNS = ["one survey", "20", "40", "all", "long table"]
SCHEMES = ("kfold", "spatial", "knndm")
SAMPLES = 4  # of each population, in each design


def models_of(family):
    models = four_models() if family == "gaussian" else models_for(family)
    return {"linear" if name in ("ols", "glm") else name: model for name, model in models.items()}


def with_plain(*call, **options):
    """Both fits' results. Where the default adds nothing, it is the plain fit."""
    warnings.simplefilter("ignore", SpatialCpWarning)
    default = compare(*call, **options)
    has_extras = bool(default.cov.ratio < 1 or record_of(default.cov).drivers)
    plain = compare(*call, **options | PLAIN | {"cv": None}) if has_extras else default
    for name, result in default.results.items():
        record, response = record_of(result.cov), result.fittedvalues + result.resid
        checks = {"nugget": result.cov.nugget / response.var(), "has_extras": has_extras}
        checks |= {"foresight": record.foresight, "rescaled": record.rescaled}
        checks["warned"] = any("describes the noise badly" in text for text in result.warnings)
        yield {"model": name} | checks | dict(result.cv["mse"]), result, plain.results[name]


def on_scale(surveys, scale, first):
    """Measurements are centred survey by survey, as a user who expects no shift would."""
    if scale in ("counts", "presences"):
        return surveys if scale == "counts" else (surveys > 0).astype(float)
    values = np.sqrt(surveys) if scale == "root" else surveys
    return values - values.mean(axis=0) + values[:, first].mean()


def one_network(half, name, first, scale, design):
    network, family = networks(half)[name], FAMILIES[scale]
    surveys, rng = on_scale(network.surveys, scale, first), generator(name, first)
    order = [first, *rng.permutation(np.delete(np.arange(surveys.shape[1]), first))]
    formula, data = f"observed ~ {network.terms}", network.sites.assign(observed=surveys[:, first])
    key = {
        "source": network.source,
        "series": name,
        "first": first,
        "scale": scale,
        "design": design,
    }
    options, used = {"family": family, "random_state": first}, 2

    def measured(result, used):
        predicted = result.predict(network.sites).to_numpy()
        truth = np.mean((surveys[:, order[used:]].T - predicted) ** 2)
        return key | dict(result.to_frame().loc["gencp"]) | {"truth": truth}

    if design == "one survey":
        return [
            row
            | measured(result, 1)
            | dict(zip(["low", "high"], result.mse_range, strict=True))
            | {"plain": plain.mse, "plain_truth": measured(plain, 1)["truth"]}
            | {"is_said": "decides this estimate" in " ".join(str(result).split())}
            for row, result, plain in with_plain(
                formula, data, network.coords, models_of(family), **options
            )
        ]
    if design == "long table":
        used = max(surveys.shape[1] // 2 - 1, 2)
        data = data.iloc[np.tile(np.arange(len(data)), used)].reset_index(drop=True)
        data["observed"] = surveys[:, order[:used]].T.ravel()
        options |= {"survey": data.index // len(surveys), "cv": "survey"}
    else:
        is_revisited = rng.permutation(len(data)) < (len(data) if design == "all" else int(design))
        options |= {"replicate": np.where(is_revisited, surveys[:, order[1]], np.nan), "cv": None}
    warnings.simplefilter("ignore", SpatialCpWarning)
    results = compare(formula, data, network.coords, models_of(family), **options).results
    return [
        measured(result, used)
        | {"model": model, "rival": result.cv["mse"].get("survey", result.replicate_mse)}
        for model, result in results.items()
    ]


def map_rows(formula, sample, coords, places, family, seed, models=None, cv=SCHEMES):
    if models is None:
        models = {name: model for name, model in models_of(family).items() if name != "tree"}
        models |= {"kriging": "kriging"} if family == "gaussian" else {}
    # The map's error takes no draws, so the fewest will do.
    options = {"predict_at": places, "family": family, "n_draws": 2, "random_state": seed}
    observed = places[formula.split("~")[0].strip()]
    for row, result, plain in with_plain(formula, sample, coords, models, cv=cv, **options):
        truths = (((observed - each.map["predicted"]) ** 2).mean() for each in (result, plain))
        row |= dict(zip(["truth", "plain_truth"], truths, strict=True))
        yield row | dict(result.to_frame().loc["map"]) | {"plain": plain.map_mse}, result


def one_map(half, name, design, replicate):
    population = populations(half)[name]
    sample, places = sample_and_places(population, design, generator(name, design, replicate, half))
    key = {"source": population.source, "series": name, "scale": population.scale}
    key |= {"design": design, "replicate": replicate}
    call = population.formula, sample, population.coords, places, population.family, replicate
    return [key | row for row, _ in map_rows(*call)]


def network_tasks(half):
    return [
        (half, name, first, scale, design)
        for design in DESIGNS
        for name, network in networks(half).items()
        for first in network.firsts
        for scale in (FAMILIES if network.is_count else ["raw"])
        if design in DESIGNS[:3] or scale in ("counts", "presences") or not network.is_count
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    half, jobs = arguments.half, arguments.jobs
    surveys = resumable("networks", one_network, network_tasks(half), jobs)
    tasks = [(half, k, d, r) for r in range(SAMPLES) for k in populations(half) for d in CLUSTERS]
    real_tables.report(surveys, resumable("populations", one_map, tasks, jobs), half == "reported")


if __name__ == "__main__":
    main()
