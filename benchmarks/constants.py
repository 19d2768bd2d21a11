"""What is lost without each tuned constant of the standard errors and blends.

    SPATIALCP_DATA=<folder> python benchmarks/constants.py [--jobs 2]

Each is set in turn to a value at which it does nothing, and the calls that it touches are made
again. The score is Winkler's, of the 95% interval on the log scale: lower is better. The data are
the tuning half of realdata.py, and simulations on seeds of their own.
"""

import argparse
import contextlib
import sys
import warnings
from unittest import mock

import families
import numpy as np
import pandas as pd
from common import resumable, write_table
from real import FAMILIES, on_scale
from realdata import CLUSTERS, generator, networks, populations, sample_and_places
from scenarios import FORMULA, SCENARIOS, draw_survey
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spatialcp import SpatialCpWarning, compare
from spatialcp._families.base import Family
from spatialcp._families.binomial import Binomial
from spatialcp._fitting import fitter

# For each kind of call, the constants that touch it, and where they do nothing.
IDLE = {
    "shared noise": {
        "_NEAR_ZERO": 1e-9,
    },
    "independent noise": {
        "_STRONGEST_CORRELATION": 1.0,
        "_EXTRA_REACH": 0.0,
        "_MOST_EXTRA_REACH": 1e9,
        "_LONGEST_LOG_REACH": 50.0,
    },
    "presences": {
        "_USUAL_SHARE": 1.0,
        "_SHARE_POWER": 0.0,
        "_SHARE_SD": 1e3,
        "_LEAST_CREDIBLE_SHARE": 0.0,
    },
    "revisits": {
        "allowance": 0.0,
        "ALLOWANCE_DF": 1e3,
        "_PRIOR_VARIANCE": 1e9,
        "_USUALLY_FRESH": 1.0,
        "_LONGEST_LOG_REACH": 50.0,
    },
    "duplicates": {"_WIDEST_GAP": 1e9},
    "maps": {
        "_UNSAMPLED": 0.0,
        "_SHARE_OF_CORRECTION": 0.0,
        "_MOST_TREND_VARIANCE": 1e9,
        "_LEAST_DISPUTED": 0.0,
        "_DISPUTED_PER_CORRECTION": 0.0,
        "_MOST_DISPUTED": 1e9,
        "_EXTRA_REACH": 0.0,
        "_MOST_EXTRA_REACH": 1e9,
        "_LONGEST_LOG_REACH": 50.0,
    },
}
# Smoothers need no draws, so the calls are quick and differ by the constant alone.
MODELS = {"ols": "ols"} | {
    f"{k} nearest": make_pipeline(StandardScaler(), KNeighborsRegressor(k)) for k in (1, 2, 5)
}


def simulated(noise, scenario, replicate):
    survey = draw_survey(SCENARIOS[scenario], generator("constants", scenario, replicate))
    options = {"noise": noise, "cv": None}
    return (
        (FORMULA, survey.data, survey.coords),
        options,
        lambda res: survey.truth(res.fittedvalues, noise),
    )


def presences(range_, mean, replicate):
    rng = generator("constants", range_, mean, replicate)
    data, means, variances = families.draw_survey(
        "binomial", families.RANGES[range_], mean, replicate % 2, rng
    )
    options = {"family": "binomial", "cv": None, "models": dict(list(MODELS.items())[1:])}
    return (
        (FORMULA, data, ["east", "north"]),
        options,
        lambda res: np.mean((means - res.fittedvalues) ** 2 + variances),
    )


def revisits(name, scale, count):
    network, rng = networks("tuning")[name], generator("constants", name, count)
    surveys = on_scale(network.surveys, scale, 0)
    surveys = surveys[:, rng.permutation(surveys.shape[1])]
    again = np.where(rng.permutation(len(surveys)) < count, surveys[:, 1], np.nan)
    options = {"family": FAMILIES[scale], "replicate": again, "cv": None, "n_draws": 4}
    call = (
        f"observed ~ {network.terms}",
        network.sites.assign(observed=surveys[:, 0]),
        network.coords,
    )
    return call, options, lambda res: np.mean((surveys[:, 2:].T - res.fittedvalues.to_numpy()) ** 2)


def duplicates(scenario, replicate):
    """Twenty samples go to the laboratory twice, and its error is a thousandth of the noise."""
    rng = generator("constants", "duplicates", replicate)
    data, coords, *_ = draw_survey(SCENARIOS[scenario], rng)
    first, again = data["y"].to_numpy() + rng.normal(0, 0.001**0.5, (2, len(data)))
    options = {"replicate": np.where(rng.permutation(len(data)) < 20, again, np.nan), "cv": None}
    call = FORMULA, data.assign(y=first), coords
    return call, options, lambda res: np.mean((data["y"] - res.fittedvalues) ** 2) + 0.001


