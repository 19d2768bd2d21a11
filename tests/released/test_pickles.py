"""What a release stored opens whole, and what is stored today names nothing private."""

import copy
import json
import os
import pickle
import pickletools
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import record

import spatialcp
from spatialcp import Comparison, GenCpResults, JointCovariance, Matern, _storage, gencp

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


def assert_opens_whole(path):
    released = json.loads((path.parent / "readings.json").read_text())[path.stem]
    stored = pickle.loads(path.read_bytes())
    saved_again = pickle.dumps(stored)
    assert not private_names(saved_again)
    for opened in (stored, pickle.loads(saved_again)):
        found = record.readings(opened, path.parent.name)
        assert set(released.get("attributes", [])) <= set(found.pop("attributes", []))
        for key, value in found.items():
            if key == "numbers":
                assert value == pytest.approx(released[key], rel=1e-6, nan_ok=True)
            else:
                assert value == released[key]
    if isinstance(stored, GenCpResults | Comparison):
        assert "Matérn" in str(stored.summary()) or stored.cov is None
        assert stored.summary().as_latex()
    return stored


def private_names(pickled):
    texts = [argument for _, argument, _ in pickletools.genops(pickled)]
    joined = b" ".join(
        t.encode() if isinstance(t, str) else t for t in texts if isinstance(t, str | bytes)
    )
    return re.findall(rb"spatialcp[\w.]*\._\w+", joined)


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/*.pickle")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_committed_pickles(path):
    stored = assert_opens_whole(path)
    has_sites = "matrix" not in path.stem
    for name in dir(stored):
        if (
            name.startswith("plot")
            and (name != "plot_map" or stored.map is not None)
            and (name != "plot_folds" or len(stored.cv))
            and (has_sites or name in ("plot", "plot_qq", "plot_sensitivity"))
        ):
            assert getattr(stored, name)().axes[0].has_data()
            plt.close("all")


@pytest.mark.parametrize("release", record.RELEASES)
def test_a_stored_covariance_is_reused_with_its_uncertainty(release):
    res = pickle.loads((HERE / release / "results.pickle").read_bytes())
    again = gencp(record.FORMULA, record.survey(), record.XY, cov=res.cov, cv=None)
    assert (again.mse, again.mse_se) == pytest.approx((res.mse, res.mse_se), rel=1e-6)


@pytest.mark.parametrize(("release", "count"), [("v0_1", 8), ("v0_2", 14), ("v0_3", 16)])
def test_pickles_of_any_model(tmp_path, release, count):
    command = ["git", "archive", record.RELEASES[release], "spatialcp"]
    archive = subprocess.run(command, cwd=HERE.parents[1], capture_output=True)
    (folder := tmp_path / release).mkdir()
    if archive.returncode:
        pytest.skip("needs the repository's history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    command = [sys.executable, HERE / "record.py", folder, "--any-model"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    paths = sorted(folder.glob("*.pickle"))
    assert len(paths) == count
    for path in paths:
        assert bool(private_names(path.read_bytes())) == (release == "v0_1")
        assert_opens_whole(path)


@pytest.mark.parametrize(
    "address",
    [
        "_models.bagging.ParametricForest",
        "_models.relaxed_lasso.RelaxedLasso",
        "cv._knndm.KNNDM",
        "cv._splitters.SpatialKFold",
        "simulate._scenario.Scenario",
    ],
)
def test_public_classes_are_found_where_format_1_named_them(address):
    module, _, name = f"spatialcp.{address}".rpartition(".")
    assert pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ == name


def test_todays_pickles_name_nothing_private_and_need_no_older_code():
    objects = record.least_squares_objects() | {"joint": JointCovariance(y=[[1.0]])}
    described = (HERE.parents[1] / "docs" / "format.rst").read_text("utf-8")
    for name, stored in objects.items():
        assert not private_names(pickle.dumps(stored)), name
        for tag in tags_in(stored.__getstate__()[2]):
            assert "_compat" not in _storage._RECORDS[tag].__module__, (name, tag)
            assert f"``{tag}``" in described


def tags_in(tree):
    if isinstance(tree, _storage.Stored):
        return tags_in(tree.__getstate__()[2])
    if type(tree) is tuple:
        return {tree[0]} - {"tuple", "code", "deferred"} | tags_in(tree[1])
    items = tree.values() if type(tree) is dict else tree if type(tree) is list else ()
    return set().union(*map(tags_in, items))


def test_older_results_use_none_of_todays_kriging_or_forecasts(monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("today's code was used")

    for method in (
        "_kriging.conditioned.Conditioned.moments",
        "_kriging.tiles.Tiles.__init__",
        "_covariance.vecchia.VecchiaSolver.__init__",
        "_predictive.forecasts.Forecast.__init__",
        "_predictive.response_scale.ResponseScale.to_output",
        "_maps.areas.Averager.table",
    ):
        monkeypatch.setattr(f"spatialcp.{method}", refuse)
    res = spatialcp.load(HERE / "v0_3" / "results_raster_tiled.pickle")
    assert res.predict(record.survey()).notna().all()
    assert res.map_areas("zone", back_transform=True).notna().all(axis=None)
    assert (res.map_frame(back_transform=True).lower > 0).all()


def test_areas_of_an_older_result_say_how_to_get_weights():
    res = spatialcp.load(HERE / "v0_3" / "results_raster.pickle")
    with pytest.raises(ValueError, match=r"take no weights. Repeat the call: gencp\('log"):
        res.map_areas(weights="area")


@pytest.mark.parametrize("release", ["v0_1", "v0_2"])
def test_an_old_result_says_how_to_get_held_out_predictions(release):
    res = pickle.loads((HERE / release / "results.pickle").read_bytes())
    assert not hasattr(res, "held_out")
    with pytest.raises(ValueError, match="Repeat the call"):
        res.cv_scores()


def test_attributes_that_a_user_added_are_kept(plots):
    res = gencp("y ~ a", plots, record.XY, cov=record.COV, cv=None)
    res.remark = ("record", {"by": lambda: "me"})
    for copied in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert (copied.remark[0], copied.remark[1]["by"]()) == ("record", "me")


def test_a_pickle_from_a_newer_release_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_storage, "FORMAT", _storage.FORMAT + 1)
        later.setattr(_storage, "VERSION", "9.0.0")
        pickled = pickle.dumps(Matern(1, 1, 1, 1))
    message = rf"Matern was saved by spatialcp 9.0.0.*{spatialcp.__version__}.*Upgrade"
    with pytest.raises(pickle.UnpicklingError, match=message):
        pickle.loads(pickled)
