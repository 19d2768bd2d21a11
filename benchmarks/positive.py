"""Models that need a positive response, on simulated gamma and Tweedie surveys.

python benchmarks/positive.py [replicates] [seed]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import resumable, write_table
from sklearn.compose import TransformedTargetRegressor
from sklearn.neighbors import KNeighborsRegressor
from xgboost import XGBRegressor

from spatialcp import Matern, SpatialCpWarning, compare

N, NEW_SURVEYS = 250, 400
# The variance is dispersion x mean^power. Then the field's range, and whether effort varies.
SCENARIOS = {
    "gamma, shape 4": (2, 0.25, 1, False),
    "gamma, shape 1": (2, 1, 2, False),
    "gamma, shape 2, offset": (2, 0.5, 2, True),
    "Tweedie, 45% zeros": (1.5, 4, 1, False),
    "Tweedie, 20% zeros, offset": (1.5, 2, 2, True),
}


def draw(means, power, dispersion, rng):
    if power == 2:
        return rng.gamma(1 / dispersion, dispersion * means)
    lumps = rng.poisson(means ** (2 - power) / (dispersion * (2 - power)))
    scale = dispersion * (power - 1) * means ** (power - 1)
    return rng.gamma(lumps * (2 - power) / (power - 1), scale)


def models_for(power):
    log, exp = (np.log, np.exp) if power == 2 else (np.log1p, np.expm1)
    boosting = partial(
        XGBRegressor, objective="reg:gamma" if power == 2 else "reg:tweedie", max_bin=32, n_jobs=1
    )
    return {
        "GLM": partial(sm.GLM, family=sm.families.Tweedie(var_power=power)),
        "3-NN of logs": TransformedTargetRegressor(
            KNeighborsRegressor(3), func=log, inverse_func=exp, check_inverse=False
        ),
        "boosting, depth 3": boosting(n_estimators=15, max_depth=3),
        "boosting, depth 6": boosting(n_estimators=20, max_depth=6),
    }


def one_replicate(number, replicate, seed):
    warnings.simplefilter("ignore", SpatialCpWarning)
    name, (power, dispersion, range_, has_offset) = list(SCENARIOS.items())[number]
    rng = np.random.default_rng([number, replicate, seed])
    data = pd.DataFrame(rng.uniform(0, 10, (N, 2)), columns=["east", "north"])
    field = np.linalg.cholesky(Matern(1, range_, 1.5, 1e-9).matrix(data)) @ rng.normal(size=N)
    data[["a", "b", "c"]] = rng.uniform(-1, 1, (N, 3))
    data["effort"] = rng.lognormal(0, 0.5 * has_offset, N)
    means = (data.effort * np.exp(1 + 0.8 * data.a + 0.5 * np.sin(3 * data.b) + 0.5 * field)).values
    data["y"] = draw(means, power, dispersion, rng)
    new = draw(np.tile(means, (NEW_SURVEYS, 1)), power, dispersion, rng)
    formula = "y ~ a + b + c" + " + offset(log(effort))" * has_offset
    call = formula, data, ["east", "north"], models_for(power)
    # Most of a survey's miss is the size that its own noise happened to have, which averages 0.
    variance, rows = np.mean(dispersion * means**power), []
    luck = np.mean((data.y - means) ** 2) - variance
    for model, res in compare(*call, cv="kfold", random_state=replicate).results.items():
        truth = np.mean((new - res.fittedvalues.to_numpy()) ** 2)
        lower, upper = res.mse_interval()
        found = {"truth": truth, "GenCp": res.mse, "less luck": res.mse - luck}
        found |= {"random CV": res.cv.mse["kfold"], "training": res.train_mse}
        found = {key: value / variance for key, value in found.items()}
        rows.append({"survey": name, "model": model, **found, "covers": lower <= truth <= upper})
    return rows


def summarise(cell):
    row, truth = {}, cell["truth"]
    for key in ("GenCp", "less luck", "random CV", "training"):
        ratio = cell[key].mean() / truth.mean()
        error = (cell[key] - ratio * truth).sem() / truth.mean()
        row[key] = f"{ratio:.2f}" + f" ± {error:.2f}" * (key in ("GenCp", "less luck"))
    return pd.Series(row | {"GenCp's coverage": f"{cell['covers'].mean():.0%}"})


def main(replicates=120, seed=1):
    tasks = [(number, k, seed) for k in range(replicates) for number in range(len(SCENARIOS))]
    cells = resumable("positive", one_replicate, tasks, 2).groupby(["survey", "model"], sort=False)
    write_table("accuracy_positive", cells.apply(summarise, include_groups=False).reset_index())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