def maps(name, design, replicate):
    population = populations("tuning")[name]
    sample, places = sample_and_places(
        population, design, generator("constants", name, design, replicate)
    )
    options = {
        "family": population.family,
        "predict_at": places[:500],
        "rank_by": "map",
        "cv": None,
        "n_draws": 2,
    }
    call = population.formula, sample, population.coords
    return call, options, lambda res: ((places["observed"] - res.map["predicted"]) ** 2).mean()


CALLS = {
    "shared noise": lambda *case: simulated("shared", *case),
    "independent noise": lambda *case: simulated("independent", *case),
    "presences": presences,
    "revisits": revisits,
    "duplicates": duplicates,
    "maps": maps,
}


@contextlib.contextmanager
def without(name, value):
    owners = [module for key, module in sys.modules.items() if key.startswith("spatialcp.")]
    owners = [owner for owner in [*owners, Family, Binomial] if name in vars(owner)]
    assert owners or name == "nothing", f"there is no constant {name}"
    with contextlib.ExitStack() as stack:
        for owner in owners:
            stack.enter_context(mock.patch.object(owner, name, value))
        yield


def one_case(kind, *case):
    warnings.simplefilter("ignore", SpatialCpWarning)
    (call, options, truth_of), fits, fit_reml, rows = CALLS[kind](*case), {}, fitter.fit_reml, []

    group = str(case[1:] if kind == "revisits" else case[0].split()[0])

    def fitted_once(sample, how):
        key = sample.fingerprint(), repr(how)
        return fits[key] if key in fits else fits.setdefault(key, fit_reml(sample, how))

    for name, value in ({"nothing": None} | IDLE[kind]).items():
        with without(name, value), mock.patch.object(fitter, "fit_reml", fitted_once):
            ranked = compare(*call, **{"models": MODELS, "random_state": 0} | options)
            truths = {model: truth_of(result) for model, result in ranked.results.items()}
            for model, result in ranked.results.items():
                row = dict(result.to_frame().loc[options.get("rank_by", "gencp")])
                gap, error = ranked.table.loc[model, ["diff", "diff_se"]]
                miss = (gap - truths[model] + truths[ranked.best]) / error if error else np.nan
                row["gap_error"] = error / truths[model]
                rows.append(
                    row
                    | {
                        "call": kind,
                        "without": name,
                        "truth": truths[model],
                        "miss": miss,
                        "group": group,
                    }
                )
    return rows


def figures(runs):
    value, lower, upper = (
        np.log((runs[k] / runs["truth"]).clip(lower=0.01)) for k in ("mse", "lower", "upper")
    )
    score = upper - lower + 40 * (lower.clip(lower=0) - upper.clip(upper=0))
    is_covered, misses = (lower < 0) & (upper > 0), runs["miss"].dropna().abs()
    of_gaps = runs["gap_error"] * (2 * 1.96 + 40 * (misses - 1.96).clip(lower=0))
    return pd.Series(
        {
            "RMS log error": f"{np.sqrt(np.mean(value**2)):.3f}",
            "coverage": f"{is_covered.mean():.1%}",
            "worst group's": f"{is_covered.groupby(runs['group']).mean().min():.0%}",
            "score": f"{score.mean():.3f}",
            "differences: coverage": f"{(misses < 1.96).mean():.1%}",
            "differences: score": f"{of_gaps.mean():.3f}",
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    tasks = [("shared noise", k, r) for k in ("3", "4") for r in range(20)]
    tasks += [("independent noise", k, r) for k in ("1", "4") for r in range(20)]
    tasks += [
        ("presences", k, m, r) for k in families.RANGES for m in (0.1, 0.5) for r in range(15)
    ]
    tasks += [
        ("revisits", name, scale, count)
        for name, network in networks("tuning").items()
        for scale in (["root", "counts", "presences"] if network.is_count else ["raw"])
        for count in (20, 1_000)
    ]
    tasks += [("duplicates", "6", r) for r in range(20)]
    tasks += [("maps", k, d, r) for k in populations("tuning") for d in CLUSTERS for r in range(2)]
    runs = resumable("constants", one_case, tasks, parser.parse_args().jobs)
    cells = runs.groupby(["call", "without"], sort=False).apply(figures, include_groups=False)
    write_table("constants", cells.reset_index())


if __name__ == "__main__":
    main()
