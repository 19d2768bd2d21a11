"""Time and memory, each case in a process of its own, on an otherwise idle machine.

    python benchmarks/speed.py [table ...]

The tables are those of docs/speed.rst: "release", "other" and "draws". The Nevada cases
need the wells (see spatialcp.datasets.load_nevada).
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings

from common import AMES, LUCAS, NEVADA, RELEASE, ROOT, export, write_table

MEUSE = "log(zinc) ~ sqrt(dist) + elev"
PLAIN = {"variance": "constant", "anisotropy": False}
# The data, the options of this version and of the release, and the number of runs.
BESIDE_RELEASE = {
    "Meuse, 155 rows": ("meuse", {}, {}, 15),
    "Nevada, 1,009 rows": ("nevada", {}, {}, 5),
    "Lucas, 25,357 rows": ("lucas", {}, {}, 3),
    "Lucas, even noise and no direction": ("lucas", PLAIN, {}, 3),
    "Lucas, independent noise": ("lucas", {"noise": "nsn"}, {"noise": "nsn"}, 1),
    "a million simulated rows": (1_000_000, {}, {}, 1),
}


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def peak_gb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_subprocess(case, *arguments, package=ROOT):
    command = [sys.executable, __file__, "--child", case.__name__, json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": str(package), "PYTHONWARNINGS": "ignore"}
    return json.loads(subprocess.check_output(command, text=True, env=environment).splitlines()[-1])


def simulated(n):
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(n, 7)), columns=["east", "north", *"abcde"])
    # Random waves with Student's t frequencies make a Matérn field at any size.
    frequencies = rng.normal(size=(200, 2)) / np.sqrt(rng.chisquare(3, (200, 1)) / 3) / 0.05
    data["y"] = data.a - data.b + rng.normal(0, 0.5, n)
    for fx, fy in frequencies:
        data["y"] += np.cos(fx * data.east + fy * data.north + rng.uniform(0, 2 * np.pi)) / 10
    return data


def default_call(data, options):
    """`data` is a dataset's name, or a number of rows to simulate."""
    from spatialcp import datasets, gencp

    if isinstance(data, int):
        call = "y ~ .", simulated(data), ["east", "north"]
    else:
        known = {"meuse": (MEUSE, ["x", "y"]), "nevada": NEVADA, "lucas": (LUCAS, ["x", "y"])}
        call = known[data][0], getattr(datasets, f"load_{data}")(), known[data][1]
    return timed(gencp, *call, **options)[0], peak_gb()


def beside_release():
    """The two versions take turns, so that a slow spell of the machine falls on both."""
    with tempfile.TemporaryDirectory() as folder:
        packages = ROOT, export(RELEASE, folder)
        for label, (data, *options, count) in BESIDE_RELEASE.items():
            runs = [
                in_subprocess(default_call, data, own, package=package)
                for _ in range(count)
                for own, package in zip(options, packages, strict=True)
            ]
            (seconds, memory), (old_seconds, old_memory) = (
                map(statistics.median, zip(*runs[k::2], strict=True)) for k in (0, 1)
            )
            yield {
                "default call on": label,
                "runs": count,
                "seconds": f"{seconds:.3g}",
                "over 0.1.0's": seconds / old_seconds,
                "GB": memory,
                "over 0.1.0's memory": memory / old_memory,
            }


def nevada_models():
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import ElasticNetCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from xgboost import XGBRegressor

    return {
        **{f"XGB{d}": XGBRegressor(max_depth=d) for d in (2, 6)},
        **{f"RF{d}": RandomForestRegressor(max_depth=d, max_features="sqrt") for d in (2, 6)},
        "ENetCV": make_pipeline(StandardScaler(), ElasticNetCV()),
    }


def importing():
    return {"import spatialcp": f"{timed(__import__, 'spatialcp')[0]:.1f} s"}


def nevada():
    from spatialcp import compare, datasets

    call = NEVADA[0], datasets.load_nevada(), NEVADA[1]
    seconds, _ = timed(compare, *call, nevada_models(), cv=None, random_state=0)
    return {"Comparing the paper's five models on Nevada, without CV": f"{seconds:.0f} s"}


def fits_saved():
    """Monte Carlo variance at an equal number of fits is the ratio of fits needed."""
    from spatialcp import compare, datasets, fit_matern

    call = NEVADA[0], datasets.load_nevada(), NEVADA[1]
    options = {"cov": fit_matern(*call), "cv": None, "n_draws": 100, "random_state": 0}
    paper, auto = (
        compare(*call, nevada_models(), method=method, n_jobs=2, **options).results
        for method in ("paper", "auto")
    )
    return [{k: f"{(paper[k].mse_mc_se / auto[k].mse_mc_se) ** 2:,.0f}" for k in auto}]


