"""Record what a release promises: its signatures, some results, and its pickles.

Run it once for each release, with that release on the path:

    mkdir old && git archive a51b229 spatialcp | tar -x -C old
    PYTHONPATH=old python tests/released/record.py tests/released/v0_3

With --any-model it pickles other libraries' models and geometries, and users' functions, instead.
Those depend on the versions installed, so the tests make them afresh and none is committed.
"""

import functools
import inspect
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spatialcp
from spatialcp import JointCovariance, Matern, compare, cv_bias, fit_matern, gencp

XY, FORMULA, COV = ["east", "north"], "log(y) ~ scale(a) + b + soil", Matern(0.5, 2, 1.5, 0.3)
RELEASES = {"v0_1": "c9ebde4", "v0_2": "cfd4698", "v0_3": "a51b229"}
# The first release had no maps, families or long tables, and the second no rasters or areas.
RUNNING = "v{}_{}".format(*spatialcp.__version__.split("."))
COUNTS, TRIALS = "count ~ b + offset(log(w))", "cbind(count, missed) ~ b"
MADE_BY_CALLS = ("GenCpResults", "Comparison", "Summary", "AdaptiveSmoother", "SpatialCpWarning")


def survey():
    rng, n = np.random.default_rng(2026), 60
    data = pd.DataFrame(rng.uniform(0, 10, (n, 4)), columns=[*XY, "a", "b"])
    data["soil"] = rng.choice(["clay", "loam", "sand"], n)
    signal = (
        np.sin(data.a) + data.b / 5 + np.linalg.cholesky(COV.matrix(data[XY])) @ rng.normal(size=n)
    )
    data["y"], data["again"] = np.exp(signal.to_numpy() + rng.normal(0, 0.4, (2, n)))
    data["again"] = data.again.where(data.a < 7)
    data = data.assign(lon=data.east, lat=data.north + 40, w=rng.uniform(1, 2, n))
    data["count"], data["missed"] = rng.poisson(data.w * np.sqrt(data.y)), rng.integers(2, 6, n)
    data["seen"] = np.where(data["count"] > 2, "yes", "no")
    return data.round(6).assign(date=pd.date_range("2020-01-01", periods=n, unit="s"))


def places():
    data = survey().head(25)
    return data.assign(east=data.east[::-1].to_numpy(), b=data.b.where(data.index != 3))


def long_table():
    rng, data = np.random.default_rng(2027), survey().head(30)
    years = [data.assign(year=k, y=data.y * rng.lognormal(k / 4, 0.4, 30)) for k in range(4)]
    return pd.concat(years, ignore_index=True).assign(b=lambda d: d.b + d.year % 2).iloc[5:]


def many_sites():
    """Enough that an approximate covariance kriges them in several tiles."""
    rng = np.random.default_rng(2028)
    data = pd.DataFrame(rng.uniform(0, 10, (400, 3)), columns=[*XY, "b"])
    field = np.linalg.cholesky(COV.matrix(data[XY])) @ rng.normal(size=len(data))
    return data.assign(y=np.exp(np.sin(data.b) + field)).round(6)


def raster(x="east", y="north", south=0):
    """Over the sites, with its rows from south to north and a corner that has no values."""
    import xarray

    across = np.arange(0.5, 10)
    up = np.arange(0.625, 10, 1.25)
    east, north = np.meshgrid(across, up)
    bands = {
        "b": np.where(east + north < 3, np.nan, 5 + 4 * np.sin(east) * np.cos(north)),
        "zone": 1.0 + (east > 5) + 2 * (north > 4),
    }
    layers = {name: ((y, x), values) for name, values in bands.items()}
    return xarray.Dataset(layers, {x: across, y: south + up})


def nearest(X_train, y_train, X_test):
    gaps = ((X_test[:, None] - X_train) ** 2).sum(axis=2)
    return y_train[np.argsort(gaps, axis=1)[:, :3]].mean(axis=1)


def signatures():
    """Every public name, with its parameters as [name, kind, default]."""

    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found
        ]

    found = {}
    for module in (spatialcp, spatialcp.cv, spatialcp.simulate, spatialcp.datasets):
        for name in getattr(module, "__all__", [n for n in dir(module) if n.startswith("load_")]):
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(item) if callable(item) and name not in MADE_BY_CALLS else None
            for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
                owner = next((k for k in item.__mro__ if member in vars(k)), object)
                ours = owner.__module__.startswith("spatialcp") and not member.startswith(
                    ("_", "set_")
                )
                if ours:
                    found[f"{path}.{member}"] = (
                        parameters(value) if inspect.isfunction(value) else None
                    )
    return found


