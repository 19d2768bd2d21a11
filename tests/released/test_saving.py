"""save and load, and results whose model cannot be loaded."""

import dataclasses
import importlib
import io
import pickle
import stat
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from reference import COV, XY, quick

import spatialcp
from spatialcp import _storage, compare, load, tune

MODULE = """
import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

def doubled(x):
    return 2 * x

class Shrunk(RegressorMixin, BaseEstimator):
    def __init__(self, share=1.0):
        self.share = share

    def fit(self, X, y):
        self.slopes_ = np.polyfit(X[:, 0], y, 1) * [self.share, 1]
        return self

    def predict(self, X):
        return np.polyval(self.slopes_, X[:, 0])
"""
pytestmark = pytest.mark.filterwarnings("ignore:The nugget:spatialcp.SpatialCpWarning")
QUICK = {"cov": COV, "cv": 2, "n_draws": 3, "random_state": 0}


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A user's module, which `hide()` makes unimportable until `show()`."""
    (tmp_path / "own_models.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_models")
    module.hide = lambda: sys.modules.update(own_models=None)
    module.show = lambda: sys.modules.update(own_models=module)
    yield module
    del sys.modules["own_models"]


def readings(res):
    frames = [res.to_frame(), res.cv_scores(), res.variogram(), res.sensitivity(), res.wresid]
    frames += [res.map_frame(back_transform=True), res.map_areas("soil", back_transform=True)]
    return [str(res.summary()), *(frame.to_csv() for frame in frames)]


def test_all_but_predict_works_without_the_models_module(own, plots, tmp_path):
    res = spatialcp.gencp("log(y) ~ a", plots, XY, own.Shrunk(), predict_at=plots, **QUICK)
    res.save(tmp_path / "res.pkl")
    own.hide()
    opened = load(tmp_path / "res.pkl")
    assert readings(opened) == readings(res)
    assert opened.plot_map().axes[0].has_data()
    plt.close("all")
    for needs_it in (lambda: opened.predict(plots), lambda: opened.estimator):
        with pytest.raises(ImportError, match=r"model 'Shrunk'.*own_models.*Install or import"):
            needs_it()
    # Saved again without its module, it has not lost its model.
    opened.save(tmp_path / "again.pkl")
    own.show()
    for restored in (opened, load(tmp_path / "again.pkl")):
        pd.testing.assert_series_equal(restored.predict(plots), res.predict(plots))


def test_the_same_goes_for_a_function_in_the_formula(own, plots):
    doubled = own.doubled  # noqa: F841
    res = spatialcp.gencp("log(y) ~ doubled(a)", plots, XY, predict_at=plots, **QUICK)
    pickled = pickle.dumps(res)
    own.hide()
    opened = pickle.loads(pickled)
    assert readings(opened) == readings(res)
    assert opened.estimator.coef_ == pytest.approx(res.params.iloc[1])
    with pytest.raises(ImportError, match=r"function in formula='log\(y\) ~ doubled.*own_models"):
        opened.predict(plots)


def test_and_for_comparisons_and_grids(own, plots, tmp_path):
    from sklearn.pipeline import Pipeline

    ranked = compare("y ~ a", plots, XY, {"own": own.Shrunk(0.5), "ols": "ols"}, **QUICK)
    grid = {"last": [own.Shrunk(0.5), own.Shrunk(0.9)]}
    tuned = tune("y ~ a", plots, XY, Pipeline([("last", own.Shrunk())]), grid, **QUICK)
    ranked.save(tmp_path / "ranked.pkl")
    tuned.save(tmp_path / "tuned.pkl")
    own.hide()
    for name, made in (("ranked", ranked), ("tuned", tuned)):
        opened = load(tmp_path / f"{name}.pkl")
        assert str(opened.summary()) == str(made.summary())
        assert opened.plot().axes[0].has_data()
    plt.close("all")
    predicted = load(tmp_path / "ranked.pkl").results["ols"].predict(plots)
    assert predicted.tolist() == pytest.approx(ranked.results["ols"].fittedvalues.tolist())
    own.show()
    assert opened.best_params["last"].share == 0.9


def test_a_failed_save_spoils_nothing_and_a_good_one_keeps_the_mode(plots, tmp_path):
    res = quick("y ~ a", plots)
    path = tmp_path / "res.pkl"
    path.write_text("earlier")
    path.chmod(0o600)
    res.remark = (line for line in "a generator cannot be pickled")
    with pytest.raises(TypeError, match="generator"):
        res.save(path)
    assert path.read_text() == "earlier"
    del res.remark
    res.save(str(path))
    assert load(str(path)).mse == res.mse
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "advice"),
    [("project.gpkg", "save_map"), ("dem.TIF", "save_map"), ("survey.xlsx", "not a pickle")],
)
def test_save_replaces_no_file_of_another_kind(plots, tmp_path, name, advice):
    (tmp_path / name).write_text("the user's")
    with pytest.raises(ValueError, match=f"path=.*{name}.*{advice}"):
        quick("y ~ a", plots).save(tmp_path / name)
    assert (tmp_path / name).read_text() == "the user's"


def test_save_replaces_a_result_under_any_name(plots, tmp_path):
    for formula in ("y ~ a", "y ~ b"):
        quick(formula, plots).save(tmp_path / "model.bin")
    assert list(load(tmp_path / "model.bin").params.index) == ["Intercept", "b"]


def test_open_files_serve_too(plots):
    res = quick("y ~ a", plots)
    res.save(file := io.BytesIO())
    file.seek(0)
    assert load(file).mse == res.mse


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "not a saved result"),
        (b"east,north\n1,2\n", "not a saved result"),
        (b"count,x\n1,2\n", "not a saved result"),
        (pickle.dumps(COV)[:-20], "damaged"),
        (pickle.dumps([1]), "holds a list"),
    ],
    ids=["empty", "table", "table that reads as an import", "cut short", "other pickle"],
)
def test_other_files_are_refused(tmp_path, content, said):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match=f"path='.*other' .*{said}"):
        load(tmp_path / "other")


def test_bad_paths(plots, tmp_path):
    with pytest.raises(FileNotFoundError, match="is not a file"):
        load(tmp_path / "absent.pkl")
    with pytest.raises(FileNotFoundError, match="no folder"):
        quick("y ~ a", plots).save(tmp_path / "absent" / "res.pkl")
    with pytest.raises(TypeError, match="path=3"):
        load(3)


def test_a_field_that_was_not_stored_gets_its_default():
    for tag, kind in _storage._RECORDS.items():
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if field.default_factory is not dataclasses.MISSING:
                first, second = (getattr(_storage.decoded((tag, {})), field.name) for _ in "12")
                assert first == field.default_factory()
                assert first is not second
    assert _storage.decoded(("fit record", {"method": "reml"})).at_bounds == {}
