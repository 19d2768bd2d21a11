"""Time and memory, each case in a process of its own, on an otherwise idle machine.

    python benchmarks/speed.py [table ...] [--beside COMMIT]

The tables are those of docs/speed.rst: "calls", "peers", "other" and "draws". With --beside,
the main cases take turns with another commit's, and that table is only printed. The Nevada
cases need the wells (see spatialcp.datasets.load_nevada), and "peers" needs R's gstat.
"""

import argparse
import functools
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings

from common import AMES, LUCAS, NEVADA, ROOT, export, write_table

MEUSE = "log(zinc) ~ sqrt(dist) + elev"
XY = ["x", "y"]
SIDE = 1_000  # cells along each side of the grid
MOST_LONG_TABLE_GB = 1.5  # for 100,000 rows, whose n x n matrix would take 80
# The data, and the number of runs.
DEFAULT_CALLS = {
    "Meuse, 155 rows": ("meuse", 7),
    "Nevada, 1,009 rows": ("nevada", 3),
    "Lucas, 25,357 rows": ("lucas", 5),
    "a million simulated rows": (1_000_000, 1),
}
GSTAT = """
suppressMessages({{library(sp); library(gstat)}})
rows <- read.csv(file("stdin"))
along <- function(v) seq(min(v), max(v), length.out = {side})
grid <- expand.grid(x = along(rows$x), y = along(rows$y))
coordinates(rows) <- ~ x + y
gridded(grid) <- ~ x + y
model <- vgm({sill}, "{kind}", {range}, {nugget}, kappa = {smoothness})
cat(system.time(krige(log(price) ~ 1, rows, grid, model, nmax = 32, debug.level = 0))[["elapsed"]])
"""


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def peak_gb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_subprocess(case, *arguments, package=ROOT):
    script = sys.modules[case.__module__].__file__
    command = [sys.executable, script, "--child", case.__name__, json.dumps(arguments)]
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


def call_on(data):
    """`data` is a dataset's name, or a number of rows to simulate."""
    from spatialcp import datasets

    if isinstance(data, int):
        return "y ~ .", simulated(data), ["east", "north"]
    formula, coords = {"meuse": (MEUSE, XY), "nevada": NEVADA, "lucas": (LUCAS, XY)}[data]
    return formula, getattr(datasets, f"load_{data}")(), coords


def default_call(data):
    from spatialcp import gencp

    return timed(gencp, *call_on(data))[0], peak_gb()


def medians(runs):
    return [statistics.median(values) for values in zip(*runs, strict=True)]


def default_calls():
    for label, (data, count) in DEFAULT_CALLS.items():
        seconds, memory = medians(in_subprocess(default_call, data) for _ in range(count))
        yield {"default call on": label, "seconds": f"{seconds:.3g}", "GB": memory}


def some_houses():
    from spatialcp import datasets

    return datasets.load_lucas().sample(2_000, random_state=0)


def kriging_with_cv():
    from spatialcp import gencp

    return timed(gencp, LUCAS, some_houses(), XY, "kriging", random_state=0)[0], peak_gb()


def kriged_grid(formula):
    """The whole call, with its fit, its CV and the map's errors. Cells take a house's features."""
    import numpy as np

    from spatialcp import gencp

    rows = some_houses()
    x, y = np.meshgrid(*(np.linspace(rows[axis].min(), rows[axis].max(), SIDE) for axis in XY))
    grid = rows.sample(x.size, replace=True, random_state=0, ignore_index=True)
    grid = grid.assign(x=x.ravel(), y=y.ravel())
    return timed(gencp, formula, rows, XY, "kriging", predict_at=grid, random_state=0)[0], peak_gb()


@functools.cache
def gstat_grid(kind):
    """Ordinary kriging alone, given the Matérn that we fit, or else an exponential like it."""
    from spatialcp import fit_matern

    rows = some_houses()
    cov = fit_matern("log(price) ~ 1", rows, XY)
    smoothness = cov.smoothness if kind == "Mat" else 0.5
    shape = {"range": cov.range / (2 * smoothness) ** 0.5, "smoothness": smoothness}
    script = GSTAT.format(side=SIDE, kind=kind, sill=cov.sill, nugget=cov.nugget, **shape)
    with tempfile.NamedTemporaryFile("w", suffix=".R") as file:
        print(script, file=file, flush=True)
        table = rows[[*XY, "price"]].to_csv(index=False)
        return float(subprocess.check_output(["Rscript", file.name], input=table, text=True))


def beside_gstat():
    plain, full = (in_subprocess(kriged_grid, f)[0] for f in ("log(price) ~ 1", LUCAS))
    case = "kriging a million cells"
    yield case, plain, "gstat, the same Matérn", gstat_grid("Mat")
    yield case, plain, "gstat, an exponential", gstat_grid("Exp")
    yield f"{case}, six features", full, "gstat, the Matérn, no features", gstat_grid("Mat")


def beside_scikit():
    import numpy as np
    import patsy
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import cross_val_score

    from spatialcp import gencp

    rows, forest = some_houses(), RandomForestRegressor(random_state=0)
    y, X = patsy.dmatrices(LUCAS, rows, eval_env=patsy.EvalEnvironment([{"log": np.log}]))
    y, found = y.ravel(), []
    for name, ours, bare in [
        ("least squares", "ols", LinearRegression()),
        ("a forest", forest, forest),
    ]:
        seconds, _ = timed(gencp, LUCAS, rows, XY, ours, random_state=0)
        found.append((name, seconds, "one bare fit", timed(bare.fit, X, y)[0]))
        found.append((name, seconds, "cross_val_score", timed(cross_val_score, bare, X, y)[0]))
    kernel = 1.0 * kernels.Matern(nu=0.5) + kernels.WhiteKernel(0.3)
    process = GaussianProcessRegressor(kernel, normalize_y=True)
    theirs, _ = timed(process.fit, rows[XY] / rows["x"].std(), y)
    return [*found, ("kriging", kriging_with_cv()[0], "one fit of a Gaussian process", theirs)]