def given_covariance_results():
    data = survey()
    total = COV.matrix(data[XY])
    joint = JointCovariance(y=total, star=1.2 * total, cross=total - 0.3 * np.eye(len(data)))
    calls = {
        "shared": {},
        "independent": {"noise": "independent"},
        "gls": {"model": "gls"},
        "weighted split": {"model": "wls", "weights": "w", "train": data.a < 7},
        "matrix": {"cov": total},
        "joint": {"cov": joint},
        "lonlat": {"coords": ["lon", "lat"], "cov": Matern(0.5, 200, 0.5, 0.3), "noise": "nsn"},
        "vecchia": {"approximation": "vecchia", "noise": "independent"},
        "draws": {"model": nearest, "n_draws": 10},
        "paper": {"model": nearest, "method": "paper", "n_draws": 10},
    }
    if RUNNING >= "v0_2":
        on_map = {"predict_at": places(), "trend": "linear"}
        calls |= {
            "map": on_map,
            "kriging": on_map | {"model": "kriging"},
            "counts": {"formula": COUNTS, "family": "poisson", "cov": "reml", "coords": None},
            "trials": {"formula": TRIALS, "family": "binomial", "cov": "reml", "coords": None},
            "long table": {"formula": "log(y) ~ a", "data": long_table(), "survey": "year"},
        }
    found = {}
    usual = {"formula": FORMULA, "data": data, "coords": XY, "cov": COV}
    for name, options in calls.items():
        res = gencp(**usual | options, random_state=1)
        found[name] = {"mse": res.mse, "train_mse": res.train_mse, "df_eff": res.df_eff}
        found[name] |= res.cv["mse"].to_dict()
        if not res.n_draws and hasattr(res, "bse"):
            found[name] |= {"mse_se": res.mse_se, **res.bse.to_dict()}
        if "predict_at" in options:
            found[name] |= {"map_mse": res.map_mse, "mean": res.map["predicted"].mean()}
    bias = cv_bias(FORMULA, data, XY, train=data.east < 5, cov=COV, random_state=1)
    return found | {"cv_bias": bias["expected_mse"].to_dict()}


def least_squares_objects():
    data = survey()
    seed = {"random_state": 1}
    res = gencp(FORMULA, data, XY, **seed)
    total = COV.matrix(data[XY])
    objects = {
        "results": res,
        "results_repeat": gencp(FORMULA, data, ["lon", "lat"], replicate="again", **seed),
        "results_matrix": gencp(FORMULA, data, cov=total, train=data.a < 7, **seed),
        "results_variogram": gencp(FORMULA, data, XY, cov="variogram", nugget=data.w / 4, **seed),
        "comparison": compare({"all": FORMULA, "b": "log(y) ~ b"}, data, XY, noise="nsn", **seed),
        "matern": fit_matern(FORMULA, data, XY),
        "summary": res.summary(),
    }
    if RUNNING >= "v0_2":
        objects |= objects_since_0_2()
    if RUNNING >= "v0_3":
        objects |= objects_since_0_3()
    return objects


def objects_since_0_2():
    data, seed = survey(), {"random_state": 1}
    on_map = {"predict_at": places(), **seed}
    shaped = {"variance": "~ w", "anisotropy": True}
    lasso = spatialcp.RelaxedLasso(0.01)
    return {
        "results_map": gencp(FORMULA, data, XY, **on_map),
        "results_kriging": gencp(FORMULA, data, XY, "kriging", **shaped, **on_map),
        "results_gam": gencp(FORMULA, data, [*XY, "w"], "gam", **seed),
        "results_kriged": gencp(FORMULA, data, XY, spatialcp.Kriged("ols"), n_draws=3, **seed),
        "results_counts": gencp(COUNTS, data, XY, family="poisson", **on_map),
        "results_kriged_counts": gencp(COUNTS, data, XY, "kriging", family="poisson", **seed),
        "results_presences": gencp("seen ~ b", data, XY, family="binomial", **on_map),
        "results_trials": gencp(TRIALS, data, XY, "ridge", family="binomial", **seed),
        "results_long": gencp(FORMULA, long_table(), XY, survey="year", **seed),
        "comparison_maps": compare(FORMULA, data, XY, ["ols", "gls"], rank_by="map", **on_map),
        "tuning": spatialcp.tune(FORMULA, data, XY, lasso, {"alpha": [0.01, 1.0]}, **seed),
        "matern_shaped": fit_matern(FORMULA, data, XY, anisotropy=True),
    }


