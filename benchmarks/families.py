"""The part of accuracy.py that is about counts and presences."""

import warnings

import numpy as np
import pandas as pd
from common import four_models, resumable, write_table
from scenarios import FORMULA, N
from scipy.optimize import brentq
from scipy.special import expit

from spatialcp import Matern, SpatialCpWarning, compare, simulate

RANGES = {"short": 0.8, "long": 3.0}
MEANS = {"poisson": [0.5, 5, 50], "binomial": [0.1, 0.5]}
# On the link's scale, the standard deviation of the features' effect, and of the field.
SPREAD = {"poisson": 0.5, "binomial": 1.2}


def models_for(family):
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.tree import DecisionTreeClassifier
    from xgboost import XGBClassifier

    _, tree, forest, boosting = four_models().values()
    if family == "poisson":
        tree, forest = (model.set_params(criterion="poisson") for model in (tree, forest))
        boosting.set_params(objective="count:poisson")
    else:
        tree = DecisionTreeClassifier(max_depth=tree.max_depth)
        forest = RandomForestClassifier(forest.n_estimators)
        boosting = XGBClassifier(**boosting.get_params() | {"objective": "binary:logistic"})
    return {"glm": "glm", "tree": tree, "forest": forest, "boosting": boosting}


def draw_survey(family, range_, mean, on_grid, rng):
    """The survey, and each row's mean and variance."""
    sites = simulate.grid(N) if on_grid else rng.uniform(0, 10, (N, 2))
    X = np.hstack([rng.uniform(size=(N, 3)), simulate.spike_features(sites, 2, random_state=rng)])
    signal = simulate.friedman_mean((X - X.min(axis=0)) / np.ptp(X, axis=0))
    field = np.linalg.cholesky(Matern(1, range_, 1.5, 1e-9).matrix(sites)) @ rng.normal(size=N)
    linear = SPREAD[family] * ((signal - signal.mean()) / signal.std() + field)
    if family == "poisson":
        means = variances = mean * np.exp(linear) / np.exp(linear).mean()
        y = rng.poisson(means)
    else:
        means = expit(linear + brentq(lambda shift: expit(linear + shift).mean() - mean, -20, 20))
        y, variances = rng.binomial(1, means), means * (1 - means)
    return (
        pd.DataFrame(np.column_stack([sites, X, y]), columns=["east", "north", *"abcde", "y"]),
        means,
        variances,
    )


def one_replicate(family, range_name, mean, replicate, seed=1412):
    warnings.simplefilter("ignore", SpatialCpWarning)
    rng = np.random.default_rng(
        [list(RANGES).index(range_name), int(100 * mean), len(family), replicate, seed]
    )
    data, means, variances = draw_survey(family, RANGES[range_name], mean, replicate % 2, rng)
    call, rows = (FORMULA, data, ["east", "north"], models_for(family)), []
    for model, result in compare(*call, family=family, random_state=replicate).results.items():
        key = {"noise": family, "scenario": f"{range_name} range, mean {mean:g}", "model": model}
        key["truth"] = np.mean((means - result.fittedvalues) ** 2 + variances)
        table = result.to_frame().drop("training")
        rows += [key | {"estimator": label, **row} for label, row in table.iterrows()]
    return rows


def measure(replicates, jobs, summarise):
    scenarios = [
        (family, name, mean) for family in MEANS for name in RANGES for mean in MEANS[family]
    ]
    tasks = [(*scenario, k) for k in range(replicates) for scenario in scenarios]
    cells = summarise(resumable("families", one_replicate, tasks, jobs))
    keys = ["noise", "scenario", "model"]
    ours, *rivals = (
        cells[cells["estimator"] == k].set_index(keys) for k in ("gencp", "kfold", "spatial")
    )
    table = pd.DataFrame(
        {"GenCp": [f"{r.ratio:.2f} ± {r.ratio_se:.2f} ({r.rmse:.2f})" for r in ours.itertuples()]},
        ours.index,
    )
    for name, rival in zip(("random CV", "spatial CV"), rivals, strict=True):
        table[name] = [f"{r.ratio:.2f} ({r.rmse:.2f})" for r in rival.itertuples()]
    table["GenCp's coverage"] = ours["coverage"].map("{:.0%}".format)
    headline = []
    for family, tolerance in zip(MEANS, (0.05, 0.1), strict=True):
        write_table(f"accuracy_{family}", table.xs(family).reset_index())
        own, cv = ours.xs(family), rivals[0].xs(family)
        miss = (own["ratio"] - 1).abs()
        row = {"family": family, "cells on target": f"{(miss <= tolerance).sum()} of {len(own)}"}
        row |= {"worst cell's bias": f"{miss.max():.0%}", "RMSE": f"{own['rmse'].mean():.1%}"}
        row |= {
            "random CV's RMSE": f"{cv['rmse'].mean():.1%}",
            "cells where CV is closer": (cv["rmse"] < own["rmse"]).sum(),
        }
        headline.append(row | {"coverage": f"{own['coverage'].mean():.1%}"})
    write_table("accuracy_families", pd.DataFrame(headline))
