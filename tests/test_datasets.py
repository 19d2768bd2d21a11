"""The Nevada download, against a server on loopback, and the authors' figures."""

import hashlib
import os
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pandas as pd
import pooch
import pytest
from sklearn.ensemble import RandomForestRegressor
from xgboost import XGBRegressor

from spatialcp import Matern, compare, datasets, fit_matern

SITES = ["X_83UTM11_round", "Y_83UTM11_round"]
FILE = "NV_SMU_wells_shared_kevin_prep_Nov6.csv"
needs_nevada = pytest.mark.skipif(
    not (Path(os.environ.get("SPATIALCP_DATA", "/nowhere")) / FILE).exists(),
    reason="SPATIALCP_DATA does not name a folder with the Nevada wells",
)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves made-up wells: one good, one at its site, one cold, one incomplete, one good."""
    wells = pd.DataFrame(1.0, range(5), datasets._NEVADA_FEATURES)
    wells = wells.assign(Temp_C=[10, 20, 0, None, 50], **{name: [1, 1, 2, 3, 4] for name in SITES})
    wells.to_csv(tmp_path / FILE)
    http = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
    digest = hashlib.sha256((tmp_path / FILE).read_bytes()).hexdigest()
    monkeypatch.setattr(datasets, "_NEVADA_URL", f"http://127.0.0.1:{http.server_port}/{FILE}")
    monkeypatch.setattr(datasets, "_NEVADA_SHA256", digest)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("SPATIALCP_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield http
    stop(http)


def stop(server):
    server.shutdown()
    server.server_close()


def test_the_download_is_cleaned_and_cached(server):
    assert datasets.load_nevada().Temp_C.tolist() == [10, 50]
    stop(server)
    assert datasets.load_nevada().shape == (2, 21)


def test_offline_without_a_copy(server, tmp_path, monkeypatch):
    stop(server)
    with pytest.raises(ConnectionError, match=r"offline.*SPATIALCP_DATA"):
        datasets.load_nevada()
    with pytest.raises(FileNotFoundError, match="does not hold"):
        datasets.load_nevada(tmp_path / "elsewhere")
    assert len(datasets.load_nevada(tmp_path)) == len(datasets.load_nevada(tmp_path / FILE)) == 2
    monkeypatch.setenv("SPATIALCP_DATA", str(tmp_path))
    assert len(datasets.load_nevada()) == 2


def test_a_changed_file_is_refused(server, tmp_path):
    (tmp_path / FILE).write_text("something else")
    for path in (None, tmp_path):
        with pytest.raises(ValueError, match="hash"):
            datasets.load_nevada(path)


@needs_nevada
@pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")
def test_the_papers_estimator_matches_the_authors_package():
    wells = datasets.load_nevada()
    assert len(wells) == 1009
    forest = RandomForestRegressor(30, max_depth=3, max_features="sqrt")
    shape = fit_matern(
        "log(Temp_C) ~ .", wells, SITES, method="variogram", model=forest, random_state=0
    )
    cov = Matern(0.049, shape.range, shape.smoothness, 0.091)
    models = {"OLS": "ols", "XGB2": XGBRegressor(max_depth=2, n_jobs=1)}
    ranked = compare(
        "log(Temp_C) ~ .", wells, SITES, models, cov=cov, method="paper", cv=None, random_state=0
    )
    # Their package's figures, each with a Monte Carlo error of about 0.003.
    for name, theirs in {"OLS": 0.149, "XGB2": 0.081}.items():
        res = ranked.results[name]
        assert abs(res.mse - theirs) < 3 * (res.mse_mc_se**2 + 0.003**2) ** 0.5 < 0.02
