"""A program written against a release keeps working, and gets the same answers."""

import json
from pathlib import Path

import pytest
import record

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::spatialcp.SpatialCpWarning")


@pytest.mark.parametrize("release", record.RELEASES)
def test_released_calls_still_bind(release):
    today = record.signatures()
    for name, released in json.loads((HERE / release / "signatures.json").read_text()).items():
        assert name in today
        if released is None:
            continue
        positional = [p for p in released if p[1] != "KEYWORD_ONLY"]
        assert today[name][: len(positional)] == positional, name
        assert all(parameter in today[name] for parameter in released), name
        assert all(p[2] is not None for p in today[name] if p not in released), name


# Figures that were wrong as released; simulations in tests/surveys check today's.
CORRECTED = {"long table": ("df_eff", "Intercept", "a")}


@pytest.mark.parametrize("release", record.RELEASES)
def test_results_for_a_given_covariance_are_unchanged(release):
    today = record.given_covariance_results()
    for call, released in json.loads((HERE / release / "results.json").read_text()).items():
        corrected = {k: today[call][k] for k in CORRECTED.get(call, ())}
        assert today[call] == pytest.approx(released | corrected, rel=1e-7), call