def peers():
    for case, ours, peer, theirs in [*in_subprocess(beside_scikit), *beside_gstat()]:
        yield {
            "whole call": case,
            "seconds": f"{ours:.3g}",
            "beside": peer,
            "its seconds": f"{theirs:.3g}",
            "ratio": f"{ours / theirs:,.{2 if ours < 10 * theirs else 0}f}",
        }


def beside_commit(commit):
    """The two versions take turns, so that a slow spell of the machine falls on both."""
    cases = {label: (count, default_call, data) for label, (data, count) in DEFAULT_CALLS.items()}
    cases["kriging with CV, 2,000 Lucas rows"] = 1, kriging_with_cv
    cases["kriging a million cells"] = 2, kriged_grid, "log(price) ~ 1"
    cases["kriging with a map, 150 stations and 90 days"] = 1, kriged_long_table
    with tempfile.TemporaryDirectory() as folder:
        packages = ROOT, export(commit, folder)
        for label, (count, *case) in cases.items():
            runs = [in_subprocess(*case, package=package) for package in packages * count]
            (ours, memory), (theirs, their_memory) = medians(runs[::2]), medians(runs[1::2])
            yield label, ours, commit, theirs, ours / theirs, memory, memory / their_memory
    for label, ours, peer, theirs in beside_gstat():
        yield label, ours, peer, theirs, ours / theirs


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
    runs = {n: in_subprocess(default_call, n) for n in (20_000, 200_000)}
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


def stations(days):
    import numpy as np
    import pandas as pd

    from spatialcp import Matern

    rng = np.random.default_rng(0)
    sites = rng.uniform(0, 10, (150, 2))
    root = np.linalg.cholesky(Matern(1, 2, 1.5, 0.3).matrix(sites))
    data = pd.DataFrame(np.tile(sites, (days, 1)), columns=["east", "north"])
    data = data.assign(day=np.arange(days).repeat(150), a=rng.normal(size=len(data)))
    fields = rng.normal(size=(days + 1, 150)) @ root.T
    data["y"] = data.a + (fields[0] + fields[1:]).ravel()
    return "y ~ a + east", data, ["east", "north"]


def kriged_long_table():
    import numpy as np
    import pandas as pd

    from spatialcp import gencp

    axis = np.linspace(0, 10, 50)
    grid = pd.DataFrame({"east": axis.repeat(50), "north": np.tile(axis, 50), "a": 0.0})
    options = {"survey": "day", "predict_at": grid, "random_state": 0}
    return timed(gencp, *stations(90), "kriging", **options)[0], peak_gb()


def long_table():
    from spatialcp import gencp

    label = "a long table of 150 stations and {} days".format
    seconds = {
        f"Default call on {label(k)}": timed(gencp, *stations(k), survey="day")[0]
        for k in (90, 900)
    }
    seconds[f"Kriging with a map, on {label(90)}"] = kriged_long_table()[0]
    return {case: f"{value:.1f} s" for case, value in seconds.items()}


def independent_changes(n_stations, days):
    """A lasting field, to which each day adds nothing but independent noise."""
    import numpy as np

    from spatialcp import gencp

    rng = np.random.default_rng(1)
    sites = simulated(n_stations)
    data = sites.loc[np.tile(sites.index, days)].reset_index(drop=True)
    data["day"] = np.arange(days).repeat(n_stations)
    data["y"] += rng.normal(0, 0.5, len(data))
    seconds, result = timed(gencp, "y ~ a + b", data, ["east", "north"], survey="day")
    assert not result.cov.sill, "the case is of changes in which no field is found"
    return seconds, peak_gb()


def plain_tables():
    rows = {}
    for n_stations, days in [(25_000, 4), (20, 5_000)]:
        seconds, memory = in_subprocess(independent_changes, n_stations, days)
        label = f"Independent changes at {n_stations:,} stations over {days:,} days"
        rows[label] = f"{seconds:.1f} s, {memory:.2f} GB"
        assert memory < MOST_LONG_TABLE_GB, f"{label}: {rows[label]}"
    return rows


def others():
    cases = [importing, nevada, tuning, workers, refusals, growth, long_table, plain_tables, ames]
    for case in cases:
        for label, measured in in_subprocess(case).items():
            yield {"case": label, "measured": measured}


TABLES = {
    "calls": default_calls,
    "peers": peers,
    "other": others,
    "draws": lambda: in_subprocess(fits_saved),
}


def main():
    import pandas as pd

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=", ".join(TABLES))
    parser.add_argument("--beside", metavar="COMMIT")
    arguments = parser.parse_args()
    for name in arguments.tables or ([] if arguments.beside else TABLES):
        write_table(f"speed_{name}", pd.DataFrame(TABLES[name]()))
    if arguments.beside:
        columns = ["case", "seconds", "beside", "its seconds", "ratio", "GB", "ratio of memory"]
        rows = beside_commit(arguments.beside)
        table = pd.DataFrame(dict(zip(columns, row, strict=False)) for row in rows)
        print(table.round(2).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        warnings.simplefilter("ignore")
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
    else:
        main()
