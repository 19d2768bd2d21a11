"""What n_draws="auto" adds: bias against a closed form, and spread of mse_se over seeds.

python benchmarks/draws.py [--seeds 1500]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import write_table
from joblib import Parallel, delayed
from scenarios import FORMULA, SCENARIOS, draw_survey
from sklearn.tree import DecisionTreeRegressor

from spatialcp import Matern, datasets, fit_matern, gencp, simulate


def least_squares(X_train, y_train, X_test):
    train, test = (np.column_stack([np.ones(len(X)), X]) for X in (X_train, X_test))
    return test @ np.linalg.lstsq(train, y_train)[0]


def bias(noise, n_seeds):
    """Least squares passed as a function, with a range half the width of the area."""
    warnings.simplefilter("ignore")
    world = simulate.scenario(100, 5, noise=noise, random_state=11)
    call, cov = (world.formula, world.draw(11), world.coords), world.cov
    options = {"cov": Matern(cov.sill, cov.range, cov.smoothness, cov.nugget), "noise": noise}
    exact = gencp(*call, cv=None, **options)
    # The draws estimate the error of the fit to a response with 5% more noise.
    expected = exact.mse + 0.05 * exact.optimism / 2
    runs = (gencp(*call, least_squares, cv=None, random_state=s, **options) for s in range(n_seeds))
    ratios = pd.Series([run.mse / expected - 1 for run in runs])
    return {f"Bias of the estimate, {noise} noise": f"{ratios.mean():+.2%} ± {ratios.sem():.2%}"}


def spread(name):
    warnings.simplefilter("ignore")
    call = "log(zinc) ~ sqrt(dist) + elev", datasets.load_meuse(), ["x", "y"]
    if name != "Meuse":
        survey = draw_survey(SCENARIOS[name], np.random.default_rng([int(name), 2311]))
        call = FORMULA, survey.data, survey.coords
    options = {"cov": fit_matern(*call), "noise": "independent", "cv": None}
    tree = DecisionTreeRegressor(max_depth=3)
    errors = pd.Series([gencp(*call, tree, random_state=s, **options).mse_se for s in range(30)])
    label = name if name == "Meuse" else f"scenario {name}"
    return {f"Variation of the standard error, {label}": f"{errors.std() / errors.mean():.1%}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1500)
    n_seeds = parser.parse_args().seeds
    tasks = [delayed(bias)("independent", n_seeds), delayed(bias)("shared", n_seeds // 3)]
    tasks += [delayed(spread)(name) for name in ["Meuse", *"123456"]]
    rows = [item for found in Parallel(2)(tasks) for item in found.items()]
    write_table("draws", pd.DataFrame(rows, columns=["case", "measured"]))


if __name__ == "__main__":
    main()