def objects_since_0_3():
    data = survey()
    on_places = {"predict_at": places(), "random_state": 1}
    on_raster = {"predict_at": raster(), "random_state": 1}
    in_degrees = {"predict_at": raster("lon", "lat", south=40), "random_state": 1}
    tiled = {"approximation": "vecchia", "cv": None, **on_raster}
    nets = data.assign(y=data.y.where(data.y > 2, 0))
    directed = Matern(0.5, 4, 1.5, 0.3, angle=20, ratio=0.3)
    return {
        "results_raster": gencp("log(y) ~ b", data, XY, **on_raster),
        "results_raster_degrees": gencp("sqrt(y) ~ b", data, ["lon", "lat"], **in_degrees),
        "results_raster_tiled": gencp("log(y) ~ b", many_sites(), XY, "kriging", **tiled),
        "results_raster_given": gencp("y ~ b", data, XY, "kriging", cov=directed, **on_raster),
        "results_map_zeros": gencp("log1p(y) ~ b", nets, XY, **on_places),
        "results_map_offset": gencp("y ~ b + offset(w)", data, XY, **on_places),
        "results_map_depth": gencp("log10(y + 1) ~ b", data, [*XY, "w"], "kriging", **on_places),
        "results_map_trials": gencp(TRIALS, data, XY, family="binomial", **on_places),
        "results_map_long": gencp(FORMULA, long_table(), XY, survey="year", **on_places),
        "results_long_counts": gencp(
            COUNTS, long_counts(), XY, family="poisson", survey="year", random_state=1
        ),
        "summary_comparison": compare(FORMULA, data, XY, ["ols", "gls"], **on_places).summary(),
    }


def long_counts():
    data = long_table()
    return data.assign(count=np.random.default_rng(2029).poisson(data.w * np.sqrt(data.y)))


def any_model_objects():
    import statsmodels.api as sm
    from sklearn.model_selection import GridSearchCV
    from sklearn.tree import DecisionTreeRegressor

    def halved(x):
        return x / 2

    folds = spatialcp.cv.SpatialKFold(3)
    models = {
        "tree": "tree",
        "relaxed": spatialcp.RelaxedLasso(0.01),
        "bag": spatialcp.ParametricForest(4, 2, refit="y"),
        "bagged": spatialcp.ParametricBagging(spatialcp.RelaxedLasso(0.01), 4),
        "tuned": GridSearchCV(DecisionTreeRegressor(), {"max_depth": [1, 2]}, cv=folds),
        "robust": functools.partial(sm.RLM),
        "function": lambda X, y, new: np.full(len(new), np.median(y)),
    }
    ranked = compare("log(y) ~ halved(a) + soil", survey(), XY, models, n_draws=3, cv=2)
    objects = {"comparison": ranked} | {f"results_{k}": v for k, v in ranked.results.items()}
    if RUNNING == "v0_1":
        return objects
    call = (survey(), XY)
    quick = {"n_draws": 3, "cv": 2, "predict_at": places()}
    changed_since = "log(y) ~ as.numeric(date) + round(round(a, 1) + 0.05, 1)"
    directed = Matern(0.5, 4, 1.5, 0.3, angle=20, ratio=0.3)
    objects |= {
        "results_dated": gencp(changed_since, survey(), XY[::-1], "kriging", cov=directed, cv=2),
        "results_counts": gencp(COUNTS, *call, "tree", family="poisson", **quick),
        "results_glm": gencp(COUNTS, *call, sm.GLM, family="poisson", **quick),
        "results_presences": gencp("seen ~ b", *call, "tree", family="binomial", **quick),
        "results_kriged": gencp(FORMULA, *call, spatialcp.Kriged("tree"), **quick),
        "tuning": spatialcp.tune(FORMULA, *call, "tree", {"max_depth": [1, 2]}, **quick),
    }
    if RUNNING == "v0_2":
        return objects
    gamma = functools.partial(sm.GLM, family=sm.families.Gamma(sm.families.links.Log()))
    placed = {"cv": 2, "predict_at": with_geometry(places()).to_crs(3857)}
    return objects | {
        "results_amounts": gencp("y ~ b + offset(log(w))", *call, gamma, **quick),
        "results_geometry": gencp(FORMULA, with_geometry(survey()), **placed),
    }


