"""Time and memory, each case in a process of its own, on an otherwise idle machine.

    python benchmarks/speed.py [case ...]

Naming cases runs only those and leaves docs/tables/speed.csv alone. The Nevada cases
need the wells (see spatialcp.datasets.load_nevada).
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings

from common import AMES, LUCAS, NEVADA, write_table


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def peak_gb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_subprocess(case, *arguments):
    command = [sys.executable, __file__, "--child", case, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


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


def meuse():
    importing, spatialcp = timed(__import__, "spatialcp")
    data = spatialcp.datasets.load_meuse()
    seconds, _ = timed(spatialcp.gencp, "log(zinc) ~ sqrt(dist) + elev", data, ["x", "y"])
    return {"import spatialcp": f"{importing:.2f} s", "Meuse, default call": f"{seconds:.2f} s"}


def nevada():
    from spatialcp import compare, datasets, fit_matern

    call = NEVADA[0], datasets.load_nevada(), NEVADA[1]
    fitting, _ = timed(fit_matern, *call)
    comparing, _ = timed(compare, *call, nevada_models(), cv=None, random_state=0)
    return {
        "Nevada, default covariance fit": f"{fitting:.1f} s",
        "Nevada, compare five models without CV, covariance fit included": f"{comparing:.1f} s",
    }


def draws():
    """Monte Carlo variance at an equal number of fits is the ratio of fits needed."""
    from sklearn.ensemble import RandomForestRegressor

    from spatialcp import compare, datasets, fit_matern

    call = NEVADA[0], datasets.load_nevada(), NEVADA[1]
    forest = RandomForestRegressor(max_depth=3, max_features="sqrt")
    covs = {
        "default": fit_matern(*call),
        "paper's": fit_matern(*call, method="variogram", model=forest, random_state=0),
    }
    rows = {}
    for name, cov in covs.items():
        options = {"cov": cov, "cv": None, "n_draws": 100, "random_state": 0, "n_jobs": 2}
        paper, auto = (
            compare(*call, nevada_models(), method=method, **options).results
            for method in ("paper", "auto")
        )
        ratios = [f"{k} {(paper[k].mse_mc_se / auto[k].mse_mc_se) ** 2:.0f}" for k in auto]
        label = f"Nevada, {name} covariance: fits that method='paper' needs for each of ours"
        rows[label] = ", ".join(ratios)
    return rows


def forest():
    import numpy as np
    from sklearn.ensemble import RandomForestRegressor

    from spatialcp import Matern, gencp, simulate

    world = simulate.scenario(1024, 10, mean="friedman", features="uniform", random_state=0)
    survey, model, count = world.draw(0), RandomForestRegressor(random_state=0), 20
    call = world.formula, survey, world.coords, model
    options = {"cov": Matern(1, 5, 2.5, 0.3), "cv": None, "n_draws": count}
    noisy = survey["y"].to_numpy() + np.random.default_rng(0).normal(0, 0.1, (count + 1, 1024))
    bare, _ = timed(lambda: [model.fit(world.features, y) for y in noisy])
    serial, _ = timed(gencp, *call, **options)
    cold, warm = (timed(gencp, *call, **options, n_jobs=2)[0] for _ in range(2))
    return {
        "Call with a given covariance over its 21 bare forest fits": f"{serial / bare:.2f}",
        "The same call, speed-up from n_jobs=2": f"{serial / warm:.2f}",
        "The same, on the first parallel call in a process": (
            f"{serial / cold:.2f} (starting the workers takes {cold - warm:.1f} s)"
        ),
    }


def lucas_call(noise):
    from spatialcp import datasets, gencp

    seconds, _ = timed(gencp, LUCAS, datasets.load_lucas(), ["x", "y"], noise=noise)
    return f"{seconds:.0f} s, {peak_gb():.2f} GB"


def lucas():
    return {
        f"Lucas (25,357 rows), default call, {noise} noise": in_subprocess("lucas_call", noise)
        for noise in ("shared", "independent")
    }


def simulated_call(n):
    import numpy as np
    import pandas as pd

    from spatialcp import gencp

    n, rng = int(n), np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(n, 7)), columns=["east", "north", *"abcde"])
    # Random waves with Student's t frequencies make a Matérn field at any size.
    frequencies = rng.normal(size=(200, 2)) / np.sqrt(rng.chisquare(3, (200, 1)) / 3) / 0.05
    data["y"] = data.a - data.b + rng.normal(0, 0.5, n)
    for fx, fy in frequencies:
        data["y"] += np.cos(fx * data.east + fy * data.north + rng.uniform(0, 2 * np.pi)) / 10
    seconds, result = timed(gencp, "y ~ .", data, ["east", "north"])
    return seconds, peak_gb(), result.cov.nugget


def growth():
    runs = {n: in_subprocess("simulated_call", n) for n in (20_000, 200_000, 1_000_000)}
    return {
        f"{n:,} simulated rows (nugget 0.25), default call": (
            f"{seconds:.0f} s, {memory:.2f} GB, nugget {nugget:.3f}"
        )
        for n, (seconds, memory, nugget) in runs.items()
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
        rows[f"Ames, approximate over dense estimate, {noise} noise"] = ratios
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
    return {f"150 stations on {k} days, default call": f"{v:.1f} s" for k, v in seconds.items()}


def big_map():
    import pandas as pd

    from spatialcp import datasets, gencp

    data = datasets.load_lucas()
    places = data.sample(1_000_000, replace=True, random_state=0)
    jitter = pd.RangeIndex(1_000_000).to_numpy()
    places = places.assign(x=places.x + jitter % 997, y=places.y + jitter % 991)
    sample = data.sample(2_000, random_state=0)
    seconds, _ = timed(gencp, LUCAS, sample, ["x", "y"], "kriging", predict_at=places)
    return {"2,000 Lucas rows kriged to a million places": f"{seconds:.0f} s, {peak_gb():.2f} GB"}


CASES = ["meuse", "nevada", "draws", "forest", "lucas", "growth", "ames", "long_table", "big_map"]


def main(names):
    import pandas as pd

    rows = {}
    for name in names or CASES:
        try:
            rows |= (found := in_subprocess(name))
            print(found, flush=True)
        except subprocess.CalledProcessError:
            print(f"{name} could not run; see the error above", flush=True)
    if not names:
        write_table("speed", pd.DataFrame(rows.items(), columns=["case", "measured"]))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        os.environ["PYTHONWARNINGS"] = "ignore"  # for the workers
        warnings.simplefilter("ignore")
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    else:
        main(sys.argv[1:])