def tuning():
    """The forest's own time is clocked within the call, so the machine's mood cancels."""
    from sklearn.ensemble import RandomForestRegressor

    from spatialcp import datasets, tune

    spent = {"fit": 0.0, "predict": 0.0}

    def clock(name, method):
        def clocked(*arguments, **options):
            seconds, result = timed(method, *arguments, **options)
            spent[name] += seconds
            return result

        setattr(RandomForestRegressor, name, clocked)

    for name in spent:
        clock(name, getattr(RandomForestRegressor, name))
    grid = {"max_depth": [2, 4, 6, 8, None], "min_samples_leaf": [1, 2, 5, 10]}
    call = MEUSE, datasets.load_meuse(), ["x", "y"], RandomForestRegressor(), grid
    seconds, _ = timed(tune, *call, random_state=0)
    return {
        "Tuning 20 forests on Meuse, over the time of their fits and predictions": (
            f"{seconds / sum(spent.values()):.2f} (over the fits alone, "
            f"{seconds / spent['fit']:.2f})"
        )
    }


def refusals():
    from spatialcp import gencp

    data, rows = simulated(200_000), {}
    requests = {"n_draws=10**7": ("y ~ a", 10**7), "poly(a, 5000)": ("y ~ poly(a, 5000)", "auto")}
    for label, (formula, n_draws) in requests.items():
        start = time.perf_counter()
        try:
            gencp(formula, data, ["east", "north"], "tree", n_draws=n_draws)
        except ValueError:
            rows[f"Refusing {label} on 200,000 rows"] = f"{time.perf_counter() - start:.2f} s"
    return rows


def workers():
    from sklearn.ensemble import RandomForestRegressor

    from spatialcp import Matern, gencp, simulate

    world = simulate.scenario(1024, 10, mean="friedman", features="uniform", random_state=0)
    call = world.formula, world.draw(0), world.coords, RandomForestRegressor(random_state=0)
    options = {"cov": Matern(1, 5, 2.5, 0.3), "cv": None, "n_draws": 20}
    serial, cold, warm = (timed(gencp, *call, **options, n_jobs=k)[0] for k in (1, 2, 2))
    return {
        "Speed-up from n_jobs=2, for 20 draws of a forest on 1,024 rows": f"{serial / warm:.2f}",
        "Starting the workers, once in a process": f"{cold - warm:.1f} s",
    }


def growth():
    runs = {n: in_subprocess(default_call, n, {}) for n in (20_000, 200_000)}
    return {
        f"Default call on {n:,} simulated rows": f"{seconds:.1f} s, {memory:.2f} GB"
        for n, (seconds, memory) in runs.items()
    }


def ames():
    from spatialcp import compare, datasets, fit_matern

    call = AMES, datasets.load_ames(), ["Longitude", "Latitude"]
    covs = {form: fit_matern(*call, approximation=form) for form in ("dense", "vecchia")}
    rows = {}
    for noise in ("shared", "independent"):
        options = {"noise": noise, "cv": None, "n_draws": 100, "random_state": 0}
        dense, sparse = (
            compare(*call, ["ols", "boosting"], cov=cov, approximation=form, **options).table["mse"]
            for form, cov in covs.items()
        )
        ratios = ", ".join(f"{name} {ratio:.3f}" for name, ratio in (sparse / dense).items())
        rows[f"Ames: the approximate estimate over the exact one, {noise} noise"] = ratios
    return rows


def long_table():
    import numpy as np
    import pandas as pd

    from spatialcp import Matern, gencp

    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 10, (150, 2))
    root, seconds = np.linalg.cholesky(Matern(1, 2, 1.5, 0.3).matrix(sites)), {}
    for days in (90, 900):
        data = pd.DataFrame(np.tile(sites, (days, 1)), columns=["east", "north"])
        data = data.assign(day=np.arange(days).repeat(150), a=rng.normal(size=len(data)))
        fields = rng.normal(size=(days + 1, 150)) @ root.T
        data["y"] = data.a + (fields[0] + fields[1:]).ravel()
        seconds[days], _ = timed(gencp, "y ~ a + east", data, ["east", "north"], survey="day")
    return {
        f"Default call on a long table of 150 stations and {k} days": f"{v:.1f} s"
        for k, v in seconds.items()
    }


def big_map():
    import pandas as pd

    from spatialcp import datasets, gencp

    data = datasets.load_lucas()
    places = data.sample(1_000_000, replace=True, random_state=0)
    jitter = pd.RangeIndex(1_000_000).to_numpy()
    places = places.assign(x=places.x + jitter % 997, y=places.y + jitter % 991)
    sample = data.sample(2_000, random_state=0)
    seconds, _ = timed(gencp, LUCAS, sample, ["x", "y"], "kriging", predict_at=places)
    return {"Kriging 2,000 Lucas rows to a million places": f"{seconds:.0f} s, {peak_gb():.2f} GB"}


def others():
    for case in (importing, nevada, tuning, workers, refusals, growth, long_table, big_map, ames):
        for label, measured in in_subprocess(case).items():
            yield {"case": label, "measured": measured}


TABLES = {"release": beside_release, "other": others, "draws": lambda: in_subprocess(fits_saved)}


def main(names):
    import pandas as pd

    for name in names or TABLES:
        write_table(f"speed_{name}", pd.DataFrame(TABLES[name]()))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        warnings.simplefilter("ignore")
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
    else:
        main(sys.argv[1:])