def with_geometry(frame):
    import geopandas

    points = geopandas.points_from_xy(5e5 + frame.east, frame.north, crs=32631)
    return geopandas.GeoDataFrame(frame.drop(columns=XY), geometry=points)


def map_tables(res):
    """Of intervals, areas and files, on each scale that the result offers."""
    import geopandas
    import rasterio
    import shapely

    is_raster = res.map.index.name == "cell"
    frame = res.map_frame()
    x, y = frame.get_coordinates().T.values if "geometry" in frame else frame.T.values[:2]
    # Its western edge runs through a place, which the second shares.
    edge = float(np.sort(x)[len(x) // 2])
    south, north = y.min() - 1, np.median(y) + 0.3
    boxes = [shapely.box(edge + west, south, edge + west + 3.2, north) for west in (0, -3.2)]
    polygons = geopandas.GeoSeries(boxes, crs=getattr(frame, "crs", None))
    tables = []
    for back_transform in (False, True):
        options = {"alpha": 0.1, "back_transform": back_transform}
        limit = float(res.map_frame(**options)["predicted"].median())
        tables.append(res.map_frame(**options, above=limit))
        for areas in (None, "zone" if is_raster else "soil", y > np.median(y), polygons):
            tables.append(res.map_areas(areas, **options))
        with tempfile.TemporaryDirectory() as folder:
            if "geometry" in frame:
                res.save_map(f"{folder}/map.gpkg", **options)
                tables.append(geopandas.read_file(f"{folder}/map.gpkg"))
            else:
                res.save_map(f"{folder}/map.csv", **options)
                tables.append(pd.read_csv(f"{folder}/map.csv"))
            if is_raster:
                res.save_map(f"{folder}/map.tif", **options)
                with rasterio.open(f"{folder}/map.tif") as file:
                    tables += [file.read(), file.transform[:6]]
    return [numbers_in(table) for table in tables]


def numbers_in(table):
    if isinstance(table, pd.DataFrame):
        table = table.select_dtypes(["number", "bool"])
    return np.asarray(table, dtype=float)


def readings(stored, release=RUNNING):
    """What a user could read from a stored object, in the release that made it."""
    if isinstance(stored, spatialcp.Summary):
        return {"text": stored.as_text(), "csv": stored.as_csv()}
    if isinstance(stored, Matern):
        res = gencp(FORMULA, survey(), XY, cov=stored, cv=None)
        fields = [stored.sill, stored.range, stored.smoothness, stored.nugget]
        return {"numbers": [*fields, res.mse, res.mse_se], "bounds": stored.at_bounds}
    tables = [stored.to_frame(), stored.sensitivity().select_dtypes("number")]
    if isinstance(stored, spatialcp.GenCpResults):
        tables += [stored.predict(survey().head(8)), stored.resid, stored.cv]
        tables += [stored.conf_int()] if hasattr(stored, "params") else []
    if isinstance(stored, spatialcp.GenCpResults) and release >= "v0_2":
        tables += [stored.wresid, stored.nugget, stored.rsquared]
        tables += [] if stored.map is None else [stored.map[["predicted", "rmse"]]]
        tables += [stored.variogram().select_dtypes("number")] if stored.cov else []
    elif release >= "v0_2":
        tables += list((stored.best_params or {}).values())
    if isinstance(stored, spatialcp.GenCpResults) and release >= "v0_3":
        # Not the AUC, which pooled the folds and has been corrected.
        tables += [stored.held_out, stored.cv_scores().drop(columns="auc", errors="ignore")]
        tables += [stored.mse_range or ()]
        tables += [] if stored.map is None else map_tables(stored)
    numbers = np.concatenate([np.ravel(table) for table in tables]).tolist()
    return {"numbers": numbers, "attributes": [a for a in vars(stored) if not a.startswith("_")]}


def main(folder, any_model):
    warnings.simplefilter("ignore")
    objects = any_model_objects() if any_model else least_squares_objects()
    for name, stored in objects.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored))
    files = {"readings": {name: readings(stored) for name, stored in objects.items()}}
    if not any_model:
        files |= {"signatures": signatures(), "results": given_covariance_results()}
    for name, entries in files.items():
        lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--any-model" in sys.argv)
