"""Seeds, thread counts and sites reach whatever is nested in a model, and only in a copy."""

import pickle
from typing import ClassVar

import joblib
import numpy as np
import pytest
from reference import COV, XY, quick
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

from spatialcp import Kriged, tune
from spatialcp.cv import SpatialKFold

pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
ONE_FOLD = [(np.arange(50), np.arange(50, 60))]


class Noisy(RegressorMixin, BaseEstimator):
    """Unseeded, it draws on NumPy's global state, as scikit-learn's estimators do."""

    def __init__(self, random_state=None, n_jobs=None, cv=None):
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.cv = cv

    def fit(self, X, y):
        self.mean_ = ExtraTreeRegressor(random_state=self.random_state).fit(X, y).predict(X / 2)[0]
        if self.cv is not None:
            train, _ = next(self.cv.split(X))
            self.mean_ = y[train].mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.n_jobs or self.mean_)


class Choice:
    def __init__(self, *options):
        self.options = options

    def rvs(self, random_state):
        return self.options[random_state.randint(len(self.options))]


def search(grid, step=None):
    return GridSearchCV(Pipeline([("m", step or Noisy(0))]), grid, cv=ONE_FOLD)


def sampled(distributions):
    return RandomizedSearchCV(Pipeline([("m", Ridge())]), distributions, n_iter=1, cv=ONE_FOLD)


PLACES = {
    "list": lambda model: search({"m": [model]}),
    "dicts": lambda model: search([{"m": (model,)}]),
    "array": lambda model: search({"m": np.array([model], dtype=object)}),
    "steps": lambda model: search({"steps": [[("m", model)]]}),
    "pipeline": lambda model: search({"m": [make_pipeline(StandardScaler(), model)]}),
    "search": lambda model: search({"m": [search({"m": [model]}).set_params(cv=2)]}),
    "sampled": lambda model: sampled({"m": [model]}),
    "distribution": lambda model: sampled({"m": Choice(model)}),
}
UNSEEDED = {name: place(Noisy()) for name, place in PLACES.items()} | {
    "seed": search({"m__random_state": [None]}),
    "splitter": search({"m__cv": [KFold(2, shuffle=True)]}),
    "its splitter": search({"m": [Noisy(0, cv=KFold(2, shuffle=True))]}),
}


def global_state():
    return pickle.dumps(np.random.get_state())  # noqa: NPY002


@pytest.mark.parametrize("model", UNSEEDED.values(), ids=UNSEEDED)
def test_random_state_reaches_into_a_grid(plots, model):
    before = global_state(), joblib.hash(model)
    first, second = (quick("y ~ a + b", plots, model=model, n_draws=2) for _ in range(2))
    assert first.mse == second.mse
    assert (global_state(), joblib.hash(model)) == before


def test_seeds_that_a_grid_gives_are_kept(plots):
    for grid in {"m": [Noisy(7)]}, {"m__random_state": [7]}:
        res = quick("y ~ a", plots, model=search(grid), n_draws=2)
        assert res.estimator.best_estimator_["m"].random_state == 7


def test_tune_seeds_its_grid_and_leaves_it_alone(plots):
    step = ExtraTreeRegressor()
    grid = {"m": [step], "m__max_depth": [1, 2]}
    before = global_state()
    model = Pipeline([("m", Ridge())])
    options = {"cov": COV, "cv": None, "n_draws": 2, "random_state": 0}
    tune("y ~ a", plots, XY, model, grid, **options)
    tune("y ~ a", plots, XY, Kriged(model), grid | {"m__max_depth": [1]}, **options)
    assert step.get_params() == ExtraTreeRegressor().get_params()
    assert global_state() == before


def test_a_frozen_estimator_is_not_changed(plots):
    tree = ExtraTreeRegressor().fit(plots[["a"]].to_numpy(), plots.y)
    quick("y ~ a", plots, model=FrozenEstimator(tree), n_draws=2)
    assert tree.random_state is None


@pytest.mark.parametrize("grid", [{"m": [Noisy(n_jobs=8)]}, [{"m__n_jobs": np.array([8])}]])
def test_threads_in_a_grid_are_off_in_workers(plots, grid):
    model = search(grid)
    with joblib.parallel_config("threading"):
        assert quick("y ~ a", plots, model=model, n_draws=2, n_jobs=2).fittedvalues[0] == 1
    assert quick("y ~ a", plots, model=model, n_draws=2).fittedvalues[0] == 8


class Watched(SpatialKFold):
    """Records each first feature beside the site that it was handed for that row."""

    seen: ClassVar[list] = []

    def split(self, X, y=None, groups=None):
        self.seen.append((np.asarray(X)[:, 0], self.coords[:, 0]))
        yield np.arange(5), np.arange(5, len(X))


@pytest.mark.parametrize(
    "model",
    [
        search({"m": [Noisy(cv=Watched())]}),
        search({"m__cv": [Watched()]}),
        search({"m__random_state": [0]}, step=Noisy(cv=Watched())),
        search({"m": [make_pipeline(StandardScaler(), LassoCV(alphas=[1], cv=Watched()))]}),
    ],
)
def test_a_splitter_inside_a_search_gets_its_own_rows_sites(plots, model, monkeypatch):
    monkeypatch.setattr(Watched, "seen", [])
    model.set_params(cv=[(np.arange(79, 29, -1), np.arange(10))])
    quick("y ~ I(2 * east)", plots, model=model, n_draws=2)
    assert {len(sites) for _, sites in Watched.seen} == {50, 80}
    for feature, east in Watched.seen:
        assert np.corrcoef(feature, east)[0, 1] == pytest.approx(1)


def test_a_splitter_that_cannot_know_its_rows_stops_the_search(plots):
    inner = make_pipeline(StandardScaler(), LassoCV(cv=SpatialKFold(2)))
    with pytest.raises(ValueError, match=r"SpatialKFold.* lies inside another search.*tune\(\)"):
        quick("round(y) ~ a", plots, model=search({"m": [Ridge(), inner]}))
